"""Runs the tasks of a stage that are not yet done, and tries again when a worker dies."""

import shutil
from collections.abc import Iterator, Mapping
from concurrent.futures import BrokenExecutor
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from surveil.engine.checkpoints import Task, carry_out, is_intact, make_private
from surveil.engine.journal import Journal
from surveil.engine.machine import usable_cores, usable_memory
from surveil.engine.workers import connect, load_libraries, on_cluster, on_processes
from surveil.errors import InputError, RunError

TRIES_WITHOUT_PROGRESS = 3
MOST_WORKERS = 1024


@dataclass
class Engine:
    journal: Journal
    workers: int = 1
    insist: bool = False  # the user chose the workers, so even light work goes to them
    cluster: Any = None  # a Dask client

    def run(
        self, stage: str, folder: Path, tasks: Mapping[str, Task], light: bool = False
    ) -> list[Path]:
        """Give the finished folder of each task, in order.

        A task is picklable, and its name with `folder` must decide its result, since an intact
        folder of that name is reused. `light` work takes less time than starting workers would.
        """
        make_private(folder)
        pending = self._pending(folder, tasks)
        if len(pending) < len(tasks):
            self.journal.say(f"{stage}: {len(tasks) - len(pending)} of {len(tasks)} already done")
        if pending:
            self._finish(stage, folder, pending, light)
        return [folder / name for name in tasks]

    @contextmanager
    def warming_up(self) -> Iterator[None]:
        """Have this machine's workers start, and load their libraries, while we load ours."""
        if self.workers == 1 or self.cluster:
            yield
            return
        started = on_processes([load_libraries] * self.workers, self.workers)
        try:
            yield
        except Exception:
            _wait_for(started)
            raise
        _wait_for(started)

    def finished(self, folder: Path) -> bool:
        return is_intact(folder)

    def memory_per_worker(self) -> int:
        if self.cluster:
            workers = self.cluster.scheduler_info()["workers"].values()
            limits = [each["memory_limit"] // each["nthreads"] for each in workers]
            return int(min(filter(None, limits), default=usable_memory()))
        return usable_memory() // self.workers

    def _finish(self, stage: str, folder: Path, pending: dict[str, Task], light: bool) -> None:
        total, tries = len(pending), 0
        with self.journal.stage(stage, total) as advance:
            while pending:
                try:
                    first = total - len(pending) + 1
                    for done, _ in enumerate(self._start(folder, pending, light), first):
                        advance(done)
                    return
                except Exception as error:
                    if not _is_death(error):
                        raise
                left = self._pending(folder, pending)
                tries = tries + 1 if len(left) == len(pending) else 0
                if tries == TRIES_WITHOUT_PROGRESS:
                    raise RunError(
                        f"{stage}: workers keep dying, most likely for want of memory."
                        " Run again with fewer --workers or a higher NUMBER OF SPLITS."
                    )
                self.journal.say(f"{stage}: a worker died; trying its tasks again")
                pending = left

    def _start(self, folder: Path, tasks: dict[str, Task], light: bool) -> Iterator[object]:
        calls = [partial(carry_out, task, folder / name) for name, task in tasks.items()]
        if self.cluster:
            return on_cluster(calls, self.cluster)
        if self.workers == 1 or (light and not self.insist):
            return (call() for call in calls)
        return on_processes(calls, self.workers)

    def _pending(self, folder: Path, tasks: Mapping[str, Task]) -> dict[str, Task]:
        pending = {name: task for name, task in tasks.items() if not is_intact(folder / name)}
        for name in pending:
            if (folder / name).exists():
                self.journal.say(f"The checkpoint {folder / name} is damaged, and will be redone")
                shutil.rmtree(folder / name)
        return pending


@contextmanager
def start_engine(journal: Journal, workers: int | None, scheduler: str | None) -> Iterator[Engine]:
    if workers is not None and not 1 <= workers <= MOST_WORKERS:
        raise InputError(f"--workers is {workers}. Expected a number from 1 to {MOST_WORKERS}.")
    if scheduler is None:
        yield Engine(journal, workers or usable_cores(), insist=workers is not None)
        return
    with connect(scheduler) as client:
        yield Engine(journal, workers or max(sum(client.nthreads().values()), 1), cluster=client)


def _wait_for(calls: Iterator[object]) -> None:
    with suppress(BrokenExecutor):  # whatever killed the workers, the stages have dealt with it
        list(calls)


def _is_death(error: Exception) -> bool:
    return isinstance(error, BrokenExecutor) or type(error).__name__ == "KilledWorker"
