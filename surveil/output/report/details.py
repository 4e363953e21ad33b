"""A few pairs in detail: their windows, their models' terms, and the design's exhibits."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import polars as pl

from surveil.designs.contract import IDS, Pair
from surveil.output.manifest import Manifest
from surveil.output.masking import MASKED
from surveil.output.report.charts import draw_chart
from surveil.output.report.estimates import anchor
from surveil.output.report.listings import (
    CI,
    Cell,
    Column,
    Listing,
    Row,
    estimate_cell,
    forest_column,
    interval,
    p_cell,
    pair,
    plain_cell,
    words,
)
from surveil.output.report.plots import Plot
from surveil.output.report.reading import rows_of
from surveil.stats.estimates import Estimates

MOST_DETAILED = 10
MOST_TERMS = 200
COMMON = {*IDS, *Estimates._fields, "q", "drug_name", "condition_name", MASKED}


@dataclass(frozen=True)
class Detail:
    anchor: str
    title: str
    estimate: Cell
    listings: list[Listing]
    plots: list[Plot]
    facts: dict[str, str]  # the design's own columns, such as its diagnostics
    terms: Listing | None


def details(manifest: Manifest, tables: dict[str, Path], listed: list[Pair]) -> dict[Pair, Detail]:
    exhibits = manifest["exhibits"]
    pairs = list(dict.fromkeys(map(_ids, exhibits))) or listed[:MOST_DETAILED]
    windowed = "window" in pl.read_parquet_schema(tables["scores"])
    if not (exhibits or windowed or "Coefficients" in tables):
        return {}
    scores = rows_of(tables["scores"], pairs).to_dicts()
    terms = rows_of(tables["Coefficients"], pairs).to_dicts() if "Coefficients" in tables else []
    return {
        ids: _detail(manifest, *(_of(ids, rows) for rows in (scores, terms, exhibits)))
        for ids in pairs
        if _of(ids, scores)
    }


def _ids(row: Row) -> Pair:
    return row[IDS[0]], row[IDS[1]]


def _of(ids: Pair, rows: Sequence[Row]) -> list[Row]:
    return [row for row in rows if _ids(row) == ids]


def _detail(manifest: Manifest, rows: list[Row], terms: list[Row], exhibits: list[Row]) -> Detail:
    first, labels = rows[0], ["window", *manifest["counts"]]
    windows = [_estimates("Windows", rows, labels, words(manifest["ratio"]))] if rows[1:] else []
    return Detail(
        anchor(_ids(first)),
        pair(first),
        estimate_cell(first),
        [*windows, *(_table(table) for exhibit in exhibits for table in exhibit["tables"])],
        [draw_chart(chart) for exhibit in exhibits for chart in exhibit["charts"]],
        {
            name: plain_cell(first[name]).text
            for name in _own_columns(rows[:1])
            if name not in labels
        },
        _terms(terms) if terms[1:] else None,
    )


def _own_columns(rows: list[Row]) -> list[str]:
    """Those with a value, other than the ones that every design has."""
    names = (name for name in rows[0] if name.removeprefix("calibrated_") not in COMMON)
    return [name for name in names if any(row[name] is not None for row in rows)]


def _terms(rows: list[Row]) -> Listing:
    more = f" (the first {MOST_TERMS} of {len(rows):,})" if len(rows) > MOST_TERMS else ""
    title, labels, rows = f"Terms of the model{more}", _own_columns(rows), rows[:MOST_TERMS]
    if "score" in rows[0]:
        return _estimates(title, rows, labels, "Ratio")
    values = [[_label(row, name) for name in labels] for row in rows]
    return _table({"title": title, "columns": map(words, labels), "rows": values, "caption": ""})


def _label(row: Row, name: str) -> object:
    """An id is not a count, and takes no commas."""
    return str(row[name] or "") if name.endswith("_id") else row[name]


def _estimates(title: str, rows: list[Row], labels: list[str], ratio: str) -> Listing:
    forest = forest_column(ratio, rows)
    columns = [_column(words(name), [_label(row, name) for row in rows]) for name in labels]
    cells = [
        [
            *(plain_cell(_label(row, name)) for name in labels),
            estimate_cell(row),
            Cell(forest=interval(row, forest, "raw")),
            p_cell(row["p"]),
        ]
        for row in rows
    ]
    return Listing(title, [*columns, Column(f"{ratio} {CI}"), forest, Column("p")], cells)


def _table(table: Row) -> Listing:
    rows = table["rows"]
    columns = [_column(name, [row[at] for row in rows]) for at, name in enumerate(table["columns"])]
    cells = [[plain_cell(value) for value in row] for row in rows]
    return Listing(table["title"], columns, cells, table["caption"])


def _column(title: str, values: list[object]) -> Column:
    is_text = all(isinstance(value, str) for value in values if value is not None)
    return Column(title, "text" if is_text and any(values) else "number")
