"""The matched sets of a block's conditions in a split, a few cells at a time."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from surveil.designs.blocks import Block
from surveil.designs.contract import Job
from surveil.designs.day_index import DayIndex
from surveil.designs.matching import kernels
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
    matching, ids = job.settings.matching, job.population.condition_ids
    seed = int(digest(job.settings.run.seed, sorted(ids[block.indications].tolist())), 16)
    rules = kernels.Rules(
        matching.matches, matching.passes * OFFERS_PER_PASS, risk_set, matching.visits_within
    )
    seeds = ids[block.conditions].view(np.uint64) * np.uint64(kernels.GOLDEN) ^ np.uint64(seed)
    cells = split.cells
    firsts = np.flatnonzero(np.diff(cells.offsets[:-1] // PERSONS_AT_ONCE, prepend=-1))
    for low, high in pairwise([*firsts.tolist(), cells.key.size]):
        rows = kernels.onset_rows(
            split.onsets, block.conditions, cells.offsets[low], cells.offsets[high]
        )
        rows = rows[rows[:, 1] < rows[:, 2]]
        room = _room(pool.controls, low, high)
        batch = np.cumsum(rows[:, 2] - rows[:, 1]) // ONSETS_AT_ONCE
        for part in np.split(rows, np.flatnonzero(np.diff(batch)) + 1):
            if part.size:
                yield MatchedSets(
                    *kernels.draw_sets(
                        split.onsets,
                        part,
                        seeds,
                        split.persons.cell,
                        cells,
                        low,
                        high,
                        pool,
                        room,
                        rules,
                    )
                )


def _room(controls: DayIndex, low: int, high: int) -> Array:
    """Those cells' words and one spare, then as much again for the kernel's own use."""
    begin, end = controls.slots[controls.first_slot[[low, high]]]
    room = np.empty(2 * (end - begin + 1), controls.words.dtype)
    room[: end - begin] = controls.words[begin:end]
    return room
