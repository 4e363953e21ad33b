"""What a page needs from a Parquet file of any size, in bounded memory."""

from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

import polars as pl

from surveil.designs.contract import IDS, Pair
from surveil.output.ordering import first_of_each_pair

ROWS_AT_ONCE = 500_000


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
