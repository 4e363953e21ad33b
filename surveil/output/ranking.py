"""Which pairs are the strongest signals, in the manifest, the terminal and the report alike."""

import polars as pl

from surveil.designs.contract import IDS
from surveil.stats.estimates import Status

INFINITE = [str(Status.NO_EXPOSED_CONTROLS), str(Status.NO_UNEXPOSED_EVENTS)]


def is_raised() -> pl.Expr:
    """A ratio that is infinite has no score, but may be the strongest signal of all."""
    return (pl.col("score") > 1).fill_null(pl.col("status").is_in(INFINITE))


def strongest(rows: pl.DataFrame, most: int, calibrated: bool = False) -> pl.DataFrame:
    """Raised pairs by rising p, then the rest by falling score.

    Among calibrated pairs, one that could not be calibrated competes with its q. By its p, the
    sparse pairs of a biased screen would crowd out all the others.
    """
    score, p = pl.col("score"), pl.col("p")
    if calibrated:
        score, p = pl.coalesce("calibrated_score", score), pl.coalesce("calibrated_p", "q")
    keys = [pl.when((score > 1).fill_null(is_raised())).then(p).fill_null(2), -score.fill_null(-1)]
    if len(rows) > most:  # much quicker than ordering by every key
        cut = rows.select(keys[0].bottom_k(most).max()).item()
        rows = rows.filter(keys[0] <= cut).bottom_k(most, by=[*keys, *IDS])
    return rows.sort(*keys, *IDS)
