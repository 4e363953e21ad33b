"""The case series: every pair, one pair beside statsmodels, and a grid of pairs with splines."""

import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

from benchmarks.harness import SCREEN, Bench, Figure
from surveil.designs.sccs.adjusted import CaseSeries
from surveil.designs.sccs.cases import cases_of, gather_cases
from surveil.designs.sccs.plan import make_plan
from surveil.designs.sccs.tally import tally
from surveil.inspection import prepared_job
from surveil.settings import read_settings
from surveil.simulation.tables import CONDITION_BASE, DRUG_BASE
from surveil.stats.conditional_poisson import IntervalModel, estimate_windows

PLAIN = ("METHOD=sccs",)
SPLINES = (*PLAIN, "AGE KNOTS=5", "SEASON KNOTS=5")
CASES = 6500


def figures(bench: Bench) -> Iterator[Figure]:
    data = bench.workload()
    bench.warm_up(*PLAIN)
    yield bench.beside_screen("SCCS, all pairs", lambda: bench.run(data, *PLAIN), 5, 4)
    yield one_pair(data)
    with tempfile.TemporaryDirectory() as scratch:
        # Evenly from the commonest to the rarest.
        drugs, conditions = Path(scratch, "drugs.txt"), Path(scratch, "conditions.txt")
        drugs.write_text("\n".join(str(DRUG_BASE + n) for n in range(5, 1000, 10)))
        conditions.write_text("\n".join(str(CONDITION_BASE + n) for n in range(10, 2000, 20)))
        lists = f"DRUGS OF INTEREST={drugs}", f"CONDITIONS OF INTEREST={conditions}"
        timing = bench.run(data, *SPLINES, *lists)
    yield Figure("SCCS with age and season splines, 100 drugs by 100 conditions", str(timing))


def one_pair(data: Path) -> Figure:
    """Our time includes cutting the intervals, and profile limits. Theirs is the fit alone."""
    with prepared_job(read_settings(SCREEN, SPLINES), str(data), None) as (job, _):
        plan, drugs = make_plan(job), job.population.drugs([DRUG_BASE + 2])
        onsets = job.population.onset_counts
        near = np.flatnonzero((onsets >= CASES) & (onsets < 1.5 * CASES)).astype(np.int32)
        parts, census = gather_cases(plan, near, np.zeros(0, np.int32), plan.eras_needed(drugs))
    at = int(np.abs(census.attrition[-1] - CASES).argmin())
    cases = cases_of(parts, at)
    cases, drug = cases._replace(condition=0 * cases.condition), int(drugs[0])

    def ours() -> float:
        series, counts = CaseSeries(plan, cases, near[at]), tally(plan, [cases], drugs, 1).counts
        model = series.fit(series.windows_of(drug), 1, [drug])
        return float(estimate_windows(model.likelihood, model.fit, counts, True).score[0, 0])

    ours()  # compiles
    series = CaseSeries(plan, cases, near[at])
    model = series.timeline.model(cases, series.windows_of(drug), 1)
    seconds, ratio = timed(ours)
    their_seconds, their_ratio = timed(statsmodels_fit(model))
    return Figure(
        f"SCCS with splines, one pair: {census.attrition[-1, at]:,} cases,"
        f" {model.intervals.weight.size:,} intervals",
        f"{seconds:.2f} s for {ratio:.4f}; statsmodels {their_seconds:.1f} s for"
        f" {their_ratio:.4f}; {their_seconds / seconds:.0f} times faster",
        "at least 10 times, with the same estimate",
        their_seconds >= 10 * seconds and abs(ratio / their_ratio - 1) < 1e-3,
    )


def statsmodels_fit(model: IntervalModel) -> Callable[[], float]:
    from statsmodels.discrete.conditional_models import ConditionalPoisson

    rows = model.intervals
    design = np.column_stack(
        (np.diff(rows.term_offsets), model.ages[rows.age], model.months[rows.month])
    )
    strata = np.repeat(np.arange(rows.offsets.size - 1), np.diff(rows.offsets))
    theirs = ConditionalPoisson(rows.events, design, groups=strata, offset=np.log(rows.weight))
    # Its other methods stop short of the maximum.
    return lambda: float(np.exp(theirs.fit(method="newton").params[0]))


def timed(function: Callable[[], float]) -> tuple[float, float]:
    began = time.perf_counter()
    result = function()
    return time.perf_counter() - began, result
