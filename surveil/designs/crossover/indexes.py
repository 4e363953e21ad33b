"""The drugs that a block studies, and the index of their eras that may reach a window."""

import numpy as np

from surveil.designs.blocks import Block
from surveil.designs.contract import Job
from surveil.designs.crossover.kernels import describe
from surveil.designs.crossover.windows import exposing_days, lay_out, treated_days
from surveil.designs.day_index import index_days
from surveil.designs.matching import Indexes, build_pool
from surveil.splits import Array, Split


def studied_drugs(job: Job, block: Block) -> Array:
    """The block's drugs, then those of their comparators that are not among them."""
    listed = job.settings.comparators.pairs
    own = set(job.population.drug_ids[block.drugs].tolist())
    comparators = {other for drug, other in (listed.rows if listed else ()) if drug in own}
    return np.append(block.drugs, job.population.drugs(sorted(comparators - own)))


def build_indexes(job: Job, block: Block, split: Split) -> Indexes:
    """The words of the exposure index are those of `describe`."""
    settings, windows = job.settings, lay_out(job.settings)
    exposing = exposing_days(split, settings, studied_drugs(job, block))
    only = treated_days(split, windows, exposing) if settings.crossover.treated_controls else None
    pool = build_pool(split, settings, block.indications, only)
    first_rows = np.repeat(exposing.offsets[:-1].astype(np.int32), np.diff(exposing.offsets))
    reaching = exposing._replace(
        concept=np.arange(first_rows.size, dtype=np.int32) - first_rows,
        end=exposing.end + np.int32(windows.earliest[-1]),
    )
    index = index_days(reaching, pool.eligible)
    return Indexes(pool, index._replace(words=describe(index, exposing, windows.earliest[-1])))
