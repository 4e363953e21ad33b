"""Parquet files."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property, partial
from pathlib import Path

import polars as pl

from surveil.cdm.parts import BATCH_ROWS, PIECE_ROWS, Batch, Kind, Part, by_row
from surveil.cdm.stored import StoredFile


@dataclass(frozen=True)
class ParquetPart:
    file: StoredFile
    rows: range | None = None  # None is all of them

    @property
    def label(self) -> str:
        return self.file.label

    @cached_property
    def columns(self) -> list[str]:
        with self._scan() as scan:
            return scan.collect_schema().names()

    def cut(self) -> list[tuple[Part, int]]:
        with self._scan() as scan:
            rows = _all_rows(scan)
        if not self.file.is_plain():
            return [(self, len(rows))]
        ranges = [rows[first : first + PIECE_ROWS] for first in rows[::PIECE_ROWS]]
        return [(replace(self, rows=some), len(some)) for some in ranges]

    def read(self, columns: Mapping[str, Kind], peek: bool = False) -> Iterator[Batch]:
        size = 1000 if peek else BATCH_ROWS
        with self._scan() as scan:
            rows = self.rows or _all_rows(scan)
            wanted = scan.select(pl.selectors.by_name(*columns))
            for first in rows[::size]:
                frame = wanted.slice(first, min(size, rows.stop - first))
                yield Batch(frame.collect(engine="in-memory"), by_row(self.label, first))

    def checksum(self, known: dict[str, str]) -> str:
        return self.file.checksum(known)

    @contextmanager
    def _scan(self) -> Iterator[pl.LazyFrame]:
        with self.file.on_disk(".parquet") as path:
            try:
                yield _scan_file(path)
            except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError) as error:
                raise self.file.unreadable(error) from None


def _scan_file(path: Path) -> pl.LazyFrame:
    scan = partial(pl.scan_parquet, path, glob=False, hive_partitioning=False)
    # Spark's times are read as nanoseconds by default, which turns 9999-12-31 into 2262-04-11.
    schema = {
        name: pl.Datetime("us", dtype.time_zone) if isinstance(dtype, pl.Datetime) else dtype
        for name, dtype in scan().collect_schema().items()
    }
    casts = pl.ScanCastOptions(datetime_cast=["nanosecond-downcast", "millisecond-upcast"])
    return scan(schema=schema, cast_options=casts)


def _all_rows(scan: pl.LazyFrame) -> range:
    return range(scan.select(pl.len()).collect().item())
