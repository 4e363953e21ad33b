"""SAS data sets and transport files."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import polars as pl

from surveil.cdm.parts import BATCH_ROWS, Batch, Kind, Part, by_row
from surveil.cdm.stored import StoredFile


@dataclass(frozen=True)
class SasPart:
    file: StoredFile
    suffix: str  # ".sas7bdat" or ".xpt"

    @property
    def label(self) -> str:
        return self.file.label

    @cached_property
    def columns(self) -> list[str]:
        with self._scan(1000) as scan:
            return scan.collect_schema().names()

    def cut(self) -> list[tuple[Part, int]]:
        return [(self, self.file.size() // (8 * max(1, len(self.columns))))]

    def read(self, columns: Mapping[str, Kind], peek: bool = False) -> Iterator[Batch]:
        size, before = 1000 if peek else BATCH_ROWS // 4, 0
        with self._scan(size) as scan:
            for frame in scan.select(pl.selectors.by_name(*columns)).collect_batches(
                chunk_size=size
            ):
                yield Batch(frame, by_row(self.label, before), "sas days")
                before += len(frame)

    def checksum(self, known: dict[str, str]) -> str:
        return self.file.checksum(known)

    @contextmanager
    def _scan(self, batch_size: int) -> Iterator[pl.LazyFrame]:
        from polars_readstat import scan_readstat

        with self.file.on_disk(self.suffix) as path:
            try:
                self._check_whole(path)
                yield scan_readstat(str(path), preserve_order=True, batch_size=batch_size)
            except (Exception, pl.exceptions.PanicException) as error:
                raise self.file.unreadable(error) from None

    def _check_whole(self, path: Path) -> None:
        if self.suffix == ".xpt" and path.stat().st_size % 80:
            raise EOFError("it ends inside a record")
