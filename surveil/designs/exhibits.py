"""What a design wants shown about one pair: plain numbers, which the report draws.

They are stored as JSON, so they hold only Python's own types, and None rather than NaN.
They leave the building with the report, so they hold nothing about any one person.
"""

from dataclasses import dataclass, field
from typing import Literal


@dataclass(frozen=True)
class Series:
    name: str
    y: list[float | None]
    style: Literal["line", "steps", "bars", "points"] = "line"
    low: list[float | None] | None = None  # an interval round y
    high: list[float | None] | None = None
    counts: list[int] | None = None  # the persons or events behind each y, for MIN CELL COUNT


@dataclass(frozen=True)
class Chart:
    title: str
    x_label: str
    y_label: str
    x: list[float] | list[str]
    series: list[Series]
    caption: str = ""  # how to read it
    log_y: bool = False
    mark_x: float | None = None  # draw a line here
    mark_y: float | None = None


@dataclass(frozen=True)
class Table:
    """An int is a count of persons or events, and a float anything else."""

    title: str
    columns: list[str]
    rows: list[list[str | int | float | None]]
    caption: str = ""


@dataclass(frozen=True)
class Exhibit:
    drug_concept_id: int
    condition_concept_id: int
    tables: list[Table] = field(default_factory=list)
    charts: list[Chart] = field(default_factory=list)
