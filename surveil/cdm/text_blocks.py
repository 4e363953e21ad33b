"""Parsing a block of whole rows of a text table, by the fastest of three parsers that can.

A kernel takes standard values, Arrow takes any values in regular rows, and Python's csv module
takes the rest and names the line of a bad row.
"""

import csv
import io
import re
from collections.abc import Iterator, Mapping

import polars as pl

from surveil.cdm.parts import Kind, key
from surveil.cdm.text_layout import MAX_ROW_BYTES, TextLayout
from surveil.settings.text import decode, unquote

# What psql and sqlcmd print around a result, and comments.
_DECORATION = re.compile(r"\(\d+ rows?( affected)?\)|[-+=|,;\s]+|#.*|\x1a")


class BadRow(Exception):
    """A row that does not fit the header. `line` counts from 0 at the start of the block."""

    def __init__(self, line: int, problem: str) -> None:
        super().__init__(problem)
        self.line = line


def parse_block(
    block: bytes, layout: TextLayout, columns: Mapping[str, Kind], is_large: bool
) -> pl.DataFrame:
    """The columns asked for, typed where every value is in its standard form, else as text."""
    if not block.endswith((b"\n", b"\r")):
        _check_last_row(block, layout)
    frame = _parse_standard(block, layout, columns) if is_large else None
    if frame is None:
        if not block.isascii():
            block = decode(block).replace("\ufeff", "").encode()
        frame = _parse_regular(block, layout, columns)
    if frame is not None and not _has_rows_without_data(frame):
        return frame
    positions = [layout.columns.index(name) for name in columns]
    rows = [[cells[at] for at in positions] for _, cells in records(block, layout)]
    return pl.DataFrame(rows, schema=dict.fromkeys(columns, pl.String), orient="row")


def records(block: bytes, layout: TextLayout) -> Iterator[tuple[int, list[str]]]:
    """Each row of data, with the line that it starts on."""
    width = max(at for at, name in enumerate(layout.columns) if name or not at) + 1
    header = [key(name) for name in layout.columns[:width]]
    for line, cells in _split(decode(block), layout):
        text = "".join(cells).strip()
        if not text or (_DECORATION.fullmatch(text) and (len(cells) < width or text[0] != "#")):
            continue
        if len(cells) < width or any(cell.strip() for cell in cells[len(layout.columns) :]):
            advice = (
                "The file may be cut off: export it again."
                if len(cells) < width
                else f"Put quotes around values that hold {layout.separator!r}."
            )
            raise BadRow(line, f"found {len(cells)} fields where the header has {width}. {advice}")
        # Files that were joined end to end repeat their header.
        if text[0].isdigit() or [key(cell) for cell in cells[:width]] != header:
            yield line, cells + [""] * (len(layout.columns) - len(cells))


def _split(text: str, layout: TextLayout) -> Iterator[tuple[int, list[str]]]:
    lines = io.StringIO(text.replace("\r\r\n", "\n"), newline=None).readlines()
    csv.field_size_limit(max(csv.field_size_limit(), MAX_ROW_BYTES))
    # An empty last line shows up a quote that is never closed, by vanishing into it.
    reader = csv.reader([*lines, "\n"], delimiter=layout.separator, skipinitialspace=True)
    line = 0
    try:
        for cells in reader:
            if reader.line_num > line + 1:
                # Only a well-formed value may span lines: a stray quote would swallow rows.
                spanned = lines[line : reader.line_num]
                list(csv.reader(spanned, dialect=reader.dialect, strict=True))
            yield line, cells
            line = reader.line_num
    except csv.Error:
        raise BadRow(
            line, "a quote is never closed. Close it, or export the file again if it is cut off."
        ) from None


