"""Whether p and the calibrated intervals keep their promises, and what they cost."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import polars as pl

from benchmarks.harness import Bench, Figure
from surveil.designs.contract import IDS
from surveil.simulation.tables import CONDITION_BASE, DRUG_BASE

CONTROLS = 200


def figures(bench: Bench) -> Iterator[Figure]:
    plain = bench.workload()
    bench.warm_up("OUTPUTS=text,sas,parquet,report")
    bare, full = bench.in_turns(
        lambda: bench.run(plain, "CALIBRATE ON=none"),
        lambda: bench.run(plain, "OUTPUTS=text,sas,parquet,report"),
    )
    added = full.seconds / bare.seconds - 1
    yield Figure(
        "Calibration, the SAS file and the report",
        f"{full}; without them {bare}; they add {added:.0%}",
        "at most 60%",
        added <= 0.6,
    )
    yield from _error_rates(*_nulls_and_effects(bench, plain))

    frail, controls = bench.workload("--frailty"), _negative_controls()
    listed = bench.folder.resolve() / "reference_set.txt"
    controls.with_columns(positive=0).write_csv(listed, include_header=False)
    for on in ("screen", "reference-set"):
        settings = f"REFERENCE SET={listed}", f"CALIBRATE ON={on}", "OUTPUTS=parquet"
        bench.run(frail, *settings)
        yield _coverage(on, _nulls_and_effects(bench, frail)[0].join(controls, IDS, how="anti"))


def _error_rates(nulls: pl.DataFrame, effects: pl.DataFrame) -> Iterator[Figure]:
    rate = 10_000 * (nulls["p"] < 1e-4).mean()
    yield Figure(
        "Null pairs with p below 0.0001",
        f"{rate:.2f} in 10,000, of {nulls['p'].count():,}; {_discoveries(nulls)}",
        "at most 1.5 in 10,000",
        rate <= 1.5,
    )
    q = effects.filter(true_ratio=4)["q"]
    yield Figure(
        "Planted fourfold risks with q below 0.05",
        f"{(q < 0.05).sum()} of {len(q)}; the highest q is {q.max():.0e}",
        "all",
        (q < 0.05).sum() == len(q) > 0,
    )


def _coverage(on: str, nulls: pl.DataFrame) -> Figure:
    before, after = (
        ((nulls[f"{prefix}ci_lower"] <= 1) & (nulls[f"{prefix}ci_upper"] >= 1)).mean()
        for prefix in ("", "calibrated_")
    )
    return Figure(
        f"With frailty, null pairs inside their 95% interval, CALIBRATE ON {on}",
        f"{after:.1%}; uncalibrated {before:.1%}; {_discoveries(nulls)}",
        "93% to 97%",
        0.93 <= after <= 0.97,
    )


def _discoveries(nulls: pl.DataFrame) -> str:
    raw, calibrated = ((nulls[name] < 0.05).sum() for name in ("q", "calibrated_q"))
    return f"false discoveries {raw:,} by q and {calibrated:,} by calibrated q"


def _negative_controls() -> pl.DataFrame:
    """As in a real reference set, pairs common enough to have an estimate. None is planted."""
    drug, condition = np.divmod(np.random.default_rng(1).choice(200 * 500, CONTROLS, False), 500)
    return pl.DataFrame([DRUG_BASE + drug, CONDITION_BASE + condition], IDS, orient="col")


def _nulls_and_effects(bench: Bench, data: Path) -> tuple[pl.DataFrame, pl.DataFrame]:
    truth = pl.read_csv(data / "truth.csv", new_columns=[*IDS, "true_ratio"])
    scores = pl.read_parquet(next(bench.out.glob("*.parquet")))
    return scores.join(truth, IDS, how="anti"), truth.join(scores, IDS, how="left")
