"""Arrays on disk, as .npy files that are mapped into memory rather than read."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]


def save(folder: Path, name: str, arrays: Mapping[str, Array]) -> None:
    for part, array in arrays.items():
        # np.save would report a full disk as a short write, without its error number.
        with (folder / f"{name}.{part}.npy").open("wb") as file:
            array = np.ascontiguousarray(array)
            header = np.lib.format.header_data_from_array_1_0(array)
            np.lib.format.write_array_header_1_0(file, header)
            file.write(array.data)


def load(folder: Path, name: str, parts: tuple[str, ...]) -> list[Array]:
    # Copy-on-write arrays count as writable, so numba compiles one kernel for these and new ones.
    return [np.asarray(np.load(folder / f"{name}.{part}.npy", mmap_mode="c")) for part in parts]
