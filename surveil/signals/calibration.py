"""Measuring systematic error on a reference set or a screen, and taking it out of each row."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import polars as pl

from surveil.designs.contract import IDS
from surveil.stats.estimates import Array
from surveil.stats.screen_null import fit_screen_null
from surveil.stats.systematic_error import (
    SystematicError,
    calibrated_interval,
    calibrated_p,
    fit_null,
    fit_slopes,
)

FEWEST_CONTROLS = 5
MOST_MISSING = 0.1  # the share of negative controls without an estimate that needs no warning
MOST_FOLDS = 500  # with more controls than this, several are left out at a time
FEWEST_SCREEN_PAIRS = 100
MOST_SCREEN_PAIRS = 10_000
LARGEST_SCREEN_SE = 0.5

INTERVAL = ["calibrated_score", "calibrated_ci_lower", "calibrated_ci_upper"]


@dataclass(frozen=True)
class Calibration:
    on: str = "none"
    null: SystematicError | None = None  # for p
    slopes: SystematicError | None = None  # for intervals, which otherwise take the null too
    controls: int = 0
    remarks: list[str] = field(default_factory=list)
    # The controls' own calibrated columns, each from a fit that left it out.
    left_out: pl.DataFrame = field(default_factory=pl.DataFrame)

    def columns(self, rows: pl.DataFrame, intervals: bool = True) -> pl.DataFrame:
        """A row for each of `rows`."""
        names = [*INTERVAL, "calibrated_p"] if intervals else ["calibrated_p"]
        if self.null is None:
            return pl.DataFrame(schema=dict.fromkeys(names, pl.Float64)).clear(len(rows))
        log_score, se, p = _estimates(rows)
        limits = calibrated_interval(self.slopes or self.null, log_score, se) if intervals else ()
        values = [*map(_ratio, limits), calibrated_p(self.null, log_score, se, p)]
        if len(self.left_out):
            own = rows.select(IDS).with_row_index().join(self.left_out, IDS)
            for name, column in zip(names, values, strict=True):
                column[own["index"].to_numpy()] = own[name].to_numpy()
        return pl.DataFrame(dict(zip(names, values, strict=True)), nan_to_null=True)

    def describe(self) -> dict[str, Any]:
        null, slopes = self.null, self.slopes
        described = {
            "on": self.on,
            "mean": null and null.mean,
            "sd": null and null.sd,
            "controls": self.controls,
            "expected_absolute_systematic_error": null and null.expected_absolute(),
        }
        names = ("mean_intercept", "sd_intercept", "mean_slope", "sd_slope")
        return described | dict(zip(names, slopes or (), strict=False))


def passes_diagnostics(rows: pl.DataFrame) -> pl.Expr:
    if "passes_diagnostics" not in rows.columns:
        return pl.lit(True)
    return pl.col("passes_diagnostics").fill_null(True)


def is_usable(rows: pl.DataFrame) -> pl.Expr:
    # The square of a standard error must not vanish.
    estimated = (pl.col("score") > 0) & (pl.col("se_log_score") > 1e-12)
    return estimated.fill_null(False) & passes_diagnostics(rows)


def screen_sample(rows: pl.DataFrame) -> pl.DataFrame:
    """Precise rows, drawn in proportion to their precision, since it is they that show the error.

    A row's lot depends on that row alone, so a sample of samples is the sample of the whole.
    """
    precise = pl.col("se_log_score") <= LARGEST_SCREEN_SE
    rows = rows.filter(precise & is_usable(rows)).select(*IDS, "score", "se_log_score", "p")
    drug, condition = (rows[id].to_numpy().astype(np.uint64) for id in IDS)
    lot = _scramble(_scramble(drug) + condition) * rows["se_log_score"].to_numpy() ** 2
    if len(rows) <= MOST_SCREEN_PAIRS:
        return rows
    return rows.filter(lot <= np.partition(lot, MOST_SCREEN_PAIRS - 1)[MOST_SCREEN_PAIRS - 1])


def on_screen(sample: pl.DataFrame) -> Calibration:
    if len(sample) < FEWEST_SCREEN_PAIRS:
        return _not_calibrated(
            f"the screen needs {FEWEST_SCREEN_PAIRS} pairs with a standard error of at most"
            f" {LARGEST_SCREEN_SE}, and there are {len(sample)}."
        )
    log_score, se, _ = _estimates(sample.sort(IDS))
    return Calibration("screen", fit_screen_null(log_score, se), controls=len(sample))


def on_reference_set(controls: pl.DataFrame) -> Calibration:
    """`controls` are rows of results with their truth."""
    usable = controls.filter(is_usable(controls)).sort(IDS)
    negatives = usable.filter(~pl.col("positive"))
    if len(negatives) < FEWEST_CONTROLS:
        return _not_calibrated(
            f"the reference set needs {FEWEST_CONTROLS} negative controls with a score and a"
            f" standard error, and there are {len(negatives)}."
        )
    sized = usable.filter("positive", pl.col("true_ratio") != 1)
    slopes, remarks = _slopes(negatives, sized)
    remarks += _on_missing_negatives(controls, len(negatives))
    used = pl.concat([negatives, sized]) if slopes else negatives
    null = fit_null(*_estimates(negatives)[:2])
    return Calibration("reference-set", null, slopes, len(used), remarks, _leave_out(used, null))


def _not_calibrated(need: str) -> Calibration:
    return Calibration(remarks=[f"Not calibrated: calibrating on {need}"])


def _slopes(
    negatives: pl.DataFrame, sized: pl.DataFrame
) -> tuple[SystematicError | None, list[str]]:
    if sized.is_empty():
        return None, []
    instead = "Calibrated intervals assume the same error at every true ratio, because "
    if len(sized) < FEWEST_CONTROLS:
        return None, [instead + f"fewer than {FEWEST_CONTROLS} usable controls have a ratio given."]
    controls = pl.concat([negatives, sized])
    slopes = fit_slopes(*_estimates(controls)[:2], np.log(controls["true_ratio"].to_numpy()))
    if not slopes.bounds_intervals():
        return None, [instead + "the positive controls' scores hardly follow their true ratios."]
    return slopes, []


def _on_missing_negatives(controls: pl.DataFrame, used: int) -> list[str]:
    missing = len(controls.filter(~pl.col("positive"), passes_diagnostics(controls))) - used
    if not missing:
        return []
    remark = f"Negative controls left out for want of a score or a standard error: {missing}."
    if missing > MOST_MISSING * (missing + used):
        remark += (
            " Sparse pairs that do have a score tend to have a high one, so the systematic error"
            " may be overstated and true effects hidden. Prefer controls with many exposed cases."
        )
    return [remark]


def _leave_out(controls: pl.DataFrame, whole_null: SystematicError) -> pl.DataFrame:
    log_score, se, p = _estimates(controls)
    truth = np.log(controls["true_ratio"].to_numpy())
    fold = np.arange(len(controls)) % MOST_FOLDS
    values = np.empty((4, len(controls)))
    for out in (fold == number for number in np.unique(fold)):
        null = error = whole_null
        if (truth[out] == 0).any():
            kept = ~out & (truth == 0)
            null = error = fit_null(log_score[kept], se[kept])
        if truth[~out].any():
            slopes = fit_slopes(log_score[~out], se[~out], truth[~out])
            error = slopes if slopes.bounds_intervals() else null
        values[:3, out] = _ratio(np.array(calibrated_interval(error, log_score[out], se[out])))
        values[3, out] = calibrated_p(null, log_score[out], se[out], p[out])
    columns = dict(zip([*INTERVAL, "calibrated_p"], values, strict=True))
    return controls.select(IDS).hstack(pl.DataFrame(columns))


def _estimates(rows: pl.DataFrame) -> tuple[Array, Array, Array]:
    """The log score is NaN in a row that is not usable."""
    usable = rows.select(pl.when(is_usable(rows)).then("score"), "se_log_score", "p")
    score, se, p = (column.fill_null(np.nan).to_numpy() for column in usable)
    return np.log(score), se, p


def _ratio(log_ratio: Array) -> Array:
    with np.errstate(over="ignore"):
        ratio: Array = np.exp(log_ratio)
    ratio[np.isinf(ratio)] = np.nan
    return ratio


def _scramble(numbers: Array) -> Array:
    """Unlike a library's hash, this is the same in every version."""
    for _ in range(2):
        numbers = (numbers ^ (numbers >> 31)) * 0x9E3779B97F4A7C15
    return numbers
