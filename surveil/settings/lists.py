"""Target lists, Charlson files and reference sets. A row is read or refused, never skipped."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from surveil.settings.list_rows import Row, is_id, read_rows, resembles_id

# What a header may call a column. The first match wins, so "comparator_drug" is a comparator.
_ROLES = {
    "name": r"name$|description$|^label$",
    "row": r"^(|row|rownumber|index|no|nr|unnamed0)$",
    "truth": r"truth|positive|^(is)?(causal|control|status|answer|expected)$",
    "ratio": r"ratio|effectsize|relativerisk|^(true)?(rr|or|irr|hr)$",
    "weight": r"weight|score|points",
    "comparator": r"comparator",
    "indication": r"indication|nesting",
    "category": r"category|class|group",
    "condition": r"condition|outcome|event|hoi",
    "drug": r"drug|exposure|target|ingredient",
}
_TRUTHS = {"0": 0, "1": 1, "negative": 0, "positive": 1, "false": 0, "true": 1, "no": 0, "yes": 1}
_NUMBER = re.compile(r"[+-]?([0-9]{1,9}([.,][0-9]*)?|\.[0-9]+)([eE][+-]?[0-9]{1,2})?")


@dataclass(frozen=True)
class _Header:
    row: Row
    names: list[str]  # in lower case, letters and digits only

    def find(self, role: str) -> int | None:
        found = [column for column, name in enumerate(self.names) if _role(name) == role]
        return min(found, key=lambda column: not self.names[column].endswith("id"), default=None)

    def cells(self, row: Row) -> list[str]:
        cells = row.fields(self.row.separator())
        return cells + [""] * (len(self.names) - len(cells))


def read_list(path: Path, columns: int, roles: Sequence[str] = ()) -> tuple[tuple[int, ...], ...]:
    """The first `columns` ids of each row, or those that the header names.

    `roles` says what the ids are ("drug", "condition", "indication", "comparator", "category"),
    so that they can be picked out of a wider table.
    """
    above, rows = read_rows(path)
    header = _header(above, rows)
    chosen = _id_columns(header, rows, columns, roles) if header else []
    if header and len(chosen) == columns:
        return tuple(tuple(row.id(header.cells(row)[at]) for at in chosen) for row in rows)
    if above and columns == 2 and _is_reversed([_role(word.lower()) for word in above.words()]):
        raise above.error("Put the drug or category first, or separate every column by a comma.")
    ids = tuple(_ids(row, columns) for row in rows)
    if not is_id(rows[0].words()[0]) and is_id(rows[-1].words()[0]):
        raise rows[0].error(
            "Put the id first, as below, or start the line with # if it is a title."
        )
    return ids


def read_charlson_scoring(path: Path) -> tuple[tuple[int, float], ...]:
    """Each category with its weight."""
    above, rows = read_rows(path)
    header = _header(above, rows)
    weights: dict[int, float] = {}
    for row in rows:
        if header and (at := header.find("weight")) is not None:
            cells = header.cells(row)
            first, last = cells[header.find("category") or 0], cells[at]
        else:
            first, last = _category_and_weight(row)
        category, weight = row.id(first), _number(row, last, "a weight, such as 2")
        if weights.setdefault(category, weight) != weight:
            raise row.error(f"Category {category} has another weight above. Keep one of them.")
    return tuple(weights.items())


def read_reference_set(path: Path) -> tuple[tuple[int, int, int, float | None], ...]:
    """Drug, condition, 1 for a true effect or 0 for none, and the true ratio where it is given."""
    above, rows = read_rows(path)
    header = _header(above, rows)
    if header and header.find("drug") is not None and header.find("condition") is not None:
        return tuple(_reference_pair(row, _named_reference_cells(header, row)) for row in rows)
    return tuple(_reference_pair(row, _reference_cells(row)) for row in rows)


def _role(name: str) -> str | None:
    return next((role for role, pattern in _ROLES.items() if re.search(pattern, name)), None)


def _header(above: Row | None, rows: list[Row]) -> _Header | None:
    """The line above the data, if it has a name for each of the data's columns."""
    if above is None:
        return None
    separator = above.separator()
    names = [re.sub(r"[\W_]", "", name.lower()) for name in above.fields(separator)]
    widths = {len(row.fields(separator)) for row in rows}
    fits = widths == {len(names)} if separator == " " else max(widths) == len(names)
    is_title = separator == " " and not all(_role(name) or name.endswith("id") for name in names)
    return _Header(above, names) if fits and not is_title and len(names) > 1 else None


def _id_columns(header: _Header, rows: list[Row], columns: int, roles: Sequence[str]) -> list[int]:
    named = [at for role in roles if (at := header.find(role)) is not None]
    sample = [header.cells(row) for row in rows[:100]]
    numeric = [
        at
        for at, name in enumerate(header.names)
        if _role(name) not in ("name", "row", "weight", "truth", "ratio")
        and any(resembles_id(cells[at]) for cells in sample)
    ]
    if len(named) == columns and set(named) <= set(numeric):
        return named
    # A plain "id" beside "concept_id" numbers the rows.
    called_id = [at for at in numeric if re.search(r".id$", header.names[at])]
    chosen = called_id if len(called_id) >= columns else numeric
    found = [_role(header.names[at]) for at in chosen]
    if columns == 1 and {"drug", "condition"} <= set(found):
        raise header.row.error("Expected one column of ids, not drugs and conditions. Keep one.")
    return chosen[1::-1] if columns == 2 and _is_reversed(found) else chosen[:columns]


