"""A few pairs in detail: their windows, their models' terms, and the design's exhibits."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import polars as pl

from surveil.output.manifest import Manifest
from surveil.output.ordering import IDS
from surveil.output.report import axes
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
from surveil.output.report.reading import Pair, rows_of

MOST_DETAILED = 10
MOST_TERMS = 200
COLOURS = 8


@dataclass(frozen=True)
class Detail:
    anchor: str
    title: str
    estimate: Cell
    listings: list[Listing]
    plots: list[Plot]


def details(manifest: Manifest, tables: dict[str, Path], listed: list[Pair]) -> dict[Pair, Detail]:
    exhibits = manifest["exhibits"]
    pairs = list(dict.fromkeys(map(_ids, exhibits))) or listed[:MOST_DETAILED]
    windowed = "window" in pl.read_parquet_schema(tables["scores"])
    if not (exhibits or windowed or "Coefficients" in tables):
        return {}
    scores = rows_of(tables["scores"], pairs).to_dicts()
    terms = rows_of(tables["Coefficients"], pairs).to_dicts() if "Coefficients" in tables else []
    found = {}
    for ids in pairs:
        rows, own_terms, shown = (
            [r for r in t if _ids(r) == ids] for t in (scores, terms, exhibits)
        )
        listings = [
            *([_windows(rows, manifest)] if len(rows) > 1 else []),
            *(_table(table) for exhibit in shown for table in exhibit["tables"]),
            *([_terms(own_terms)] if own_terms else []),
        ]
        plots = [_chart(chart) for exhibit in shown for chart in exhibit["charts"]]
        if listings or plots:
            first = rows[0] if rows else shown[0]
            found[ids] = Detail(anchor(ids), pair(first), estimate_cell(first), listings, plots)
    return found


def _ids(row: Row) -> Pair:
    return row[IDS[0]], row[IDS[1]]


def _windows(rows: list[Row], manifest: Manifest) -> Listing:
    return _estimates("Windows", rows, ["window", *manifest["counts"]], words(manifest["ratio"]))


def _terms(rows: list[Row]) -> Listing:
    drawn = {"score", "ci_lower", "ci_upper", "se_log_score", "p", "status", *IDS}
    labels = [name for name in rows[0] if name not in {*drawn, "drug_name", "condition_name"}]
    more = f" (the first {MOST_TERMS} of {len(rows):,})" if len(rows) > MOST_TERMS else ""
    return _estimates(f"Terms of the model{more}", rows[:MOST_TERMS], labels, "Ratio")


def _estimates(title: str, rows: list[Row], labels: list[str], ratio: str) -> Listing:
    forest = forest_column(ratio, [row for row in rows if "score" in row])
    columns = [_column(words(name), [row[name] for row in rows]) for name in labels]
    cells = [
        [
            *(plain_cell(str(row[n] or "") if n.endswith("_id") else row[n]) for n in labels),
            estimate_cell(row),
            Cell(forest=interval(row, forest, "raw")),
            p_cell(row.get("p")),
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


def _chart(chart: Row) -> Plot:
    bars = [series for series in chart["series"] if series["style"] == "bars"]
    named = any(isinstance(value, str) for value in chart["x"])
    x = np.arange(len(chart["x"]), dtype=float) if named else np.array(chart["x"], float)
    gap = float(np.diff(np.unique(x)).min()) if np.unique(x).size > 1 else 1.0
    margin = gap / 2 if any(s["style"] in ("bars", "points") for s in chart["series"]) else 0
    across = (
        axes.categories(chart["x_label"], chart["x"])
        if named
        else axes.linear(chart["x_label"], [*x - margin, *x + margin, chart["mark_x"]], snug=True)
    )
    plot = Plot(chart["title"], across, _y_axis(chart), chart["caption"])
    plot.rule(chart["mark_x"], chart["mark_y"])
    for number, series in enumerate(chart["series"]):
        colour, y = f"series{number % COLOURS}", series["y"]
        name, at = series["name"] if len(chart["series"]) > 1 else "", x
        if series["style"] == "bars":
            width = 0.86 * gap / len(bars)
            at = x + (bars.index(series) - (len(bars) - 1) / 2) * width
            plot.bars(at, y, width, colour, name)
        elif series["style"] == "points":
            plot.dots(x, y, f"small {colour}", name)
        else:
            plot.line(x, y, colour, name, steps=series["style"] == "steps")
        if series["low"] and series["high"]:
            _spread(plot, at, series, colour)
    if any(value is None for series in chart["series"] for value in series.get("counts") or ()):
        plot.caption += " Gaps are small counts, which are masked."
    return plot


def _y_axis(chart: Row) -> axes.Axis:
    values = [v for s in chart["series"] for part in ("y", "low", "high") for v in s[part] or ()]
    if chart["log_y"]:
        return axes.logarithmic(chart["y_label"], [*values, chart["mark_y"]])
    return axes.linear(chart["y_label"], [0, *values, chart["mark_y"]])


def _spread(plot: Plot, x: np.ndarray, series: Row, colour: str) -> None:
    low, high = series["low"], series["high"]
    if series["style"] in ("bars", "points"):
        plot.whiskers(x, low, high, colour)
        return
    if series["style"] == "steps":
        x, low, high = np.repeat(x, 2)[1:], np.repeat(low, 2)[:-1], np.repeat(high, 2)[:-1]
    plot.band((x, low), (x, high), colour)
