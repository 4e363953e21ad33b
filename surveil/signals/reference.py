"""The pairs whose truth is known, and how well a run did on them."""

import polars as pl

from surveil.designs.contract import IDS
from surveil.settings import Listed
from surveil.stats.ranking import auc, average_precision

SCHEMA = {**dict.fromkeys(IDS, pl.Int64), "positive": pl.Boolean, "true_ratio": pl.Float64}
ALPHA = 0.05


def reference_pairs(listed: Listed | None) -> pl.DataFrame:
    """Each pair once, in order. `true_ratio` is null for an effect of unknown size."""
    rows = {
        (drug, condition, bool(positive), ratio if positive else 1.0)
        for drug, condition, positive, ratio in (listed.rows if listed else ())
    }
    return pl.DataFrame(list(rows), SCHEMA, orient="row").sort(IDS)


def among(rows: pl.DataFrame, pairs: pl.DataFrame) -> pl.DataFrame:
    return rows.join(pairs, IDS, how="semi") if len(pairs) else rows.clear()


def performance(controls: pl.DataFrame, prefix: str = "") -> dict[str, float | None]:
    """`controls` are rows of results with their truth. The prefix "calibrated_" judges those."""
    score, lower, upper, p = (pl.col(prefix + x) for x in ("score", "ci_lower", "ci_upper", "p"))
    positive, truth = pl.col("positive"), pl.col("true_ratio")
    # A score of 0 has no logarithm and is not calibrated, but still ranks last.
    rank = pl.when(pl.col("score") == 0).then(0.0).otherwise(score)
    ranked = [column.to_numpy() for column in controls.select(rank, positive).drop_nulls()]
    error = (score / truth).log()
    estimated = controls.filter(score > 0).select(
        coverage=((lower <= truth) & (truth <= upper)).filter(truth.is_not_null()).mean(),
        type_1_error=(p < ALPHA).filter(~positive).mean(),
        type_2_error=(p >= ALPHA).filter(positive).mean(),
        bias=error.mean(),
        mean_squared_error=(error**2).mean(),
    )
    return {
        "auc": auc(*ranked),
        "average_precision": average_precision(*ranked),
        **estimated.row(0, named=True),
    }
