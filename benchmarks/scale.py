"""How the screen grows with workers, persons and pairs."""

from collections.abc import Iterator
from pathlib import Path

from benchmarks.harness import MILLION, Bench, Figure, Timing

TEN_PAIRS = Path(__file__).parents[1] / "params/pairs-of-interest/pairs_of_interest.txt"
KEEP = "DELETE INTERMEDIATE FILES=0"


def figures(bench: Bench) -> Iterator[Figure]:
    data = bench.workload()
    bench.warm_up()
    one, several = bench.in_turns(lambda: bench.run(data, workers=1), lambda: bench.run(data))
    ratio = one.seconds / several.seconds
    yield Figure(
        f"{bench.cores} workers against one",
        f"{several}; one worker {one}; ratio {ratio:.2f}",
        "at least 1.7",
        ratio >= 1.7,
    )
    yield Figure(f"Stages with {bench.cores} workers", bench.stages())
    bench.run(data, KEEP, workers=1)
    yield Figure("Stages with one", bench.stages())
    kept = sum(file.stat().st_size for file in bench.out.glob("intermediate/**/*.*"))
    yield Figure("Intermediate files", f"{kept / 1e9:.2f} GB")

    def ten_pairs() -> Timing:
        bench.run(data, KEEP, f"PAIRS OF INTEREST={TEN_PAIRS}")
        return bench.run_again(data, KEEP, f"PAIRS OF INTEREST={TEN_PAIRS}", "RUN NUMBER=2")

    yield bench.beside_screen("Ten pairs on kept splits", ten_pairs, 0.2)

    visits = bench.workload("--visits")
    bench.warm_up("USE VISITS=1")
    yield bench.beside_screen(
        "Visit matching", lambda: bench.run(visits, "USE VISITS=1"), 3, data=visits
    )

    wide = bench.run(bench.workload("--drugs", "2000", "--conditions", "20000"))
    yield Figure("2,000 drugs by 20,000 conditions", str(wide), "under 4 GB", wide.gigabytes < 4)

    large = bench.workload(persons=10 * MILLION)
    yield bench.beside_screen(
        "Ten million persons", lambda: bench.run(large, "NUMBER OF SPLITS=auto"), 13, 4
    )
    yield Figure("Stages of ten million", bench.stages())
