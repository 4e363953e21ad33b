"""A table that tasks left, a file at a time and in no order, which is cheaper than in order."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import polars as pl
import pyarrow as pa


def pieces(files: Sequence[Path], columns: Sequence[str] | None = None) -> Iterator[pl.DataFrame]:
    """With those of `columns` that the table has. What has been read does not stay resident."""
    for file in files:
        with pa.memory_map(str(file)) as source:
            table = pa.ipc.open_file(source).read_all()
        names = [name for name in table.column_names if not columns or name in columns]
        yield pl.DataFrame(table.select(names))
