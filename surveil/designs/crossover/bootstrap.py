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

COLUMNS = ("bootstrap_lower", "bootstrap_upper")
DRAWS_AT_ONCE = 2_000_000
TAIL = 0.025


def intervals(
    job: Job,
    block: Block,
    comparison: Comparison,
    observed: Observed,
    cases: Array,
    score: Callable[[Array, Patterns], Array],
    wanted: Array,
) -> dict[str, Array]:
    """COLUMNS for the comparison's conditions, NaN where not `wanted`. `cases` is the block's."""
    limits = np.full((2, comparison.conditions.size), np.nan)
    drugs = [drug for drug in comparison[:2] if drug != NO_COMPARATOR]
    for at in np.flatnonzero(wanted).tolist():
        condition = comparison.conditions[at]
        pair = job.population.drug_ids[drugs].tolist()
        pair.append(int(job.population.condition_ids[block.conditions[condition]]))
        rng = np.random.default_rng(int(digest(job.settings.run.seed, pair), 16))
        counts = _resample(observed, at, cases[condition], job.settings.bootstrap.samples, rng)
        limits[:, at] = _percentiles(score(counts, observed.patterns))
    return dict(zip(COLUMNS, np.where(np.isfinite(limits), limits, np.nan), strict=True))


def _resample(
    observed: Observed, condition: int, sets: int, samples: int, rng: np.random.Generator
) -> Array:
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
    step = max(DRAWS_AT_ONCE // chances.size, 1)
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
