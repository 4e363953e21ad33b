"""One pass over all the scores of a run: counts, the strongest pairs, and the clouds of points."""

from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import polars as pl

from surveil.designs.contract import IDS, Pair
from surveil.output.ranking import is_raised, strongest
from surveil.output.report.axes import linear, p_values, ratios
from surveil.output.report.listings import FALSE_DISCOVERY_RATE, SMALLEST_P, words
from surveil.output.report.plots import Cloud, Plot
from surveil.output.report.reading import pairs_in
from surveil.stats.estimates import Array

MOST_LISTED = 1000
LEVELS = 200  # steps from 0 to 1 in which p-values are counted
WIDEST_ERROR = 1.5
COLUMNS = ["score", "se_log_score", "p", "q", "status", "passes_diagnostics"]
CALIBRATED = ["calibrated_score", "calibrated_p", "calibrated_q"]


@dataclass
class Survey:
    volcano: Cloud
    funnel: Cloud
    counts: Counter[str] = field(default_factory=Counter)
    statuses: Counter[str] = field(default_factory=Counter)
    levels: Array = field(default_factory=lambda: np.zeros((2, LEVELS), np.int64))
    listed: list[Pair] = field(default_factory=list)


def survey(parquet: Path, ratio: str, calibrated: bool) -> Survey:
    found, best = _empty(parquet, words(ratio)), []
    for rows in pairs_in(parquet, [*COLUMNS, *CALIBRATED]):
        rows = with_every_column(rows)
        score, se, p = (rows[name].to_numpy() for name in ("score", "se_log_score", "p"))
        found.volcano.count(score, minus_log(p))
        found.funnel.count(score, se)
        found.counts.update(rows.select(**_tallies()).sum().row(0, named=True))
        found.statuses.update(dict(rows.group_by("status").len().iter_rows()))
        found.levels += count_levels(rows)
        best.append(strongest(rows, MOST_LISTED, calibrated))
    found.listed = strongest(pl.concat(best), MOST_LISTED, calibrated).select(IDS).rows()
    return found


def with_every_column(rows: pl.DataFrame) -> pl.DataFrame:
    absent = [name for name in ("q", *CALIBRATED) if name not in rows.columns]
    rows = rows.with_columns(pl.lit(None, pl.Float64).alias(name) for name in absent)
    if "passes_diagnostics" in rows.columns:
        return rows
    return rows.with_columns(passes_diagnostics=pl.lit(None, pl.Boolean))


def is_signal(calibrated: bool) -> pl.Expr:
    if calibrated:
        return (pl.col("calibrated_score") > 1) & (pl.col("calibrated_q") < FALSE_DISCOVERY_RATE)
    return _is_discovery() & is_raised()


def minus_log(p: Array) -> Array:
    return np.asarray(np.abs(np.log10(np.maximum(p, SMALLEST_P))))


def count_levels(rows: pl.DataFrame) -> Array:
    """(2, LEVELS): the p-values before and after calibration, of the pairs that have both."""
    both = rows.select("p", "calibrated_p").drop_nulls()
    steps = [np.minimum(p.to_numpy() * LEVELS, LEVELS - 1).astype(np.intp) for p in both]
    return np.array([np.bincount(step, minlength=LEVELS) for step in steps])


def _is_discovery() -> pl.Expr:
    return pl.col("q") < FALSE_DISCOVERY_RATE


def _tallies() -> dict[str, pl.Expr]:
    return {
        "pairs": pl.col(IDS[0]).is_not_null(),
        "tested": pl.col("q").is_not_null(),
        "calibrated": pl.col("calibrated_score").is_not_null(),
        "raised": is_signal(calibrated=False),
        "lowered": _is_discovery() & (pl.col("score") < 1),
        "still_raised": is_signal(calibrated=True),
        "failing": is_signal(calibrated=False) & ~pl.col("passes_diagnostics"),
    }


def _empty(parquet: Path, ratio: str) -> Survey:
    score = pl.col("score").filter(pl.col("score") > 0)
    ends = pl.scan_parquet(parquet).select(
        low=score.min(), high=score.max(), p=pl.col("p").min(), se=pl.col("se_log_score").max()
    )
    low, high, p, se = ends.collect(engine="streaming").row(0)
    x = ratios(ratio, [low, high, 0.5])
    errors = linear("Standard error of the log", [0, min(1.05 * (se or 1), WIDEST_ERROR)], True)
    volcano = Plot("Volcano plot", x, p_values("p", max(1 if p is None else p, SMALLEST_P)))
    return Survey(Cloud(volcano), Cloud(Plot("Funnel plot", x, errors)))
