"""Timing whole processes, and the workloads that they run on."""

import compileall
import re
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from itertools import count
from pathlib import Path

import psutil

import surveil

SCREEN = Path(__file__).with_name("screen.txt")
SURVEIL = (sys.executable, "-m", "surveil")
MILLION = 1_000_000


@dataclass(frozen=True)
class Figure:
    what: str
    measured: str  # both sides of the ratio, then the ratio
    target: str = ""
    met: bool | None = None


@dataclass(frozen=True)
class Timing:
    seconds: float  # on the wall clock, from the start of the process to its exit
    cpu_seconds: float
    gigabytes: float  # the peak of the resident memory of the process and all its children

    def __str__(self) -> str:
        return f"{self.seconds:.1f} s ({self.cpu_seconds:.0f} CPU), {self.gigabytes:.2f} GB"


@dataclass
class Bench:
    folder: Path  # workloads are kept here between runs
    cores: int = 2
    repeats: int = 3

    def workload(self, *options: str, persons: int = MILLION) -> Path:
        """The folder of `surveil simulate` with those options."""
        name = "-".join([str(persons), *(option.lstrip("-") for option in options)])
        folder = self.folder / name
        if not folder.exists():
            draft = self.folder / f"{name}.part"
            measure(*SURVEIL, "simulate", draft, "--persons", persons, *options)
            draft.rename(folder)
        return folder

    def run(
        self, data: Path, *settings: str, params: Path = SCREEN, workers: int | None = None
    ) -> Timing:
        """One `surveil run` with those KEY=VALUE settings, into a new `self.out`."""
        shutil.rmtree(self.out, ignore_errors=True)
        return self.run_again(data, *settings, params=params, workers=workers)

    def run_again(
        self, data: Path, *settings: str, params: Path = SCREEN, workers: int | None = None
    ) -> Timing:
        """One run into `self.out` as it stands."""
        options = [part for setting in settings for part in ("--set", setting)]
        options += ["--workers", str(workers)] if workers else []
        return measure(
            *SURVEIL, "run", params, "--data", data, "--out", self.out, "--overwrite", *options
        )

    def warm_up(self, *settings: str, params: Path = SCREEN) -> None:
        """Kernels and bytecode are compiled once per installation, so that is not timed."""
        compileall.compile_dir(Path(surveil.__file__).parent, quiet=1)
        small = self.workload("--visits", persons=5000)
        self.run(small, *settings, params=params, workers=self.cores)

    def in_turns(self, *sides: Callable[[], Timing]) -> list[Timing]:
        """The median of each. They alternate, since a shared machine's speed drifts."""
        turns = [[side() for side in sides] for _ in range(self.repeats)]
        return [median(list(timings)) for timings in zip(*turns, strict=True)]

    def beside_screen(
        self,
        what: str,
        run: Callable[[], Timing],
        most: float,
        gigabytes: float | None = None,
        data: Path | None = None,
    ) -> Figure:
        """Against the plain case-control screen. The last `run` leaves its files."""
        self.warm_up()
        screen, timing = self.in_turns(lambda: self.run(data or self.workload()), run)
        ratio = timing.seconds / screen.seconds
        return Figure(
            what,
            f"{timing}; the screen {screen.seconds:.1f} s; ratio {ratio:.2f}",
            f"at most {most:g}" + (f", under {gigabytes:g} GB" if gigabytes else ""),
            ratio <= most and (not gigabytes or timing.gigabytes < gigabytes),
        )

    def stages(self) -> str:
        """The seconds that each stage of the latest run took."""
        log = next(self.out.glob("*.log")).read_text()
        return ", ".join(map(" ".join, re.findall(r" ([A-Z].*): done in ([\d.]+ s)", log)))

    @property
    def out(self) -> Path:
        return self.folder / "out"


def median(timings: list[Timing]) -> Timing:
    """By time, with the highest memory of any."""
    middle = sorted(timings, key=lambda timing: timing.seconds)[len(timings) // 2]
    return Timing(middle.seconds, middle.cpu_seconds, max(each.gigabytes for each in timings))


def measure(*command: object) -> Timing:
    with tempfile.TemporaryFile("w+") as output:
        began, peak, cpu, family = time.perf_counter(), 0, {}, []
        process = psutil.Popen([str(part) for part in command], stdout=output, stderr=output)
        for sample in count():
            with suppress(psutil.Error):
                if sample % 5 == 0:  # listing them takes time from the cores being measured
                    family = [process, *process.children(recursive=True)]
                peak = max(peak, sum(each.memory_info().rss for each in family))
                cpu |= {each.pid: sum(each.cpu_times()[:2]) for each in family}
            with suppress(subprocess.TimeoutExpired, psutil.TimeoutExpired):
                status = process.wait(0.05)
                break
        seconds = time.perf_counter() - began
        if status:
            output.seek(0)
            raise RuntimeError(f"{command} failed:\n{output.read()}")
    return Timing(seconds, sum(cpu.values()), peak / 1e9)
