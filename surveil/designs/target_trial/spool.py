"""Batches that are made once and read many times, without all being in memory."""

import pickle
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from itertools import accumulate
from pathlib import Path
from tempfile import TemporaryFile
from typing import IO, Generic, TypeVar

import numpy as np

Item = TypeVar("Item")

BYTES_IN_MEMORY = 2**28


class Spool(Generic[Item]):
    """The first items stay in memory, as long as there is room. Readers must not change them."""

    def __init__(self, file: IO[bytes], room: int) -> None:
        self._file, self._room = file, room
        self._held: list[Item] = []
        self._filed: list[tuple[int, list[int]]] = []  # where each starts, and its pieces' sizes

    def add(self, item: Item) -> None:
        arrays: list[pickle.PickleBuffer] = []
        outline = pickle.dumps(item, protocol=5, buffer_callback=arrays.append)
        pieces = [memoryview(outline), *(array.raw() for array in arrays)]
        self._room -= sum(map(len, pieces))
        if self._room >= 0:
            self._held.append(item)
            return
        self._filed.append((self._file.seek(0, 2), [len(piece) for piece in pieces]))
        for piece in pieces:
            self._file.write(piece)
            self._file.write(bytes(_aligned(len(piece)) - len(piece)))

    def read(self) -> Iterator[Item]:
        yield from self._held
        for place, sizes in self._filed:
            bounds = [0, *accumulate(map(_aligned, sizes))]
            block = np.empty(bounds[-1], np.uint8).data
            self._file.seek(place)
            self._file.readinto(block)  # type: ignore[attr-defined]
            outline, *arrays = (block[at : at + n] for at, n in zip(bounds, sizes, strict=False))
            yield pickle.loads(outline, buffers=arrays)


@contextmanager
def spooled(items: Iterable[Item], scratch: Path, share: int = 1) -> Iterator[Spool[Item]]:
    """`share` spools divide the memory. The file has no name, so no crash can leave it behind."""
    with TemporaryFile(dir=scratch) as file:
        spool: Spool[Item] = Spool(file, BYTES_IN_MEMORY // share)
        for item in items:
            spool.add(item)
        yield spool


def _aligned(size: int) -> int:
    return -(-size // 8) * 8
