"""Scoring one block of pairs, a batch of conditions at a time."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import polars as pl

from surveil.designs.blocks import Block, attrition_rows, reported, score_rows
from surveil.designs.comparators import comparator_table, comparisons
from surveil.designs.contract import Job, Tables
from surveil.designs.sccs.cases import STEPS, Census, gather_cases
from surveil.designs.sccs.comparisons import compare
from surveil.designs.sccs.diagnostics import Diagnostics, EventTimes
from surveil.designs.sccs.fitting import Fitted, fit_adjusted, fit_plain, is_plain
from surveil.designs.sccs.plan import Plan, window_names
from surveil.designs.sccs.tally import Tally, tally
from surveil.splits import Array
from surveil.stats.case_series_diagnostics import minimum_detectable_ratio
from surveil.stats.estimates import Estimates, Status

ONSETS_PER_BATCH = 600_000
CONDITIONS_PER_BATCH = 500


def score_block(plan: Plan, job: Job, block: Block) -> Tables:
    batches = [_score_batch(plan, batch) for batch in _batches(job, block)]
    names = dict.fromkeys(name for tables in batches for name in tables)
    tables = {name: pl.concat([each[name] for each in batches if name in each]) for name in names}
    # Batches are in order of condition already.
    return {
        name: rows if name == "attrition" else rows.sort("drug_concept_id", maintain_order=True)
        for name, rows in tables.items()
    }


def _batches(job: Job, block: Block) -> Iterator[Block]:
    """Memory follows a batch, since a block may hold any number of cases."""
    work = job.population.onset_counts[block.conditions] + ONSETS_PER_BATCH // CONDITIONS_PER_BATCH
    batch = (
        (np.cumsum(work) - work) * math.ceil(work.sum() / ONSETS_PER_BATCH) // max(work.sum(), 1)
    )
    for conditions in np.split(block.conditions, np.flatnonzero(np.diff(batch)) + 1):
        yield replace(block, conditions=conditions)


def _score_batch(plan: Plan, block: Block) -> Tables:
    job = plan.job
    compared = comparisons(job, block)
    needed = plan.eras_needed([*block.drugs.tolist(), *(each.comparator for each in compared)])
    parts, census = gather_cases(plan, block.conditions, block.indications, needed)
    counted = tally(plan, parts, block.drugs, block.conditions.size)
    seen = counted.exposed_cases.reshape(block.conditions.size, block.drugs.size) > 0
    drug, condition = reported(job, block, seen.T)
    pairs = condition * block.drugs.size + drug

    times = EventTimes(job.population, block.conditions.size)
    fit = fit_plain if is_plain(job.settings) else fit_adjusted
    fitted = fit(plan, block, parts, counted, pairs, times)
    tables = {
        "scores": _rows(job, block, pairs, counted, census, fitted, times),
        "attrition": attrition_rows(job, block, **dict(zip(STEPS, census.attrition, strict=True))),
    }
    if fitted.coefficients is not None:
        tables["Coefficients"] = fitted.coefficients
    return tables | comparator_table(compare(plan, block, parts, compared))


def _rows(
    job: Job,
    block: Block,
    pairs: Array,
    counted: Tally,
    census: Census,
    fitted: Fitted,
    times: EventTimes,
) -> pl.DataFrame:
    """A row for each pair and window."""
    names = window_names(job.settings)
    pair = np.repeat(pairs, len(names))
    condition, drug = np.divmod(pair, max(block.drugs.size, 1))
    cases = census.attrition[-1][condition]
    estimates = Estimates(*(field.ravel() for field in fitted.estimates))
    estimates.status[cases == 0] = Status.NO_CASES
    diagnostics = _diagnose(job, pairs, condition, counted, census, fitted.estimates, times)
    return score_rows(
        job,
        block.drugs[drug],
        block.conditions[condition],
        estimates,
        window=pl.Series(names).gather(np.tile(np.arange(len(names)), pairs.size)),
        exposed_events=counted.counts.exposed_events[pairs].ravel(),
        unexposed_events=counted.unexposed_events[pair],
        exposed_cases=counted.exposed_cases[pair],
        cases=cases,
        exposed_days=counted.counts.exposed_days[pairs].ravel(),
        unexposed_days=counted.unexposed_days[pair],
        **diagnostics.columns(job.settings.sccs),
        **{name: column.gather(condition) for name, column in fitted.by_condition.items()},
    )


def _diagnose(
    job: Job,
    pairs: Array,
    condition: Array,
    counted: Tally,
    census: Census,
    estimates: Estimates,
    times: EventTimes,
) -> Diagnostics:
    settings, windows = job.settings.sccs, estimates.score.shape[1]
    share = counted.counts.exposed_days[pairs] / np.maximum(counted.days[pairs, None], 1)
    pre = estimates.ci_lower[:, -1], estimates.ci_upper[:, -1]
    if not settings.pre_exposure_days:
        pre = (np.full(pairs.size, np.nan),) * 2
    by_condition = (
        *times.end_of_observation()[:3],
        *times.stability(settings.stability_limit),
        census.attrition[-1] / max(census.eligible_persons, 1),
    )
    return Diagnostics(
        minimum_detectable_ratio(share, counted.events[pairs, None]).ravel(),
        *(np.repeat(column, windows) for column in (*pre, counted.gain_p[pairs])),
        *(column[condition] for column in by_condition),
    )
