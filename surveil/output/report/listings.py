"""Tables as the page shows them, and the wording of what goes in their cells."""

import math
import sys
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from surveil.output.masking import MASKED
from surveil.output.ranking import INFINITE
from surveil.output.report.axes import Axis, ratios

Row = Mapping[str, Any]

ABSENT = "\N{EN DASH}"
CI = "(95%\N{NO-BREAK SPACE}CI)"
FALSE_DISCOVERY_RATE = 0.05
SMALLEST_P = 1e-300


@dataclass(frozen=True)
class Interval:
    """One line of a forest plot, in percent of its width."""

    style: str
    centre: float | None
    low: float
    high: float
    level: int
    tip: str


@dataclass(frozen=True)
class Cell:
    text: str = ""
    value: float | None = None  # to sort by, in a column of numbers
    note: str = ""  # in small type, below
    flag: str = ""  # a warning
    link: str = ""
    bold: bool = False
    forest: Sequence[Interval] = ()
    levels: int = 1  # the lines that the forest has room for
    bar: float | None = None  # from 0 to 1


@dataclass(frozen=True)
class Column:
    title: str
    kind: str = "number"  # or "text", "name", "lines" or "forest"
    axis: Axis | None = None  # of a forest


@dataclass(frozen=True)
class Listing:
    title: str
    columns: list[Column]
    rows: list[list[Cell]] = field(default_factory=list)
    caption: str = ""


def words(name: str) -> str:
    text = "SE" if name == "se" else name.replace("_", " ")
    return text[:1].upper() + text[1:]


def number(value: float | None) -> str:
    if value is None:
        return ABSENT
    if 100 <= abs(value) < 1e9:
        return f"{value:,.0f}"
    return f"{value:#.3g}" if value else "0"


def ratio(value: float | None) -> str:
    if value is None:
        return ABSENT
    return f"{value:.2f}" if 0.01 <= value < 100 else number(value)


def concept(row: Row, kind: str) -> str:
    return str(row.get(f"{kind}_name") or f"{words(kind)} {row[f'{kind}_concept_id']}")


def pair(row: Row) -> str:
    if row["drug_concept_id"] == row["condition_concept_id"] == 0:
        return "Treatment and outcome"
    return f"{concept(row, 'drug')} and {concept(row, 'condition')}"


def concept_cell(row: Row, kind: str, link: str = "") -> Cell:
    id, name = row[f"{kind}_concept_id"], row.get(f"{kind}_name")
    if id == 0:  # a trial read from a table of person-periods
        return Cell("treatment" if kind == "drug" else "outcome", link=link)
    return Cell(name, note=str(id), link=link) if name else Cell(str(id), link=link)


def number_cell(value: float | None) -> Cell:
    return Cell(number(value), value)


def count_cell(count: float | None) -> Cell:
    if count is None:
        return Cell(MASKED)
    return Cell(f"{count:,}", count) if isinstance(count, int) else number_cell(count)


def plain_cell(value: object) -> Cell:
    if isinstance(value, bool):
        return Cell("yes" if value else "no", value * 1)
    if isinstance(value, int):
        return count_cell(value)
    return number_cell(value) if value is None or isinstance(value, float) else Cell(str(value))


def p_cell(p: float | None, q: float | None = None) -> Cell:
    if q is None:
        return Cell(_probability(p), p)
    return Cell(_probability(p), p, f"q {_probability(q)}", bold=q < FALSE_DISCOVERY_RATE)


def estimate_cell(row: Row, prefix: str = "") -> Cell:
    """The score, above its interval or the reason that it has none."""
    score, low, high = _estimate(row, prefix)
    note = "" if prefix or row.get("status") in ("ok", None) else row["status"]
    if low is not None or high is not None:
        note = f"{ratio(low or 0)} to {'∞' if high is None else ratio(high)}"
    flag = "fails diagnostics" if not prefix and row.get("passes_diagnostics") is False else ""
    if not prefix and row.get("status") in INFINITE:
        return Cell("∞", sys.float_info.max, note, flag)
    return Cell(ratio(score), score, note, flag)


def forest_column(title: str, rows: Sequence[Row], in_view: int = 15) -> Column:
    """Wide enough for the intervals first in view, and for most scores of the rest."""
    first = [v for row in rows[:in_view] for p in ("", "calibrated_") for v in _estimate(row, p)]
    scores = [row["score"] for row in rows if row["score"]]
    most = np.quantile(scores, [0.05, 0.95]).tolist() if scores else []
    return Column(title, "forest", ratios(title, [*first, *most], most_ticks=7))


def interval(
    row: Row, column: Column, colour: str, prefix: str = "", level: int = 0, tip: str = ""
) -> list[Interval]:
    """Empty when there is nothing to draw. What runs off the axis ends in an arrow."""
    score, low, high = _estimate(row, prefix)
    if score is None or column.axis is None:
        return []
    ends = [score, score] if low is None and high is None else [low or 0, high or math.inf]
    centre, left, right = (100 * column.axis.share([score, *ends])).tolist()
    style = colour + " off-left" * (left < 0) + " off-right" * (right > 100)
    dot = round(centre, 1) if 0 <= centre <= 100 else None
    left, right = min(max(left, 0), 100 - int(right > 100)), max(min(right, 100), int(left < 0))
    return [Interval(style, dot, round(left, 1), round(right, 1), level, tip)]


def _probability(p: float | None) -> str:
    if p is None:
        return ABSENT
    if p < SMALLEST_P:
        return f"<{SMALLEST_P}"
    return f"{p:.1e}" if p < 0.001 else f"{p:#.2g}"


def _estimate(row: Row, prefix: str) -> list[float | None]:
    return [row.get(prefix + name) for name in ("score", "ci_lower", "ci_upper")]