def _is_reversed(roles: list[str | None]) -> bool:
    first, second = [*roles, None, None][:2]
    if second == "category":
        return first is None
    return first in ("condition", "indication", "comparator") and second == "drug"


def _ids(row: Row, columns: int) -> tuple[int, ...]:
    """The ids of a row that no header explains."""
    words = row.words()
    if rounded := re.search(r"(?<![\w.])\d([.,]\d+)?E\+\d+", row.text):
        row.id(rounded[0])
    leading = next((at for at, word in enumerate(words) if not is_id(word)), len(words))
    if leading > columns and re.match(r"\s*\d{1,3}[, ]\d{3}\b", row.text):
        raise row.error("Write ids without separators between thousands, one entry a line.")
    has_further_id = any(len(word) > 3 and "." not in word for word in words[columns:leading])
    is_wrapped = leading >= 2 * columns and (leading == len(words) or row.separator() != " ")
    if has_further_id or is_wrapped:
        raise row.error(
            f"Expected {_count(columns)} a line. Put each entry on a line of its own, "
            "or name the columns in a header."
        )
    if leading >= columns:
        return tuple(row.id(word) for word in words[:columns])
    return _ids_among_names(row, columns)


def _ids_among_names(row: Row, columns: int) -> tuple[int, ...]:
    words = row.words()
    if words[0][0].isdigit():
        row.id(words[0])
    found = [field for field in row.fields(row.separator()) if resembles_id(field)]
    if len(found) != columns or row.separator() == " ":
        # A short number inside a name, as in "type 2 diabetes", is no id.
        found = [
            word
            for at, word in enumerate(words)
            if resembles_id(word) and (len(word) > 3 or at in (0, len(words) - 1))
        ]
    ids = tuple(row.id(word) for word in found)
    if len(ids) != columns:
        raise row.error(f"Expected {_count(columns)}, and then any names. Start a comment with #.")
    return ids


def _count(columns: int) -> str:
    return "one id" if columns == 1 else f"{columns} ids"


def _number(row: Row, word: str, expected: str) -> float:
    if not _NUMBER.fullmatch(word):
        raise row.error(f"Expected {expected}.", word or None)
    return float(word.replace(",", "."))


def _category_and_weight(row: Row) -> tuple[str, str]:
    words, fields = row.words(), row.fields(row.separator())
    # A number before the last is a further column or a decimal comma, unless it ends a name.
    could_end_name = row.separator() == " " and len(words) > 3
    if len(words) < 2 or (len(fields) > 2 and is_id(fields[-2]) and not could_end_name):
        raise row.error("Expected a category, an optional name and a weight, such as 17 AIDS 6.")
    return words[0], words[-1]


def _named_reference_cells(header: _Header, row: Row) -> list[str]:
    cells = header.cells(row)
    columns = [header.find(role) for role in ("drug", "condition", "truth", "ratio")]
    drug, condition, truth, ratio = ("" if at is None else cells[at] for at in columns)
    if columns[2] is None:
        # OHDSI's list of negative controls has no column to say that they are negative.
        if {"targetid", "outcomeid", "type"} <= set(header.names) and not ratio:
            truth = "0"
        elif _NUMBER.fullmatch(ratio):
            truth = "0" if _number(row, ratio, "a ratio") == 1 else "1"
        else:
            raise header.row.error("Name the column that holds 0 or 1 ground_truth.")
    return [drug, condition, truth, ratio]


def _reference_cells(row: Row) -> list[str]:
    values = [
        cell
        for cell in row.fields(row.separator())
        if resembles_id(cell) or _NUMBER.fullmatch(cell) or cell.lower() in _TRUTHS
    ]
    if len(values) not in (3, 4):
        raise row.error("Expected a drug id, a condition id, 0 or 1, and an optional true ratio.")
    return [*values, ""][:4]


def _reference_pair(row: Row, cells: list[str]) -> tuple[int, int, int, float | None]:
    drug, condition, truth, ratio = cells
    answer = _TRUTHS.get(re.sub(r"[.,]0+$", "", truth.lower()))
    if answer is None:
        raise row.error("Expected 1 for a true effect or 0 for none.", truth)
    if ratio.upper() in ("", "NA", "N/A", "NAN", "NULL", "."):
        return row.id(drug), row.id(condition), answer, None
    size = _number(row, ratio, "a true ratio, such as 1.5")
    if size <= 0 or (answer == 0 and size != 1):
        raise row.error("Expected a true ratio above 0, and of 1 where there is no effect.", ratio)
    return row.id(drug), row.id(condition), answer, size
