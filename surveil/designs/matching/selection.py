"""The matched sets of a block's conditions in a split, a few cells at a time."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from surveil.designs.blocks import Block
from surveil.designs.contract import Job
from surveil.designs.day_index import DayIndex
from surveil.designs.matching.pool import MatchedSets, Pool
from surveil.files import digest
from surveil.splits import Array, Split

PERSONS_AT_ONCE = 4096  # few enough to stay in cache across the conditions
ONSETS_AT_ONCE = 20_000
OFFERS_PER_PASS = 10


def matched_sets(
    job: Job, block: Block, split: Split, pool: Pool, risk_set: bool
) -> Iterator[MatchedSets]:
    """The draws depend on SEED, the condition, the cell and the indications, and nothing else."""
    from surveil.designs.matching import draw_kernels, kernels

    matching, ids = job.settings.matching, job.population.condition_ids
    offers = matching.passes * OFFERS_PER_PASS
    rules = draw_kernels.Rules(matching.matches, offers, risk_set, matching.visits_within)
    seed = np.uint64(
        int(digest(job.settings.run.seed, sorted(ids[block.indications].tolist())), 16)
    )
    seeds = ids[block.conditions].view(np.uint64) * np.uint64(draw_kernels.GOLDEN) ^ seed
    cells, onsets = split.cells, split.onsets
    firsts = np.flatnonzero(np.diff(cells.offsets[:-1] // PERSONS_AT_ONCE, prepend=-1))
    for low, high in pairwise([*firsts.tolist(), cells.key.size]):
        near = _copy_out(pool.controls, low, high)
        rows = kernels.onset_rows(onsets, block.conditions, cells.offsets[low], cells.offsets[high])
        for part in _batches(rows):
            case, day, strata = kernels.find_cases(onsets, part, pool.eligible, split.persons.cell)
            if not case.size:
                continue
            drawn = kernels.draw_controls(
                day, strata, onsets, cells, seeds, near, pool.visits, rules
            )
            sets = MatchedSets(
                *kernels.lay_out(case, day, strata, cells.offsets, *drawn),
                strata=np.append(strata[:, 4], case.size),
                condition=strata[:, 0].astype(np.int32),
            )
            if pool.visits.offsets.size:
                kernels.date_by_visits(sets, strata, onsets, pool.visits)
            yield sets


def _batches(rows: Array) -> list[Array]:
    batch = np.cumsum(rows[:, 2] - rows[:, 1]) // ONSETS_AT_ONCE
    return np.split(rows, np.flatnonzero(np.diff(batch)) + 1) if batch[-1] else [rows]


def _copy_out(controls: DayIndex, low: int, high: int) -> DayIndex:
    """The index for a range of cells, whose words are followed by one spare and room to sweep."""
    first, last = controls.first_slot[low], controls.first_slot[high]
    slots = controls.slots[first : last + 1]
    words = np.empty(2 * (slots[-1] - slots[0] + 1), controls.words.dtype)
    words[: slots[-1] - slots[0]] = controls.words[slots[0] : slots[-1]]
    return DayIndex(controls.base - first, controls.first_slot, slots - slots[0], words)
