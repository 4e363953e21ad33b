"""The million-person screen from CSV, beside the same from Parquet."""

from collections.abc import Iterator

import polars as pl

from benchmarks.harness import Bench, Figure


def figures(bench: Bench) -> Iterator[Figure]:
    folder = bench.folder / "csv"
    if not folder.exists():
        draft = folder.with_suffix(".part")
        for file in bench.workload().glob("*.parquet"):
            pl.scan_parquet(file).sink_csv(draft / f"{file.stem}.csv", mkdir=True)
        draft.rename(folder)
    yield bench.beside_screen("From CSV", lambda: bench.run(folder), 2)
