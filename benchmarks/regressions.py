"""The case-control regressions: beside the screen, and beside scikit-learn and statsmodels.

The libraries get the very design matrices that surveil builds, and both sides get one thread.
"""

import time
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np
from scipy import sparse
from sklearn.linear_model import LogisticRegression
from statsmodels.duration.hazard_regression import PHReg
from threadpoolctl import threadpool_limits

from benchmarks.harness import SCREEN, Bench, Figure
from surveil.designs.blocks import Block
from surveil.designs.case_control.regression import models
from surveil.designs.case_control.regression.plan import make_plan
from surveil.designs.case_control.regression.regressions import Regressions
from surveil.designs.case_control.regression.subjects import Subjects, indicators, join
from surveil.designs.case_control.screen import build_indexes
from surveil.designs.day_index import look_up
from surveil.designs.matching import matched_sets
from surveil.inspection import prepared_job
from surveil.settings import read_settings
from surveil.stats.conditional_logistic import fit_sets
from surveil.stats.penalised_logistic import Prior, posterior_mode

PLAIN_CLR = ("USE REGRESSIONS=1", "CLR=1")
READY_STUDY = Path(__file__).parents[1] / "params" / "regression"
COVARIATES = (
    *(f"BLR {name}=1" for name in ("DRGS COUNTS", "CNDS COUNTS", "VISTS COUNTS", "CHA INDEX")),
    f"CHARLSON CONCEPTS={READY_STUDY / 'CharlsonConcepts.txt'}",
    f"CHARLSON SCORING={READY_STUDY / 'CharlsonScoring.txt'}",
)
CONDITION, DRUGS = 4001002, 1000  # of middling frequency; drug 2 has an effect on it
# scikit-learn penalises every column, but an intercept scaled up this much does not feel it.
FREE = {"normal": 1e3, "laplace": 1e6}
SAME_OPTIMUM = 1e-4  # in every coefficient


def figures(bench: Bench) -> Iterator[Figure]:
    bench.warm_up(*PLAIN_CLR)
    run = partial(bench.run, bench.workload(), *PLAIN_CLR)
    yield bench.beside_screen("Conditional logistic regression, all pairs", run, most=3)
    yield from beside_libraries(bench.workload("--visits"))


def beside_libraries(data: Path) -> Iterator[Figure]:
    subjects = subjects_in(data)
    exposed = indicators(subjects.drug_counts, subjects.drugs, DRUGS)
    with threadpool_limits(1), warnings.catch_warnings(action="ignore"):
        design = models.bayesian_design(subjects, exposed, 0)
        yield bayesian(design, "normal", "newton-cholesky", "newton-cg")
        yield bayesian(design, "laplace", "liblinear")
        yield from conditional(subjects, exposed)


def subjects_in(data: Path) -> Subjects:
    settings = read_settings(SCREEN, ["USE REGRESSIONS=1", "BLR=1", *COVARIATES])
    with prepared_job(settings, str(data), None) as (job, notes):
        block = Block(job.targets.drugs, job.population.conditions([CONDITION]), np.zeros(0, int))
        regressions = Regressions(job, block, make_plan(job, notes))
        for split in job.population.splits():
            pool, exposure = build_indexes(job, block, split)
            regressions.add_split(split, pool)
            for sets in matched_sets(job, block, split, pool, risk_set=False):
                regressions.add_sets(sets, look_up(exposure, sets.person, sets.day))
        return join(regressions.subjects[0])


def bayesian(design: models.BayesianDesign, shape: str, *solvers: str) -> Figure:
    """Beside the fastest of those solvers that reaches the same optimum."""
    matrix, is_case, cells, _ = design
    prior = Prior.of(shape, 1)
    ours, seconds = timed(lambda: posterior_mode(matrix, is_case, cells, prior).coefficients, 3)
    intercepts = sparse.csc_array(
        (np.full(is_case.size, FREE[shape]), np.arange(is_case.size), cells)
    )
    whole = sparse.hstack((matrix, intercepts), format="csr")
    whole.indices, whole.indptr = whole.indices.astype(np.int32), whole.indptr.astype(np.int32)
    rivals = []
    for solver in solvers:
        model = LogisticRegression(
            C=1 / (prior.precision + prior.rate),
            l1_ratio=int(shape == "laplace"),
            fit_intercept=False,
            solver=solver,
            tol=1e-8,
            random_state=1,
        )
        theirs, taken = timed(lambda model=model: model.fit(whole, is_case).coef_[0, : ours.size])
        gap = np.abs(ours - theirs).max()
        rivals.append((gap > SAME_OPTIMUM, taken, f"scikit-learn's {solver}", gap))
    what = f"Bayesian regression, {shape} prior, {is_case.size:,} subjects, {ours.size:,} terms"
    return ahead(what, seconds, *min(rivals)[1:])


def conditional(subjects: Subjects, exposed: sparse.csc_array) -> Iterator[Figure]:
    """Cox's partial likelihood within sets is the fastest way to this model in statsmodels."""
    design = np.column_stack((subjects.covariates, exposed[:, [2]].toarray()))
    sets = np.append(np.flatnonzero(subjects.is_case), len(design))
    times, strata = np.ones(len(design)), np.cumsum(subjects.is_case)
    theirs, taken = timed(
        lambda: PHReg(times, design, subjects.is_case, strata=strata).fit().params
    )
    what = f"Conditional regression, four covariates, {sets.size - 1:,} sets"
    ours, seconds = timed(lambda: fit_sets(design, sets).coefficients, 3)
    yield ahead(f"{what}, one drug", seconds, taken, "statsmodels", np.abs(ours - theirs).max())
    terms, seconds = timed(lambda: models.conditional(subjects, exposed)[1], 3)
    gap = np.abs(terms.coefficients[2] - theirs).max()
    yield ahead(f"{what}, all {DRUGS:,} drugs", seconds, taken, "statsmodels, for one,", gap)


def timed(fit: Callable, repeats: int = 1) -> tuple:
    """The result, and the median CPU time, which leaves out a first run's compiling."""
    seconds = []
    for _ in range(repeats):
        began = time.process_time()
        result = fit()
        seconds.append(time.process_time() - began)
    return result, float(np.median(seconds))


def ahead(what: str, ours: float, theirs: float, rival: str, gap: float) -> Figure:
    return Figure(
        what,
        f"{ours:.3f} s; {rival} {theirs:.3f} s; ratio {ours / theirs:.4f};"
        f" coefficients within {gap:.0e}",
        f"below 1, within {SAME_OPTIMUM:.0e}",
        bool(ours < theirs and gap < SAME_OPTIMUM),
    )
