"""Plots as SVG paths, which a template sets in the page and the style sheet colours."""

from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np

from surveil.output.report.axes import Axis
from surveil.stats.estimates import Array

COLOURS = 8  # that the style sheet has for series
SPOT = 3  # the side of one square of a cloud, in pixels
SHADES = (1, 2, 10, 100, 1000)  # the fewest points for each shade of a cloud


@dataclass(frozen=True)
class Mark:
    style: str  # CSS classes: a shape, then a colour
    path: str
    tip: str = ""


@dataclass
class Plot:
    width: ClassVar[int] = 450
    height: ClassVar[int] = 270

    title: str
    x: Axis
    y: Axis
    caption: str = ""
    marks: list[Mark] = field(default_factory=list)
    legend: dict[str, str] = field(default_factory=dict)  # name, style

    def across(self, values: Any) -> Array:
        return np.asarray((self.x.share(values).clip(0, 1) * self.width).round(1))

    def down(self, values: Any) -> Array:
        return np.asarray(((1 - self.y.share(values).clip(0, 1)) * self.height).round(1))

    def add(self, style: str, path: str, name: str = "", tip: str = "") -> None:
        if path:
            self.marks.append(Mark(style, path, tip))
            self.legend |= {name: style} if name else {}

    def line(self, x: Any, y: Any, colour: str, name: str = "", steps: bool = False) -> None:
        """Broken wherever a value is missing."""
        joined = "H{}V{}" if steps else "L{} {}"
        path = "".join(
            "M{} {}h0".format(*run[0]) + "".join(joined.format(*point) for point in run[1:])
            for run in _runs(self.across(x), self.down(y))
        )
        self.add(f"line {colour}", path, name)

    def rule(self, x: float | None = None, y: float | None = None) -> None:
        if x is not None:
            self.add("line rule", f"M{self.across(x)} 0V{self.height}")
        if y is not None:
            self.add("line rule", f"M0 {self.down(y)}H{self.width}")

    def dots(self, x: Any, y: Any, colour: str, name: str = "", tip: str = "") -> None:
        points = _points(self.across(x), self.down(y))
        self.add(f"dots {colour}", "".join("M{} {}h0".format(*p) for p in points), name, tip)

    def whiskers(self, x: Any, low: Any, high: Any, colour: str) -> None:
        points = _points(self.across(x), self.down(low), self.down(high))
        self.add(f"line thin {colour}", "".join("M{} {}V{}".format(*p) for p in points))

    def bars(self, x: Array, y: Any, width: float, colour: str, name: str = "") -> None:
        base = self.down(0)
        points = _points(self.across(x - width / 2), self.down(y), self.across(x + width / 2))
        path = "".join(f"M{left} {base}V{top}H{right}V{base}z" for left, top, right in points)
        self.add(f"bars {colour}", path, name)

    def band(
        self, one: tuple[Any, Any], other: tuple[Any, Any], colour: str, name: str = ""
    ) -> None:
        """The area between two lines, each given as x and y."""
        edges = [self.across(one[0]), self.down(one[1]), self.across(other[0]), self.down(other[1])]
        outlines = (
            [*(point[:2] for point in run), *(point[2:] for point in reversed(run))]
            for run in _runs(*edges)
        )
        path = "".join("M" + "L".join("{} {}".format(*p) for p in each) + "z" for each in outlines)
        self.add(f"band {colour}", path, name)


class Cloud:
    """Any number of points, counted into small squares, so that the page's size does not grow."""

    def __init__(self, plot: Plot) -> None:
        self.plot = plot
        self.counts = np.zeros((plot.height // SPOT, plot.width // SPOT), np.int64)

    def count(self, x: Array, y: Array) -> None:
        """Points beyond an axis go to its end, and those with a NaN are left out."""
        rows, columns = self.counts.shape
        across = np.floor(np.clip(self.plot.x.share(x) * columns, 0, columns - 1))
        down = np.floor(np.clip((1 - self.plot.y.share(y)) * rows, 0, rows - 1))
        square = down * columns + across
        found = np.bincount(square[~np.isnan(square)].astype(np.intp), minlength=rows * columns)
        self.counts += found.reshape(rows, columns)

    def draw(self, colour: str, name: str) -> None:
        shades = np.digitize(self.counts, SHADES)
        darker = min(len(SHADES) - shades.max(), 2)  # or a few points would hardly show
        for shade in range(1, len(SHADES) + 1):
            edges = np.diff((shades == shade).astype(np.int8), axis=1, prepend=0, append=0)
            (rows, starts), ends = np.nonzero(edges > 0), np.nonzero(edges < 0)[1]
            runs = zip(starts * SPOT, (rows + 0.5) * SPOT, ends * SPOT, strict=True)
            path = "".join("M{} {}H{}".format(*run) for run in runs)
            self.plot.add(f"cloud {colour} shade{shade + darker}", path)
        if self.counts.any():
            self.plot.legend[name] = f"bars {colour}"


def colour_of(series: int) -> str:
    return f"series{series % COLOURS}"


def _points(*coordinates: Array) -> list[list[float]]:
    return [point for run in _runs(*coordinates) for point in run]


def _runs(*coordinates: Array) -> list[list[list[float]]]:
    """The stretches of points that have every coordinate."""
    runs: list[list[list[float]]] = [[]]
    points = np.column_stack(coordinates)
    for point, missing in zip(points.tolist(), np.isnan(points).any(axis=1), strict=True):
        if missing:
            runs.append([])
        else:
            runs[-1].append(point)
    return [run for run in runs if run]
