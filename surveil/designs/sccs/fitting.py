"""The estimates of a batch's pairs: all at once for the plain model, or else one by one."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import polars as pl

from surveil.designs.blocks import Block
from surveil.designs.sccs.adjusted import CaseSeries, Model
from surveil.designs.sccs.cases import Cases, cases_of
from surveil.designs.sccs.diagnostics import EventTimes
from surveil.designs.sccs.plan import Plan, window_names
from surveil.designs.sccs.tally import Tally
from surveil.designs.sccs.timeline import varies_with_time
from surveil.settings import Settings
from surveil.splits import Array
from surveil.stats.censoring import PARAMETERS
from surveil.stats.conditional_poisson import Counts, estimate_shares, estimate_windows
from surveil.stats.estimates import Estimates, Status

COEFFICIENTS = pl.Schema(
    {
        "drug_concept_id": pl.Int64,
        "condition_concept_id": pl.Int64,
        "term": pl.String,
        "coefficient": pl.Float64,
        "se": pl.Float64,
    }
)
Term = tuple[str, float, float]  # a name, a coefficient and its standard error


class Fitted(NamedTuple):
    estimates: Estimates  # each field is (pairs, windows)
    coefficients: pl.DataFrame | None  # for pairs of interest
    by_condition: dict[str, pl.Series]  # further columns


def is_plain(settings: Settings) -> bool:
    """Whether each day is in at most one window, and nothing else is in the model."""
    sccs = settings.sccs
    return not (sccs.windows_multiply or varies_with_time(sccs) or sccs.adjust_for)


def fit_plain(
    plan: Plan,
    block: Block,
    parts: Sequence[Cases],
    counted: Tally,
    pairs: Array,
    times: EventTimes,
) -> Fitted:
    settings = plan.job.settings
    for cases in parts:
        times.add(cases)
    counts = Counts(*(column[pairs] for column in counted.counts))
    profile = settings.sccs.intervals == "profile"
    estimates = estimate_shares(counted.shares.only(pairs), counts, profile)
    terms = _window_terms(settings, estimates) if plan.job.targets.named else None
    return Fitted(estimates, _coefficients(plan, block, pairs, terms), {})


def fit_adjusted(
    plan: Plan,
    block: Block,
    parts: Sequence[Cases],
    counted: Tally,
    pairs: Array,
    times: EventTimes,
) -> Fitted:
    settings, named = plan.job.settings, plan.job.targets.named
    estimates = no_estimates((pairs.size, len(window_names(settings))), Status.NO_EXPOSED_SUBJECTS)
    others: dict[int, list[Term]] = {}
    variances, mixtures = [], []
    condition_of, drug_of = np.divmod(pairs, max(block.drugs.size, 1))
    for condition, series in enumerate(each_series(plan, block, parts, set(condition_of.tolist()))):
        variances.append(series and series.prior_variance)
        mixtures.append(series and series.timeline.mixture and series.timeline.mixture.model)
        if series is None:
            continue
        if varies_with_time(settings.sccs):
            times.add_fitted(series)
        else:
            times.add(series.cases)
        for row in np.flatnonzero((condition_of == condition) & (counted.exposed_cases[pairs] > 0)):
            drug, pair = int(block.drugs[drug_of[row]]), pairs[row]
            counts = Counts(*(column[pair, None] for column in counted.counts))
            model = series.fit(series.windows_of(drug), counts.exposed_events.size, [drug])
            found = estimate_windows(
                model.likelihood, model.fit, counts, settings.sccs.intervals == "profile"
            )
            for field, value in zip(estimates, found, strict=True):
                field[row] = value[0]
            others[int(row)] = _other_terms(series, model, drug) if named else []
    columns = {}
    if settings.sccs.prior != "none":
        columns["prior_variance"] = pl.Series(variances, dtype=pl.Float64)
    if settings.sccs.event_dependent:
        columns["censoring_model"] = pl.Series(mixtures, dtype=pl.String)
    terms = None
    if named:
        terms = [
            own + others.get(row, []) for row, own in enumerate(_window_terms(settings, estimates))
        ]
    return Fitted(estimates, _coefficients(plan, block, pairs, terms), columns)


def each_series(
    plan: Plan, block: Block, parts: Sequence[Cases], wanted: set[int]
) -> Iterator[CaseSeries | None]:
    """One for each of the block's conditions that is wanted and has cases."""
    for at, condition in enumerate(block.conditions.tolist()):
        cases = cases_of(parts, at) if at in wanted else None
        yield CaseSeries(plan, cases, condition) if cases and cases.size else None


def no_estimates(shape: tuple[int, int], status: Status) -> Estimates:
    return Estimates._make([*np.full((5, *shape), np.nan), np.full(shape, status, np.uint8)])


def _window_terms(settings: Settings, estimates: Estimates) -> list[list[Term]]:
    names = window_names(settings)
    coefficients = np.log(np.where(estimates.status == Status.OK, estimates.score, np.nan))
    rows = zip(coefficients.tolist(), estimates.se_log_score.tolist(), strict=True)
    return [list(zip(names, *row, strict=True)) for row in rows]


def _other_terms(series: CaseSeries, model: Model, drug: int) -> list[Term]:
    """A shrunk term has no standard error, and one without a finite estimate has neither."""
    plan, others = series.plan, series.other_terms()
    windows = len(window_names(plan.job.settings))
    coefficients, se = np.zeros((2, windows + len(others)))
    se[model.terms] = model.fit.standard_errors()[0]
    coefficients[model.terms] = model.fit.coefficients[0]
    own, terms = plan.members([drug]), []
    for at, (other, name) in enumerate(others, windows):
        if other >= 0 and plan.members([other]) <= own:
            continue
        if other >= 0 and series.prior_variance and model.fit.converged[0]:
            terms.append((name, coefficients[at], np.nan))
        else:
            terms.append((name, coefficients[at], se[at]) if se[at] > 0 else (name, np.nan, np.nan))
    if mixture := series.timeline.mixture:
        parameters = zip(PARAMETERS, mixture.parameters, strict=True)
        terms += [(f"censoring {name}", value, np.nan) for name, value in parameters]
    return terms


def _coefficients(
    plan: Plan, block: Block, pairs: Array, terms: list[list[Term]] | None
) -> pl.DataFrame | None:
    if terms is None:
        return None
    population = plan.job.population
    condition, drug = np.divmod(pairs, max(block.drugs.size, 1))
    drug_ids = population.drug_ids[block.drugs[drug]].tolist()
    condition_ids = population.condition_ids[block.conditions[condition]].tolist()
    rows = [
        (*pair, *term)
        for *pair, own in zip(drug_ids, condition_ids, terms, strict=True)
        for term in own
    ]
    return pl.DataFrame(rows, schema=COEFFICIENTS, orient="row").fill_nan(None)
