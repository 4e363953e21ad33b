"""The plots of a whole run."""

import numpy as np
import polars as pl

from surveil.output.manifest import Manifest
from surveil.output.report.axes import linear
from surveil.output.report.listings import pair, ratio
from surveil.output.report.plots import Plot
from surveil.output.report.survey import LEVELS, Survey, count_levels, is_signal, minus_log
from surveil.stats.estimates import Z_95

MOST_MARKED = 200
STAGES = {
    "": ("Before calibration", "wide raw"),
    "calibrated_": ("After calibration", "calibrated"),
}


def volcano(found: Survey, listed: pl.DataFrame) -> list[Plot]:
    if not found.volcano.counts.any():
        return []
    plot = found.volcano.plot
    plot.caption = (
        "Every pair with a score and a p, before calibration; darker squares hold more pairs,"
        " and scores of 0 lie on the left edge. Point at a signal for its name."
    )
    found.volcano.draw("grey", "Pairs")
    plot.rule(x=1)
    signals = listed.filter(is_signal(calibrated=found.counts["calibrated"] > 0))
    for row in signals.head(MOST_MARKED).iter_rows(named=True):
        height, tip = minus_log(np.array([row["p"]], float)), f"{pair(row)}: {ratio(row['score'])}"
        plot.dots([row["score"]], height, "signal", "Top signals", tip)
    return [plot]


def funnel(found: Survey, controls: pl.DataFrame, manifest: Manifest) -> list[Plot]:
    if not found.funnel.counts.any():
        return []
    plot, null = found.funnel.plot, manifest["calibration"]
    plot.caption = "Without bias, 95% of pairs with no effect would lie between the dashed lines."
    se = np.linspace(0, plot.y.high, 80)
    if null["on"] != "none":
        margin = Z_95 * np.hypot(null["sd"], se)
        low, high = np.exp(null["mean"] - margin), np.exp(null["mean"] + margin)
        plot.band((low, se), (high, se), "calibrated", "Expected after calibration")
        plot.caption += " With the bias that this run shows, 95% should lie in the band."
    found.funnel.draw("grey", "Pairs")
    for side in (-Z_95, Z_95):
        on_axis = np.abs(plot.x.share(np.exp(side * se)) - 0.5) <= 0.5
        plot.line(np.exp(side * se[on_axis]), se[on_axis], "rule")
    for positive, name in enumerate(("Negative controls", "Positive controls")):
        rows = controls.filter(positive=bool(positive))
        colour = "signal" if positive else "negative"
        plot.dots(
            rows["score"].to_numpy(), rows["se_log_score"].to_numpy(), f"small {colour}", name
        )
    return [plot]


def calibration(found: Survey, controls: pl.DataFrame) -> list[Plot]:
    levels, whom = count_levels(controls.filter(~pl.col("positive"))), "negative controls"
    if not levels.any():
        levels, whom = found.levels, "all calibrated pairs"
    if not levels.any():
        return []
    plot = _unit_square("Calibration plot", "Significance level", "Share with p below it")
    plot.caption = (
        f"The p-values of {whom} ({levels[0].sum():,}). Where no pair has an effect and p can be"
        " trusted, the curve follows the diagonal. Above it, there are too many false alarms."
    )
    for counts, (name, colour) in zip(levels, STAGES.values(), strict=True):
        below = np.concatenate(([0], np.cumsum(counts))) / counts.sum()
        plot.line(np.linspace(0, 1, LEVELS + 1), below, colour, name)
    return [plot]


def roc(controls: pl.DataFrame) -> list[Plot]:
    plot = _unit_square("ROC curve", "False positive rate", "Sensitivity")
    plot.caption = "How well the score sets the positive controls above the negative ones."
    for prefix, (name, colour) in STAGES.items():
        # A score of 0 is not calibrated, but still ranks last.
        rank = pl.when(pl.col("score") == 0).then(0.0).otherwise(f"{prefix}score").alias("rank")
        ties = controls.with_columns(rank).drop_nulls("rank").group_by("rank")
        steps = ties.agg(false=(~pl.col("positive")).sum(), true=pl.col("positive").sum())
        counts = steps.sort("rank", descending=True).select("false", "true").to_numpy()
        if counts.sum(axis=0).all() and controls[f"{prefix}score"].count():
            rates = np.vstack(([0, 0], counts.cumsum(axis=0))) / counts.sum(axis=0)
            plot.line(rates[:, 0], rates[:, 1], colour, name)
    return [plot] if plot.legend else []


def _unit_square(title: str, x: str, y: str) -> Plot:
    plot = Plot(title, linear(x, [0, 1]), linear(y, [0, 1]))
    plot.line([0, 1], [0, 1], "rule")
    return plot
