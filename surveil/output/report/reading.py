"""What a page needs from a Parquet file of any size, in bounded memory."""

from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

import polars as pl

from surveil.designs.contract import IDS
from surveil.output.ordering import first_of_each_pair
from surveil.stats.estimates import Status

ROWS_AT_ONCE = 500_000
INFINITE = [str(Status.NO_EXPOSED_CONTROLS), str(Status.NO_UNEXPOSED_EVENTS)]

Pair = tuple[int, int]


def pairs_in(parquet: Path, columns: Sequence[str]) -> Iterator[pl.DataFrame]:
    """Chunks of each pair's first row, with its ids and those of `columns` that the file has."""
    rows = pl.scan_parquet(parquet)
    wanted = {*IDS, "window", *columns}
    names = [name for name in rows.collect_schema() if name in wanted]
    before = rows.select(names).clear().collect()
    for start in range(0, rows.select(pl.len()).collect().item() or 1, ROWS_AT_ONCE):
        chunk = rows.select(names).slice(start, ROWS_AT_ONCE).collect()
        # The row before says whether the chunk begins in the middle of a pair.
        yield first_of_each_pair(pl.concat([before, chunk])).slice(len(before))
        before = chunk.tail(1)


def rows_of(parquet: Path, pairs: Iterable[Pair]) -> pl.DataFrame:
    """Every row of those pairs, in the order of the pairs."""
    wanted = pl.DataFrame(list(dict.fromkeys(pairs)), dict.fromkeys(IDS, pl.Int64), orient="row")
    rows = pl.scan_parquet(parquet).filter(pl.col(id).is_in(wanted[id].implode()) for id in IDS)
    found = rows.join(wanted.lazy(), IDS, how="semi", maintain_order="left")
    return wanted.join(found.collect(engine="streaming"), IDS, maintain_order="left_right")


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
