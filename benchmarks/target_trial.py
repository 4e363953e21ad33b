"""A per-protocol analysis of the paper's size, and the same analysis in statsmodels.

`python -m benchmarks.target_trial TABLE ANSWER SOLVER` is the statsmodels side.
"""

import gc
import json
import math
import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import polars as pl

from benchmarks.harness import Bench, Figure, measure

PAPER_PERSONS, SMALL_PERSONS, MONTHS = 750_000, 10_000, 72
PERSONS_PER_FILE = 10_000
FLAGS = [f"flag{number}" for number in range(8)]
TIME_VARYING = ["bmi", "ldl", "hdl", "months_since_ldl", "months_since_hdl", *FLAGS]
BASELINE = ["age", "female", *TIME_VARYING]
PARAMETERS = f"""METHOD: target-trial
PERSON PERIOD TABLE: periods
ESTIMAND: per-protocol
FOLLOW-UP PERIODS: {MONTHS}
BASELINE COVARIATES: {", ".join(BASELINE)}
TIME-VARYING COVARIATES: {", ".join(TIME_VARYING)}
OUTPUTS: parquet
"""


def figures(bench: Bench) -> Iterator[Figure]:
    # The default solver needs 8 kB a row. Newton's method, started well, needs a fraction of that.
    yield beside_statsmodels(bench, SMALL_PERSONS, "irls")
    yield beside_statsmodels(bench, 3 * SMALL_PERSONS, "newton")
    yield at_the_papers_size(bench)


def beside_statsmodels(bench: Bench, persons: int, solver: str) -> Figure:
    data, answer = workload(bench, persons), bench.folder / "statsmodels.json"
    rival = sys.executable, "-m", "benchmarks.target_trial", data / "periods", answer, solver
    ours, theirs = bench.in_turns(
        lambda: bench.run(data, params=data / "parameters.txt"), lambda: measure(*rival)
    )
    (score,) = pl.read_parquet(bench.out / "TTE_*.parquet").to_dicts()
    for name, value in json.loads(answer.read_text()).items():
        if not math.isclose(score[name], value, rel_tol=1e-4):
            raise RuntimeError(f"{name} is {score[name]}, but statsmodels has {value}")
    ratio = theirs.seconds / ours.seconds
    return Figure(
        f"Target trial, per-protocol, {persons:,} persons, beside statsmodels ({solver})",
        f"{ours}; statsmodels {theirs}, with the same answer; {ratio:.1f} times faster",
        "at least 5 times",
        ratio >= 5,
    )


def at_the_papers_size(bench: Bench) -> Figure:
    data = workload(bench, PAPER_PERSONS)
    timing = bench.run(data, params=data / "parameters.txt")
    (score,) = pl.read_parquet(bench.out / "TTE_*.parquet").to_dicts()
    return Figure(
        f"Target trial, per-protocol, {PAPER_PERSONS:,} persons, {MONTHS} months, 15 covariates",
        f"{timing}; {score['person_periods']:,} person-months on protocol",
        "under 4 GB",
        timing.gigabytes < 4 and score["status"] == "ok",
    )


def workload(bench: Bench, persons: int) -> Path:
    folder = bench.folder / f"{persons}-person-periods"
    if not (folder / "parameters.txt").exists():
        (folder / "periods").mkdir(parents=True, exist_ok=True)
        for first in range(0, persons, PERSONS_PER_FILE):
            person_periods(first).write_parquet(folder / "periods" / f"part-{first}.parquet")
        (folder / "parameters.txt").write_text(PARAMETERS)
    return folder


