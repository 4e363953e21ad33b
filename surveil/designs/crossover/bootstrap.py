"""Percentile intervals, from resampling matched sets."""

from collections.abc import Callable

import numpy as np

from surveil.designs.blocks import Block
from surveil.designs.comparators import Comparison
from surveil.designs.contract import Job
from surveil.designs.crossover.patterns import NO_COMPARATOR, Observed
from surveil.files import digest
from surveil.splits import Array
from surveil.stats.two_drugs import Patterns

DRAWS_AT_ONCE = 2_000_000
TAIL = 0.025


def percentile_limits(
    job: Job,
    block: Block,
    comparison: Comparison,
    observed: Observed,
    cases: Array,
    score: Callable[[Array, Patterns], Array],
    wanted: Array,
) -> Array:
    """(2, the comparison's conditions), NaN where not `wanted`. `cases` is the block's."""
    limits = np.full((2, comparison.conditions.size), np.nan)
    drugs = job.population.drug_ids[[drug for drug in comparison[:2] if drug != NO_COMPARATOR]]
    for at in np.flatnonzero(wanted).tolist():
        condition = comparison.conditions[at]
        condition_id = int(job.population.condition_ids[block.conditions[condition]])
        seed = int(digest(job.settings.run.seed, drugs.tolist(), condition_id), 16)
        counts = _resample(observed, at, cases[condition], job.settings.bootstrap.samples, seed)
        limits[:, at] = _percentiles(score(counts, observed.patterns))
    return limits


def _resample(observed: Observed, condition: int, sets: int, samples: int, seed: int) -> Array:
    """Drawing sets with replacement is a multinomial draw over their kinds."""
    from scipy.sparse import csr_array

    rows = slice(*np.searchsorted(observed.condition, [condition, condition + 1]))
    _, first, kind = np.unique(observed.kind[rows], return_index=True, return_inverse=True)
    exposed = observed.sets[rows][first]
    chances = np.r_[exposed, sets - exposed.sum()] / sets
    shape = observed.counts.shape[1:]
    members = csr_array(
        (np.ones(kind.size), (kind, observed.column[rows])), (chances.size, shape[0] * shape[1])
    )
    rng, step = np.random.default_rng(seed), max(DRAWS_AT_ONCE // chances.size, 1)
    counts = [
        rng.multinomial(sets, chances, min(step, samples - done)) @ members
        for done in range(0, samples, step)
    ]
    return np.ascontiguousarray(np.concatenate(counts)).reshape(samples, *shape)


def _percentiles(scores: Array) -> tuple[float, float]:
    """A resample with no estimate counts against both limits: leaving it out would narrow them."""
    missing = np.isnan(scores)
    lower = np.quantile(np.where(missing, 0, scores), TAIL, method="lower")
    return float(lower), float(
        np.quantile(np.where(missing, np.inf, scores), 1 - TAIL, method="higher")
    )
