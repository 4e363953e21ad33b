"""The million-person screen beside the SQL baseline."""

import sys
from collections.abc import Iterator
from pathlib import Path

from benchmarks.harness import Bench, Figure, measure, median

BASELINE = Path(__file__).with_name("sql_baseline.py")


def figures(bench: Bench) -> Iterator[Figure]:
    data, scores = bench.workload(), bench.folder / "baseline.csv"
    bench.warm_up()
    before = [bench.run(data) for _ in range(bench.repeats)]
    baseline = measure(sys.executable, BASELINE, data, scores, "--threads", bench.cores)
    scores.unlink()
    screen = median(before + [bench.run(data) for _ in range(bench.repeats)])
    ratio = baseline.seconds / screen.seconds
    yield Figure(
        "Million-person screen",
        f"{screen}; SQL baseline {baseline}; ratio {ratio:.1f}",
        "at least 20, under 2 GB",
        ratio >= 20 and screen.gigabytes < 2,
    )
