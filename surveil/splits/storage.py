"""Arrays on disk, as .npy files that are mapped into memory rather than read."""

import mmap
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]

HEADER = re.compile(rb"'descr': '(.+?)', 'fortran_order': False, 'shape': \((.*?)\),.*?\n")


def save(folder: Path, name: str, arrays: Mapping[str, Array]) -> None:
    for part, array in arrays.items():
        # np.save would report a full disk as a short write, without its error number.
        with (folder / f"{name}.{part}.npy").open("wb") as file:
            array = np.ascontiguousarray(array)
            header = np.lib.format.header_data_from_array_1_0(array)
            np.lib.format.write_array_header_1_0(file, header)
            file.write(array.data)


def load(folder: Path, name: str, parts: tuple[str, ...]) -> list[Array]:
    return [_map(f"{folder}/{name}.{part}.npy") for part in parts]


def _map(path: str) -> Array:
    """A screen maps thousands of files, and np.load takes ten times as long over each.

    Copy-on-write arrays count as writable, so numba compiles one kernel for these and new ones.
    """
    with open(path, "rb", buffering=0) as file:  # noqa: PTH123
        content = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_COPY)
    if not (header := HEADER.search(content[:256])):
        raise OSError(f"{path} was damaged while the run was using it")
    shape = tuple(int(size) for size in header[2].split(b",") if size)
    return np.ndarray(shape, header[1].decode(), content, header.end())
