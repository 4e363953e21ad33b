"""Active drug-safety surveillance on OMOP databases. These names are the whole public surface."""

from typing import TYPE_CHECKING, Any

from surveil.errors import InputError, RunError
from surveil.version import VERSION

if TYPE_CHECKING:
    from surveil.api import Results, run

__version__ = VERSION
__all__ = ["InputError", "Results", "RunError", "__version__", "run"]


def __getattr__(name: str) -> Any:
    # Imported late, so that --help is instant and a worker can limit polars before it loads.
    if name in ("Results", "run"):
        from surveil import api

        return getattr(api, name)
    raise AttributeError(f"module 'surveil' has no attribute {name!r}")
