"""A drug against its active comparator, window by window (Schultze and others, 2024)."""

from collections.abc import Sequence
from itertools import product

import numpy as np
import polars as pl

from surveil.designs.blocks import Block
from surveil.designs.comparators import Approach, Comparison, comparator_rows
from surveil.designs.sccs.adjusted import CaseSeries
from surveil.designs.sccs.cases import Cases
from surveil.designs.sccs.fitting import each_series, no_estimates
from surveil.designs.sccs.plan import Plan, window_names
from surveil.designs.sccs.tally import tally
from surveil.designs.sccs.timeline import stack
from surveil.designs.time_at_risk import overlap
from surveil.splits import Array, Spans
from surveil.stats.conditional_poisson import Counts, estimate_windows
from surveil.stats.estimates import Estimates, Status
from surveil.stats.ratios import simple_ratio, wald

APPROACHES: tuple[Approach, ...] = ("simple-ratio", "joint-ratio", "nested")
# By window: the ratio's fields, then the drug's own score and the comparator's.
Result = tuple[Array, ...]


def compare(
    plan: Plan, block: Block, parts: Sequence[Cases], compared: Sequence[Comparison]
) -> list[pl.DataFrame]:
    names = window_names(plan.job.settings)
    results = [_no_results(each.conditions.size, len(names)) for each in compared]
    wanted = {condition for each in compared for condition in each.conditions.tolist()}
    for condition, series in enumerate(each_series(plan, block, parts, wanted)):
        for comparison, tables in zip(compared, results, strict=True):
            if series is None or condition not in comparison.conditions:
                continue
            found = _compare(series, comparison.drug, comparison.comparator)
            for table, result in zip(tables, found, strict=False):
                for field, value in zip(table, result, strict=True):
                    field[comparison.conditions == condition] = value
    return [
        comparator_rows(
            plan.job,
            block,
            comparison,
            approach,
            Estimates(*(field[:, window] for field in fields)),
            drug_score[:, window],
            comparator_score[:, window],
            name,
        )
        for comparison, tables in zip(compared, results, strict=True)
        for approach, (*fields, drug_score, comparator_score) in zip(
            APPROACHES, tables, strict=True
        )
        for window, name in enumerate(names)
    ]


def _no_results(conditions: int, windows: int) -> list[Result]:
    shape = conditions, windows
    return [
        (*no_estimates(shape, Status.NO_CASES), *np.full((2, *shape), np.nan)) for _ in APPROACHES
    ]


def _compare(series: CaseSeries, drug: int, comparator: int) -> list[Result]:
    """A result for each approach, or none when no case is left."""
    plan, cases = series.plan, series.cases
    if plan.job.settings.comparators.exclude_users_of_both:
        one, two = (cases.person[series.windows_of(each).person()] for each in (drug, comparator))
        cases = cases.take(np.flatnonzero(~np.isin(cases.person, np.intersect1d(one, two))))
        if not cases.size:
            return []
        series = CaseSeries(plan, cases, series.condition)
    own, other = series.windows_of(drug), series.windows_of(comparator)
    alone = _alone(series, drug, own), _alone(series, comparator, other)
    simple = simple_ratio(*alone)
    windows = simple.status.size
    # A term for either drug and one more for the drug of interest, whose estimate is the ratio.
    terms = [(own, 0), (own, windows), (other, windows)]
    both = [
        overlap(own.where(own.concept == j), other.where(other.concept == k))
        for j, k in product(range(windows), repeat=2)
    ]
    both = [days._replace(concept=0 * days.concept) for days in both if days.start.size]
    levels = [(days, 2 * windows + level) for level, days in enumerate(both)]
    return [
        (*simple, alone[0].score, alone[1].score),
        _together(series, stack(*terms), 2 * windows, [drug, comparator], simple),
        _together(
            series, stack(*terms, *levels), 2 * windows + len(levels), [drug, comparator], simple
        ),
    ]


def _alone(series: CaseSeries, drug: int, days: Spans) -> Estimates:
    cases = series.cases._replace(condition=0 * series.cases.condition)
    counts: Counts = tally(series.plan, [cases], np.array([drug]), 1).counts
    model = series.fit(days, counts.exposed_events.size, [drug])
    return Estimates(*(x[0] for x in estimate_windows(model.likelihood, model.fit, counts, False)))


def _together(
    series: CaseSeries, indicators: Spans, count: int, drugs: list[int], simple: Estimates
) -> Result:
    windows = simple.status.size
    fit = series.fit(indicators, count, drugs).fit
    se = fit.standard_errors()[0, : 2 * windows].reshape(2, -1)
    ratio, either = fit.coefficients[0, : 2 * windows].reshape(2, -1)
    failure = Status.SEPARATION if fit.converged[0] else Status.NOT_CONVERGED
    reason = np.where(simple.status == Status.OK, failure, simple.status)
    estimates = wald(ratio, se[0], np.where(np.isfinite(se[0]), Status.OK, reason))
    comparator_score = np.exp(np.where(np.isfinite(se[1]), either, np.nan))
    return (*estimates, estimates.score * comparator_score, comparator_score)
