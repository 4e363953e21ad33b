"""Scoring one block of pairs."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np
import polars as pl

from surveil.designs.blocks import Block
from surveil.designs.comparators import Comparison, comparisons
from surveil.designs.contract import IDS, Job, Tables
from surveil.designs.crossover import kernels
from surveil.designs.crossover.histories import find_histories
from surveil.designs.crossover.indexes import studied_drugs
from surveil.designs.crossover.models import has_controls
from surveil.designs.crossover.patterns import NO_COMPARATOR, PatternCounts
from surveil.designs.crossover.rows import Collected, comparison_tables, drug_tables
from surveil.designs.crossover.windows import lay_out, possible_classes
from surveil.designs.matching import Attrition, Indexer, MatchedSets, matched_sets
from surveil.splits import Array


def score_block(indexer: Indexer, job: Job, block: Block) -> Tables:
    found = defaultdict(list)
    for sample in _samples(job, block):
        collected = _collect(job, sample, indexer)
        for tables in (
            drug_tables(job, sample, collected),
            *comparison_tables(job, sample, collected),
        ):
            for name, rows in tables.items():
                found[name].append(rows)
        found["attrition"].append(_attrition_rows(job, collected.attrition))
    return {name: _in_order(name, pl.concat(parts)) for name, parts in found.items()}


def _samples(job: Job, block: Block) -> Iterator[Block]:
    """The parts of a block that share their matched sets."""
    if not job.settings.crossover.treated_controls:
        yield block
        return
    for at, wanted in enumerate(job.targets.wanted(block.drugs, block.conditions)):
        if wanted.any():
            yield Block(block.drugs[at : at + 1], block.conditions[wanted], block.indications)


def _collect(job: Job, block: Block, indexer: Indexer) -> Collected:
    settings, drugs = job.settings, studied_drugs(job, block)
    windows, classes = lay_out(settings), possible_classes(settings)
    shape = (block.conditions.size, drugs.size, 1 + has_controls(settings), classes.focal.size)
    counts, attrition = np.zeros(shape, np.uint32), Attrition(job, block)
    compared = PatternCounts(
        comparisons(job, block), drugs, settings, settings.comparators.exclude_users_of_both
    )
    resampled = PatternCounts(_resampled(job, block), drugs, settings, exclude_users_of_both=False)
    for split in job.population.splits():
        indexes = indexer(job, block, split)
        attrition.add_split(split)
        for sets in matched_sets(job, block, split, indexes.pool, risk_set=True):
            histories = find_histories(sets, split, indexes, windows, settings)
            if settings.crossover.treated_controls:
                sets = _with_controls_for(histories.subject, sets)
                histories = find_histories(sets, split, indexes, windows, settings)
            attrition.add_sets(sets)
            kernels.count_classes(counts, sets, histories[:], classes.first)
            compared.add(sets, histories)
            resampled.add(sets, histories)
    return Collected(counts[:, : block.drugs.size], attrition, compared, resampled)


def _with_controls_for(treated: Array, sets: MatchedSets) -> MatchedSets:
    """Controls of untreated cases would bring in the trend of dates at which no case counts."""
    is_treated = np.isin(sets.offsets[:-1], treated)
    keep = sets.is_case | np.repeat(is_treated, np.diff(sets.offsets))
    offsets = np.append(0, np.cumsum(keep))[sets.offsets]
    return sets._replace(
        person=sets.person[keep], day=sets.day[keep], is_case=sets.is_case[keep], offsets=offsets
    )


def _resampled(job: Job, block: Block) -> list[Comparison]:
    if not job.settings.bootstrap.samples:
        return []
    wanted = job.targets.wanted(block.drugs, block.conditions)
    return [
        Comparison(drug, NO_COMPARATOR, np.flatnonzero(conditions))
        for drug, conditions in zip(block.drugs.tolist(), wanted, strict=True)
        if conditions.any()
    ]


def _attrition_rows(job: Job, attrition: Attrition) -> pl.DataFrame:
    """Who found controls is left out when there are none, or it differs from drug to drug."""
    if has_controls(job.settings) and not job.settings.crossover.treated_controls:
        return attrition.rows()
    return attrition.rows().drop("found_any_control", "found_all_controls")


def _in_order(name: str, rows: pl.DataFrame) -> pl.DataFrame:
    return rows if name == "attrition" else rows.sort(IDS, maintain_order=True)
