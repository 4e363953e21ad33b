"""Batches that are made once and read many times, without all being in memory."""

import pickle
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import SpooledTemporaryFile
from typing import IO, Generic, TypeVar

Item = TypeVar("Item")

BYTES_IN_MEMORY = 2**27


class Spool(Generic[Item]):
    def __init__(self, file: IO[bytes]) -> None:
        self._file = file
        self._places = [0]

    def add(self, item: Item) -> None:
        self._file.seek(self._places[-1])
        pickle.dump(item, self._file, pickle.HIGHEST_PROTOCOL)
        self._places.append(self._file.tell())

    def read(self) -> Iterator[Item]:
        for place in self._places[:-1]:
            self._file.seek(place)
            yield pickle.load(self._file)


@contextmanager
def spooled(
    items: Iterable[Item], scratch: Path, in_memory: int = BYTES_IN_MEMORY
) -> Iterator[Spool[Item]]:
    """What outgrows `in_memory` goes to a file without a name, which no crash can leave behind."""
    with SpooledTemporaryFile(in_memory, dir=scratch) as file:
        spool: Spool[Item] = Spool(file)
        for item in items:
            spool.add(item)
        yield spool
