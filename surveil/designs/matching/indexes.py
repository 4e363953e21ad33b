"""Each split's pool of controls and index of exposure: built once, unless a block has its own."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from surveil.designs.blocks import Block, is_light
from surveil.designs.contract import Job
from surveil.designs.day_index import DayIndex
from surveil.designs.matching.pool import Pool
from surveil.engine import Engine
from surveil.splits import Spans, Split, load, save


class Indexes(NamedTuple):
    pool: Pool
    exposure: DayIndex  # by person


Indexer = Callable[[Job, Block, Split], Indexes]


def shared_indexes(job: Job, engine: Engine, build: Indexer, cost: float = 1) -> Indexer:
    """Store what `build` gives, unless there is one block or nesting gives each its own."""
    if job.settings.nesting.nest or is_light(job, engine, cost):
        return build
    splits = job.population.folders
    tasks = {split.name: partial(_store, build, job, number) for number, split in enumerate(splits)}
    folder = job.folder / f"indexes-of-{splits[0].parent.name}"
    return partial(_load, engine.run("Indexing", folder, tasks))


def _store(build: Indexer, job: Job, number: int, folder: Path) -> None:
    everything = Block(job.targets.drugs, job.targets.conditions, np.zeros(0, np.int32))
    pool, exposure = build(job, everything, job.population.split(number))
    for name, arrays in (pool._asdict() | {"exposure": exposure}).items():
        save(folder, name, arrays._asdict())


def _load(folders: list[Path], _job: Job, _block: Block, split: Split) -> Indexes:
    read = partial(load, folders[split.number])
    pool = Pool(
        Spans(*read("eligible", Spans._fields)),
        DayIndex(*read("controls", DayIndex._fields)),
        Spans(*read("visits", Spans._fields)),
    )
    return Indexes(pool, DayIndex(*read("exposure", DayIndex._fields)))
