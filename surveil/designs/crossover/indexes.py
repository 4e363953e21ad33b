"""Each split's pool of controls and index of exposure: built once, unless a block has its own."""

from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from surveil.designs.blocks import Block, is_light
from surveil.designs.contract import Job
from surveil.designs.crossover.kernels import describe
from surveil.designs.crossover.windows import exposing_days, lay_out, treated_days
from surveil.designs.day_index import DayIndex, index_days
from surveil.designs.matching import Pool, build_pool, load_pool, save_pool
from surveil.engine import Engine
from surveil.splits import Array, Split, load, save


class Indexes(NamedTuple):
    pool: Pool
    exposure: DayIndex  # by person, of what may reach a window; its words are from `describe`


def studied_drugs(job: Job, block: Block) -> Array:
    """The block's drugs, then those of their comparators that are not among them."""
    listed = job.settings.comparators.pairs
    own = set(job.population.drug_ids[block.drugs].tolist())
    comparators = {other for drug, other in (listed.rows if listed else ()) if drug in own}
    return np.append(block.drugs, job.population.drugs(sorted(comparators - own)))


def store_indexes(job: Job, engine: Engine, cost: float) -> list[Path]:
    """A folder for each split, or none when blocks cannot share them."""
    settings, folders = job.settings, job.population.folders
    if settings.nesting.nest or settings.crossover.treated_controls or is_light(job, engine, cost):
        return []
    tasks = {folder.name: partial(_store, job, number) for number, folder in enumerate(folders)}
    return engine.run("Indexing", job.folder / f"indexes-of-{folders[0].parent.name}", tasks)


def indexes_of(job: Job, block: Block, split: Split, stored: list[Path]) -> Indexes:
    if not stored:
        return _build(job, block, split)
    folder = stored[split.number]
    return Indexes(
        load_pool(folder),
        DayIndex(*load(folder, "exposure", DayIndex._fields)),
    )


def _build(job: Job, block: Block, split: Split) -> Indexes:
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


def _store(job: Job, number: int, folder: Path) -> None:
    everything = Block(job.targets.drugs, job.targets.conditions, np.zeros(0, np.int32))
    pool, exposure = _build(job, everything, job.population.split(number))
    save_pool(pool, folder)
    save(folder, "exposure", exposure._asdict())
