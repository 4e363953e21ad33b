"""Tasks give their rows by condition, and files want them by drug. This turns them, in chunks."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
import polars as pl
import pyarrow as pa

from surveil.designs.contract import IDS

ROWS_PER_CHUNK = 250_000


def in_order(files: Sequence[Path]) -> Iterator[pl.DataFrame]:
    """At least one chunk. A drug's rows are never split, and a pair's keep their order."""
    files = sorted(files, key=_first_condition)
    counts = [_read(file, IDS[:1])[IDS[0]].rle().struct.unnest() for file in files]
    totals = pl.concat(counts).group_by("value").sum().sort("value")
    chunk = np.cumsum(totals["len"].to_numpy(), dtype=np.int64) // ROWS_PER_CHUNK
    first_drugs = totals["value"].to_numpy()[np.flatnonzero(np.diff(chunk)) + 1]
    bounds = []
    for count in counts:
        offsets = np.concatenate(([0], np.cumsum(count["len"].to_numpy(), dtype=np.int64)))
        bounds.append([0, *offsets[np.searchsorted(count["value"], first_drugs)], offsets[-1]])
    for number in range(first_drugs.size + 1):
        parts = [
            _read(file, None, *cuts[number : number + 2])
            for file, cuts in zip(files, bounds, strict=True)
            if cuts[number] < cuts[number + 1]
        ]
        rows = pl.concat(
            parts or [_read(files[0], None, 0, 0)], how="diagonal_relaxed", rechunk=True
        )
        # A drug's blocks hold separate runs of conditions, so a stable sort by drug is enough.
        yield rows[np.argsort(rows[IDS[0]].to_numpy(), kind="stable")]


def pieces(files: Sequence[Path], columns: Sequence[str] | None = None) -> Iterator[pl.DataFrame]:
    """A file at a time, which is cheaper than in order. Columns that a file lacks are skipped."""
    return (_read(file, columns) for file in files)


def first_of_each_pair(rows: pl.DataFrame) -> pl.DataFrame:
    """Where a pair has a row for each window, the first stands for it."""
    if "window" not in rows.columns:
        return rows
    return rows.filter(pl.any_horizontal(pl.col(IDS).ne_missing(pl.col(IDS).shift())))


def _first_condition(file: Path) -> int:
    conditions = _read(file, IDS[1:], 0, 1)[IDS[1]]
    return int(conditions[0]) if len(conditions) else 0


def _read(
    file: Path, columns: Sequence[str] | None, low: int = 0, high: int | None = None
) -> pl.DataFrame:
    """Mapped anew each time, so that what has been read does not stay resident."""
    with pa.memory_map(str(file)) as source:
        table = pa.ipc.open_file(source).read_all()
    table = table.select([name for name in table.column_names if not columns or name in columns])
    return pl.DataFrame(table.slice(low, None if high is None else high - low))
