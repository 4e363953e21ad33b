"""Cutting a screen into tasks.

A task is one block of pairs, and reads every split in turn. Its sums never leave the worker, which
saves moving a partial result for each split, and they are added in one order however the persons
were split.
"""

import math
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
import polars as pl

from surveil.designs.contract import IDS, Job, Tables, save_tables
from surveil.engine import Engine
from surveil.errors import InputError
from surveil.files import digest
from surveil.notes import Notes
from surveil.splits import Array
from surveil.stats.estimates import Estimates, Status

FEWEST_BLOCKS = 8
PAIRS_PER_BLOCK = 250_000
LIGHT_ONSETS = 1_000_000


@dataclass(frozen=True)
class Block:
    """Positions in the population's lists, in order of id."""

    drugs: Array
    conditions: Array
    indications: Array  # that all these drugs share; empty without nesting


def score_blocks(
    job: Job,
    engine: Engine,
    notes: Notes,
    score: Callable[[Job, Block], Tables],
    cost: float = 1,
    pairs_per_block: int = PAIRS_PER_BLOCK,
    onsets_per_block: float = math.inf,
    stage: str = "Scoring",
) -> list[Path]:
    """Run the picklable `score` on every block. `cost` is per case, against the screen's."""
    groups = nest(job, notes)
    _note_idle_comparators(job, groups, notes)
    light = is_light(job, engine, cost * len(groups))
    count = 1 if light else max(FEWEST_BLOCKS, 4 * engine.workers)
    blocks = []
    for group in groups:
        share = max(count / len(groups), _work(job, group) / onsets_per_block)
        blocks += _cut(job, group, share, pairs_per_block)
    blocks.sort(key=lambda block: -_work(job, block))
    tasks = {
        digest(block.drugs.tolist(), block.conditions.tolist()): partial(_task, score, job, block)
        for block in blocks
    }
    return engine.run(stage, job.folder / stage.lower().replace(" ", "-"), tasks, light)


def is_light(job: Job, engine: Engine, cost: float = 1) -> bool:
    """Whether one process would finish before workers had started."""
    work = cost * job.onsets() + job.population.persons / 2
    return bool(work < LIGHT_ONSETS) and not engine.insist and not engine.cluster


def nest(job: Job, notes: Notes) -> list[Block]:
    """One block for each set of drugs that share their indications, and so their subjects."""
    targets, nesting = job.targets, job.settings.nesting
    if not nesting.nest or nesting.indications is None:
        return [Block(targets.drugs, targets.conditions, np.zeros(0, np.int32))]
    indications = defaultdict(set)
    for drug, indication in nesting.indications.rows:
        indications[drug].add(indication)
    groups = defaultdict(list)
    for drug in job.population.drug_ids[targets.drugs].tolist():
        groups[tuple(sorted(indications[drug]))].append(drug)
    if skipped := groups.pop((), None):
        notes.remark(
            f"Skipped, with no indication in {nesting.indications}: {some('drug', skipped)}."
        )
    if not groups:
        raise InputError(f"NEST is 1, but {nesting.indications} lists none of the drugs to score.")
    blocks = []
    for shared, ids in groups.items():
        drugs = job.population.drugs(ids)
        wanted = targets.conditions
        if targets.pairs is not None:
            wanted = wanted[targets.wanted(drugs, wanted).any(axis=0)]
        blocks.append(Block(drugs, wanted, job.population.conditions(shared)))
    return blocks


def reported(job: Job, block: Block, seen: Array) -> tuple[Array, Array]:
    """The pairs that get a row, in order, as positions in the block's drugs and its conditions.

    `seen` is bool (drugs, conditions): whether any of the pair's subjects is exposed.
    """
    wanted = job.targets.wanted(block.drugs, block.conditions)
    drug, condition = np.nonzero(wanted if job.targets.named else wanted & seen)
    return drug, condition


def score_rows(
    job: Job, drugs: Array, conditions: Array, estimates: Estimates, **more: Array | pl.Series
) -> pl.DataFrame:
    """The common columns for those positions in the population's lists, then `more`."""
    numbers = _without_indications(job, drugs, conditions, estimates)._asdict()
    status = pl.Series([str(each) for each in Status]).gather(numbers.pop("status"))
    return pl.DataFrame(
        {
            "drug_concept_id": job.population.drug_ids[drugs],
            "condition_concept_id": job.population.condition_ids[conditions],
            **{name: np.where(np.isfinite(x), x, np.nan) for name, x in numbers.items()},
            "status": status,
            **more,
        },
        nan_to_null=True,
    )


def attrition_rows(job: Job, block: Block, **counts: Array) -> pl.DataFrame:
    """`counts` are the steps in order, each with an element for each condition of the block."""
    ids = job.population.condition_ids
    rows = pl.DataFrame({"condition_concept_id": ids[block.conditions], **counts})
    if block.indications.size:
        indications = " ".join(map(str, ids[block.indications]))
        return rows.insert_column(1, pl.lit(indications).alias("indications"))
    return rows


def some(noun: str, ids: list[int], most: int = 20) -> str:
    more = f" and {len(ids) - most:,} more" if len(ids) > most else ""
    return f"{noun}{'s' * (len(ids) > 1)} {', '.join(map(str, ids[:most]))}{more}"


def _without_indications(job: Job, drugs: Array, conditions: Array, found: Estimates) -> Estimates:
    """Such an outcome lets its own cases into the nest, which biases any estimate."""
    nesting, ids = job.settings.nesting, job.population
    if not nesting.nest or nesting.indications is None:
        return found
    pairs = pl.DataFrame([ids.drug_ids[drugs], ids.condition_ids[conditions]], IDS, orient="col")
    listed = pl.DataFrame(list(nesting.indications.rows), pairs.schema, orient="row")
    is_own = np.zeros(len(pairs), np.bool_)
    is_own[pairs.with_row_index().join(listed, IDS, how="semi")["index"].to_numpy()] = True
    status = np.where(is_own, Status.OUTCOME_IS_AN_INDICATION, found.status)
    return Estimates._make([*(np.where(is_own, np.nan, x) for x in found[:-1]), status])


def _note_idle_comparators(job: Job, groups: list[Block], notes: Notes) -> None:
    if listed := job.settings.comparators.pairs:
        scored = {id for group in groups for id in job.population.drug_ids[group.drugs].tolist()}
        if idle := sorted(set(listed.column(0)) - scored):
            notes.remark(f"First on a line of {listed}, but not scored: {some('drug', idle)}.")


def _work(job: Job, block: Block) -> int:
    return int(job.population.onset_counts[block.conditions].sum())


def _cut(job: Job, group: Block, count: float, pairs_per_block: int) -> list[Block]:
    """Runs of conditions, alike in work, and none with too many pairs."""
    onsets = job.population.onset_counts[group.conditions]
    work = onsets + 1 + group.drugs.size // 2  # a pair costs about half what a case does
    share = (np.cumsum(work) - work) * math.ceil(count) // max(work.sum(), 1)
    most = max(pairs_per_block // max(group.drugs.size, 1), 1)
    return [
        Block(group.drugs, conditions, group.indications)
        for run in np.split(group.conditions, np.flatnonzero(np.diff(share)) + 1)
        for conditions in np.array_split(run, max(math.ceil(run.size / most), 1))
    ]


def _task(score: Callable[[Job, Block], Tables], job: Job, block: Block, folder: Path) -> None:
    save_tables(score(job, block), folder)