def _parse_standard(
    block: bytes, layout: TextLayout, columns: Mapping[str, Kind]
) -> pl.DataFrame | None:
    """None unless every value asked for is a plain id, an ISO date or empty."""
    if not set(columns.values()) <= {"id", "date"}:
        return None
    import numpy as np

    from surveil.cdm.text_kernels import DATE, EMPTY, ID, SKIPPED, parse_rows

    codes = {name: ID if kind == "id" else DATE for name, kind in columns.items()}
    kinds = np.array([codes.get(name, SKIPPED) for name in layout.columns], np.int64)
    text = block if block.endswith(b"\n") else block + b"\n"
    values = np.empty((np.count_nonzero(kinds), len(text) // len(kinds) + 1), np.int64)
    rows = parse_rows(text, ord(layout.separator), kinds, values)
    if rows < 0:
        return None
    parsed = {}
    for name, row in zip(filter(codes.get, layout.columns), values[:, :rows], strict=True):
        column = pl.Series(row)
        column = column.set(column == EMPTY, None) if row.min() == EMPTY else column
        parsed[name] = column.cast(pl.Date) if codes[name] == DATE else column
    return pl.DataFrame(parsed)


def _parse_regular(
    block: bytes, layout: TextLayout, columns: Mapping[str, Kind]
) -> pl.DataFrame | None:
    """None unless each line is one row with exactly the header's fields."""
    if b'"' not in block:
        return _parse_with_arrow(block, layout, columns, quoted=False)
    if block.count(b'"') % 2 == 0:
        frame = _parse_with_arrow(block, layout, columns, quoted=True)
        if frame is not None and len(frame) == block.count(b"\n") + (block[-1:] != b"\n"):
            return frame
    # OHDSI's vocabulary files separate by tabs, and their quotes are ordinary characters.
    if layout.separator == "\t" and block.endswith(b"\n"):
        return _parse_with_arrow(block, layout, columns, quoted=False)
    return None


def _parse_with_arrow(
    block: bytes, layout: TextLayout, columns: Mapping[str, Kind], quoted: bool
) -> pl.DataFrame | None:
    # Polars would pad a short row with nulls, where Arrow refuses it.
    import pyarrow
    from pyarrow import csv as arrow_csv

    names = {str(layout.columns.index(name)): name for name in columns}
    try:
        table = arrow_csv.read_csv(
            pyarrow.BufferReader(block),
            arrow_csv.ReadOptions(
                use_threads=False, column_names=[str(at) for at in range(len(layout.columns))]
            ),
            arrow_csv.ParseOptions(delimiter=layout.separator, quote_char='"' if quoted else False),
            arrow_csv.ConvertOptions(
                include_columns=list(names),
                column_types=dict.fromkeys(names, pyarrow.string()),
                null_values=[""],
                strings_can_be_null=True,
            ),
        )
    except pyarrow.ArrowInvalid:
        return None
    return pl.DataFrame(table).rename(names)


def _has_rows_without_data(frame: pl.DataFrame) -> bool:
    """Whether some rows may be empty, a rule of dashes or a repeated header."""
    first = frame.to_series()
    if first.dtype == pl.String:
        value = first.str.strip_chars(' "-')
        if (value == "").any() or (value == first.name).any():
            return True
    if not all(column.null_count() for column in frame):
        return False
    return bool(frame.select(pl.all_horizontal(pl.all().is_null()).any()).item())


def _check_last_row(block: bytes, layout: TextLayout) -> None:
    """Refuse a last line, with no line ending, whose last value is the start of the usual form."""
    lines = block[-20_000:].splitlines()[-100:]
    rows = [line.decode("latin-1").split(layout.separator) for line in lines]
    if len(rows[-1]) != len(layout.columns) or not "".join(rows[-1]).strip():
        return
    *others, last = (
        re.sub(r"\d", "9", unquote(row[-1])) for row in rows if len(row) > 1 or row is rows[-1]
    )
    enough = 1 if "date" in key(layout.columns[-1]) else 20
    if len(others) >= enough and all(form.startswith(last) and form != last for form in others):
        raise BadRow(
            block.count(b"\n"),
            f"the file ends inside {layout.columns[-1]}, so it seems to be cut off. Export it "
            "again, or end the last line with a line break if it is whole.",
        )
