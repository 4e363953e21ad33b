"""Drawing the charts that a design exhibits."""

import numpy as np

from surveil.output.report import axes
from surveil.output.report.listings import Row
from surveil.output.report.plots import Plot, colour_of
from surveil.stats.estimates import Array


def draw_chart(chart: Row) -> Plot:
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
        colour, y = colour_of(number), series["y"]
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


def _spread(plot: Plot, x: Array, series: Row, colour: str) -> None:
    low, high = series["low"], series["high"]
    if series["style"] in ("bars", "points"):
        plot.whiskers(x, low, high, colour)
        return
    if series["style"] == "steps":
        x, low, high = np.repeat(x, 2)[1:], np.repeat(low, 2)[:-1], np.repeat(high, 2)[:-1]
    plot.band((x, low), (x, high), colour)
