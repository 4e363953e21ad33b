"""Where tasks run: joblib's processes on this machine, or a Dask cluster through its backend."""

import os
import signal
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from surveil.engine.tuning import tune_process
from surveil.errors import InputError

SECONDS_TO_CONNECT = 10

Call = Callable[[], object]


def on_processes(calls: Sequence[Call], workers: int) -> Iterator[object]:
    """Starts at once, and yields as each call ends. loky spawns: a fork would hang in polars."""
    import joblib

    with joblib.parallel_config(
        "loky", inner_max_num_threads=1, initializer=_become_worker, initargs=(os.getpid(),)
    ):
        return _dispatch(calls, workers)


def on_cluster(calls: Sequence[Call], client: Any) -> Iterator[object]:
    import joblib

    with joblib.parallel_config("dask", client=client, wait_for_workers_timeout=600):
        yield from _dispatch(calls, -1)


@contextmanager
def connect(address: str) -> Iterator[Any]:
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            '--scheduler needs Dask. Install surveil with its extra: pip install ".[cluster]".'
        ) from None
    try:
        client = Client(address, timeout=SECONDS_TO_CONNECT, set_as_default=False)
    except (OSError, ValueError):
        raise InputError(
            f"--scheduler is {address}, where no Dask scheduler answers."
            " Start one with `dask scheduler`, and give the address that it prints."
        ) from None
    with client:
        yield client


def load_libraries() -> None:
    import polars  # noqa: F401
    from numba.core.registry import cpu_target

    cpu_target.target_context.refresh()  # which numba would leave until the first kernel


def _dispatch(calls: Sequence[Call], workers: int) -> Iterator[object]:
    import joblib

    parallel = joblib.Parallel(
        workers, return_as="generator_unordered", batch_size=1, max_nbytes=None
    )
    results: Iterator[object] = parallel(joblib.delayed(call)() for call in calls)
    return results


def _become_worker(parent: int) -> None:
    os.environ["POLARS_MAX_THREADS"] = "1"  # joblib's thread limit does not reach polars
    tune_process()
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # on Ctrl-C, the parent stops us
    threading.Thread(target=_exit_with, args=(parent,), daemon=True).start()


def _exit_with(parent: int) -> None:
    import psutil

    while psutil.pid_exists(parent) and (os.name == "nt" or os.getppid() == parent):
        time.sleep(0.2)
    os._exit(1)
