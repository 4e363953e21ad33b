"""Writing files whole, and telling whether they have changed."""

import json
import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import xxhash

from surveil.errors import InputError


@contextmanager
def whole(path: Path) -> Iterator[Path]:
    """Give a temporary path to write to, which becomes `path` only if all goes well."""
    draft = path.with_name(f".{path.name}.part")
    try:
        yield draft
        with draft.open("rb+") as file:
            os.fsync(file.fileno())
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def check_room(folder: Path, needed: int) -> None:
    """What an interrupted run has already put in `folder` counts as room."""
    free = shutil.disk_usage(folder).free
    if free < needed - sum(file.stat().st_size for file in folder.rglob("*")):
        raise InputError(
            f"The run needs about {needed / 1e6:,.0f} MB in {folder}, where {free / 1e6:,.0f} MB"
            " are free. Free some space, or choose a folder on another disk."
        )


def checksum(path: Path) -> str:
    digest = xxhash.xxh3_128()
    buffer = memoryview(bytearray(1 << 18))
    with path.open("rb", buffering=0) as file:
        while size := file.readinto(buffer):
            digest.update(buffer[:size])
    return digest.hexdigest()


def digest(*values: object) -> str:
    """A short name for plain values, the same on every machine."""
    return xxhash.xxh3_64_hexdigest(json.dumps(values, sort_keys=True, default=str).encode())


def write_json(path: Path, value: object) -> None:
    path.write_text(json.dumps(value, indent=1, allow_nan=False) + "\n", encoding="utf-8")


def read_json(path: Path) -> Any:
    return json.loads(path.read_text(encoding="utf-8"))