def person_periods(first_id: int) -> pl.DataFrame:
    """Nobody is lost, so that all but the cases have every month."""
    rng, shape = np.random.default_rng(first_id), (PERSONS_PER_FILE, MONTHS)
    month, each = np.arange(MONTHS), (PERSONS_PER_FILE, 1)

    def chance() -> np.ndarray:
        return rng.random(shape, np.float32)

    def tests(mean: float, spread: float) -> tuple[np.ndarray, np.ndarray]:
        taken = np.maximum.accumulate(np.where(chance() < 0.08, month, 0), axis=1)
        values = rng.normal(mean, spread, each) + spread * (chance() - 0.5)
        before = rng.integers(0, 12, each) * (taken == 0)
        return np.take_along_axis(values.round(1), taken, axis=1), month - taken + before

    columns = {"age": rng.integers(30, 90, each), "female": rng.integers(0, 2, each)}
    columns["bmi"] = tests(28, 5)[0]
    columns["ldl"], columns["months_since_ldl"] = tests(3.3, 0.8)
    columns["hdl"], columns["months_since_hdl"] = tests(1.4, 0.4)
    for flag in FLAGS:
        columns[flag] = (month >= rng.geometric(0.003, each)) | (rng.random(each) < 0.1)
    risk = np.exp(0.02 * (columns["age"] - 60) + 0.4 * (columns["ldl"] - 3.3) + columns["flag0"])
    starts, stops = chance() < risk * np.where(month, 0.002, 0.03), chance() < 0.01 / risk
    treatment = starts.copy()
    for at in month[1:]:
        treatment[:, at] = np.where(treatment[:, at - 1], ~stops[:, at], starts[:, at])
    outcome = chance() < 0.00007 * risk
    columns |= {
        "id": first_id + np.arange(PERSONS_PER_FILE)[:, None],
        "period": month,
        "eligible": month == 0,
        "treatment": treatment,
        "outcome": outcome,
    }
    followed = np.cumsum(outcome, axis=1) - outcome == 0
    table = pl.DataFrame({name: np.broadcast_to(x, shape)[followed] for name, x in columns.items()})
    return table.cast({pl.Boolean: pl.Int8})


def with_statsmodels(table: Path, solver: str) -> dict[str, float]:
    """The same weights, hazard ratio and risks."""
    import statsmodels.api as sm

    def fit(outcome: pl.Series, terms: np.ndarray, weights: np.ndarray | None = None, **more):
        gc.collect()  # earlier models hold their design matrices in cycles
        model = sm.GLM(outcome.to_numpy(), terms, sm.families.Binomial(), var_weights=weights)
        if solver == "newton":
            start = np.where(
                (terms == 1).all(axis=0), np.log(outcome.mean() / (1 - outcome.mean())), 0
            )
            more |= {"method": "newton", "max_start_irls": 0, "start_params": start}
        return model.fit(**more)

    treatment, time = pl.col("treatment"), pl.col("period")
    shared = [pl.lit(1), time, (time**2).alias("square"), pl.col("^.*_0$")]
    rows = pl.read_parquet(table).with_columns(
        pl.col(BASELINE).first().over("id").name.suffix("_0"),
        arm=treatment.first().over("id"),
        previous=treatment.shift(fill_value=0).over("id"),
    )
    chance = np.empty(len(rows))
    for previous in (0, 1):
        some = rows.filter(previous=previous)
        treated = fit(some["treatment"], some.select(*shared, *TIME_VARYING).to_numpy()).mu
        chance[rows["previous"] == previous] = np.where(some["treatment"], treated, 1 - treated)
    rows = rows.with_columns(chance=chance).with_columns(
        weight=1 / pl.col("chance").cum_prod().over("id")
    )
    rows = rows.filter((treatment != pl.col("arm")).cum_sum().over("id") == 0)
    weights = rows["weight"].to_numpy()
    weights = np.minimum(weights, np.percentile(weights, 99, method="inverted_cdf"))
    clustered = {"cov_type": "cluster", "cov_kwds": {"groups": rows["id"].to_numpy()}}
    effect = fit(rows["outcome"], rows.select("arm", *shared).to_numpy(), weights, **clustered)

    terms = ["arm", (pl.col("arm") * time).alias("product"), *shared]
    curves = fit(rows["outcome"], rows.select(terms).to_numpy(), weights)
    everybody = rows.filter(period=0).with_columns(period=pl.int_ranges(MONTHS)).explode("period")
    risks = []
    for arm in (0, 1):
        hazards = curves.predict(everybody.with_columns(arm=arm).select(terms).to_numpy())
        risks.append(1 - (1 - hazards.reshape(-1, MONTHS)).prod(axis=1).mean())
    return {
        "score": math.exp(effect.params[0]),
        "se_log_score": effect.bse[0],
        "risk_untreated": risks[0],
        "risk_treated": risks[1],
    }


if __name__ == "__main__":
    Path(sys.argv[2]).write_text(json.dumps(with_statsmodels(Path(sys.argv[1]), sys.argv[3])))
