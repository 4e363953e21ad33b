"""The crossover designs and sequence symmetry on every pair, beside the case-control screen."""

from collections.abc import Iterator
from functools import partial

import polars as pl

from benchmarks.harness import Bench, Figure

METHODS = ("case-crossover", "case-time-control", "sequence-symmetry")


def figures(bench: Bench) -> Iterator[Figure]:
    data = bench.workload()
    planted = pl.read_csv(data / "truth.csv")
    for method in METHODS:
        bench.warm_up(f"METHOD={method}")
        run = partial(bench.run, data, f"METHOD={method}")
        yield bench.beside_screen(f"{method}, all pairs", run, most=5, gigabytes=4)
        [scores] = bench.out.glob("*.parquet")
        yield _tail(method, pl.read_parquet(scores), planted)


def _tail(method: str, scores: pl.DataFrame, planted: pl.DataFrame) -> Figure:
    p = scores.join(planted, on=planted.columns[:2], how="anti")["p"].drop_nulls()
    found, allowed = int((p < 1e-4).sum()), len(p) * 1e-4
    return Figure(
        f"{method}, null pairs with p below 0.0001",
        f"{found:,} of {len(p):,}",
        f"at most {allowed:.0f}",
        found <= allowed,
    )
