"""The one wrapper through which per-subject loops are compiled."""

import sys
import zlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function) -> Function:
    """Compile a function with numba, and keep the machine code between runs."""
    return _compile(function)


def inline(function: Function) -> Function:
    """A small kernel that is pasted into its callers, so that passing arrays to it is free."""
    return _compile(function, inline="always")


def vector_kernel(function: Function) -> Function:
    """A kernel whose sums may be reordered, which lets them use vector instructions."""
    return _compile(function, fastmath={"reassoc", "contract"})


def _compile(function: Function, **options: object) -> Function:
    # numba files its cache by qualified name, and notices neither a change to a kernel imported
    # from another file nor NUMBA_BOUNDSCHECK. Putting both in the name keeps the cache fresh.
    checked = "_checked" if numba.config.BOUNDSCHECK else ""
    function.__qualname__ += f"_{_checksum(function.__module__):08x}{checked}"
    options |= {"nogil": True, "error_model": "numpy"}
    try:
        return cast(Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # no cache folder is writable
        return cast(Function, numba.njit(**options)(function))


@cache
def _checksum(module_name: str) -> int:
    """Of a module's source, and of those from which it imports a function or class by name."""
    module = sys.modules[module_name]
    homes = {str(getattr(value, "__module__", "")) for value in vars(module).values()}
    imported = {name for name in homes if name.startswith("surveil.")}
    checksum = zlib.crc32(Path(str(module.__file__)).read_bytes())
    for name in sorted(imported - {module_name}):
        checksum = zlib.crc32(_checksum(name).to_bytes(4), checksum)
    return checksum
