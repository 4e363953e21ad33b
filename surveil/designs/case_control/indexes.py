"""Each split's pool of controls and index of exposure: built once, unless a block has its own."""

from functools import partial
from pathlib import Path

import numpy as np

from surveil.designs import time_at_risk
from surveil.designs.blocks import Block, is_light
from surveil.designs.contract import Job
from surveil.designs.day_index import DayIndex, index_days
from surveil.designs.matching import Pool, build_pool, load_pool, save_pool
from surveil.engine import Engine
from surveil.splits import Split, load, save


def store_indexes(job: Job, engine: Engine) -> list[Path]:
    """A folder for each split; none if there is one block, or nesting gives each its own."""
    if job.settings.nesting.nest or is_light(job, engine):
        return []
    folders = job.population.folders
    tasks = {folder.name: partial(_store, job, number) for number, folder in enumerate(folders)}
    return engine.run("Indexing", job.folder / f"indexes-of-{folders[0].parent.name}", tasks)


def indexes(job: Job, block: Block, split: Split, stored: list[Path]) -> tuple[Pool, DayIndex]:
    """The exposure index labels a drug by its position in the block's drugs."""
    if stored:
        folder = stored[split.number]
        return load_pool(folder), DayIndex(*load(folder, "exposure", DayIndex._fields))
    pool = build_pool(split, job.settings, block.indications)
    return pool, index_days(
        time_at_risk.exposed(split, job.settings.exposure, block.drugs), pool.eligible
    )


def _store(job: Job, number: int, folder: Path) -> None:
    everything = Block(job.targets.drugs, job.targets.conditions, np.zeros(0, np.int32))
    pool, exposure = indexes(job, everything, job.population.split(number), [])
    save_pool(pool, folder)
    save(folder, "exposure", exposure._asdict())
