"""Progress and notes on stderr, and the same in the log with each stage's time and memory."""

import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from datetime import datetime, timedelta
from pathlib import Path

from surveil.engine.machine import memory_in_use

SECONDS_BETWEEN_LINES = 5
SECONDS_BETWEEN_SAMPLES = 0.2

Advance = Callable[[int], None]  # takes the number of steps done so far


class Journal:
    def __init__(self, quiet: bool = False) -> None:
        self.quiet = quiet
        self.log: Path | None = None
        self.noted: set[str] = set()
        self.stages: dict[str, dict[str, float]] = {}

    def say(self, message: str) -> None:
        line = self.record(message)
        if not self.quiet:
            with suppress(OSError):  # a closed terminal must not stop an overnight run
                print(message if sys.stderr.isatty() else line, file=sys.stderr, flush=True)

    def record(self, message: str) -> str:
        line = f"{datetime.now():%Y-%m-%d %H:%M:%S} {message}"
        if self.log:
            with suppress(OSError), self.log.open("a", encoding="utf-8") as log:
                print(line, file=log)
        return line

    def note(self, remarks: list[str]) -> None:
        """Say those that have not been said."""
        for remark in remarks:
            if remark not in self.noted:
                self.noted.add(remark)
                self.say(f"Note: {remark}")

    @contextmanager
    def stage(self, name: str, steps: int = 0) -> Iterator[Advance]:
        began = time.monotonic()
        shown = self._bar if steps and sys.stderr.isatty() and not self.quiet else self._lines
        with _peak_memory() as peak, shown(name, steps) as advance:
            yield advance
        seconds, megabytes = time.monotonic() - began, max(peak) / 1e6
        cost = {"seconds": round(seconds, 3), "peak_megabytes": round(megabytes)}
        self.stages = self.stages | {name: cost}  # anew, since a manifest may hold the old one
        self.say(f"{name}: done in {seconds:.1f} s, peak memory {megabytes:,.0f} MB")

    @contextmanager
    def _lines(self, name: str, steps: int) -> Iterator[Advance]:
        began = last = time.monotonic()

        def advance(done: int) -> None:
            nonlocal last
            if 0 < done < steps and time.monotonic() - last >= SECONDS_BETWEEN_LINES:
                last = time.monotonic()
                left = timedelta(seconds=round((last - began) * (steps - done) / done))
                self.say(f"{name}: {done} of {steps}, about {left} left")

        yield advance

    @contextmanager
    def _bar(self, name: str, steps: int) -> Iterator[Advance]:
        from rich.console import Console
        from rich.progress import Progress

        with Progress(console=Console(stderr=True), transient=True) as progress:
            bar = progress.add_task(name, total=steps)
            yield lambda done: progress.update(bar, completed=done)


@contextmanager
def _peak_memory() -> Iterator[list[int]]:
    peak, over = [0], threading.Event()

    def sample() -> None:
        while not over.wait(SECONDS_BETWEEN_SAMPLES):
            peak[0] = max(peak[0], memory_in_use())

    threading.Thread(target=sample, daemon=True).start()
    try:
        yield peak
    finally:
        over.set()
    peak.append(memory_in_use())
