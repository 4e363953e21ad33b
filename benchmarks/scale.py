"""How the screen grows with workers, persons and pairs."""

from collections.abc import Iterator
from pathlib import Path

from benchmarks.harness import MILLION, Bench, Figure, median

TEN_PAIRS = Path(__file__).parents[1] / "params/pairs-of-interest/pairs_of_interest.txt"
KEEP = "DELETE INTERMEDIATE FILES=0"


def figures(bench: Bench) -> Iterator[Figure]:
    data = bench.workload()
    bench.screen()
    # In turns, since a shared machine's speed drifts by more than this ratio's margin.
    turns = [
        [bench.run(data, workers=workers, repeats=1) for workers in (1, bench.cores)]
        for _ in range(bench.repeats)
    ]
    one, several = (median(list(timings)) for timings in zip(*turns, strict=True))
    ratio = one.seconds / several.seconds
    yield Figure(
        f"{bench.cores} workers against one",
        f"{several}; one worker {one}; ratio {ratio:.2f}",
        "at least 1.7",
        ratio >= 1.7,
    )

    yield Figure(f"Stages with {bench.cores} workers", bench.stages())
    bench.run(data, KEEP, workers=1, repeats=1)
    yield Figure("Stages with one", bench.stages())
    kept = sum(file.stat().st_size for file in bench.out.glob("intermediate/**/*.*"))
    yield Figure("Intermediate files", f"{kept / 1e9:.2f} GB")
    pairs = f"PAIRS OF INTEREST={TEN_PAIRS}"
    runs = [bench.run_again(data, KEEP, pairs, f"RUN NUMBER={n}") for n in range(bench.repeats)]
    yield bench.beside_screen("Ten pairs on kept splits", median(runs), 0.2)

    visits = bench.workload("--visits")
    yield bench.beside_screen("Visit matching", bench.run(visits, "USE VISITS=1"), 3, data=visits)

    wide = bench.run(bench.workload("--drugs", "2000", "--conditions", "20000"), repeats=1)
    yield Figure("2,000 drugs by 20,000 conditions", str(wide), "under 4 GB", wide.gigabytes < 4)

    large = bench.run(bench.workload(persons=10 * MILLION), "NUMBER OF SPLITS=auto", repeats=1)
    yield bench.beside_screen("Ten million persons", large, 13, 4)
    yield Figure("Stages of ten million", bench.stages())
