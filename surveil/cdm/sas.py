"""SAS data sets and transport files."""

import re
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
                if self.suffix == ".xpt":
                    _check_whole(path)
                yield scan_readstat(str(path), preserve_order=True, batch_size=batch_size)
            except (Exception, pl.exceptions.PanicException) as error:
                raise self.file.unreadable(error) from None


def _check_whole(path: Path) -> None:
    """A transport file has no count of its rows: only blanks may follow the last whole one."""
    size = path.stat().st_size
    with path.open("rb") as file:
        start = file.read(2**22)
        names = re.search(rb"HEADER RECORD\*{7}NAM(ESTR|STV8)", start)
        rows = start.find(b"HEADER RECORD*******OBS")
        if not names or rows < 0:
            raise EOFError("it has no SAS transport header")
        # Each variable has 140 bytes, which give its length at their fifth and sixth.
        count, first = int(start[names.start() + 53 : names.start() + 58]), names.start() + 80
        width = sum(
            int.from_bytes(start[at + 4 : at + 6]) for at in range(first, first + 140 * count, 140)
        )
        file.seek(size - (size - rows - 80) % max(1, width))
        if size % 80 or len(rest := file.read()) >= 80 or rest.strip(b" \0"):
            raise EOFError("it ends inside a row")
