"""Scoring one block of pairs."""

from pathlib import Path

import numpy as np
import polars as pl

from surveil.designs.blocks import Block, reported, score_rows
from surveil.designs.case_control.indexes import indexes
from surveil.designs.contract import Job, Tables
from surveil.designs.day_index import look_up
from surveil.designs.matching import Attrition, matched_sets
from surveil.splits import Array
from surveil.stats.mantel_haenszel import EXPOSED_CASES, EXPOSED_CONTROLS, SUMS, mantel_haenszel


def score_block(stored: list[Path], job: Job, block: Block) -> Tables:
    from surveil.designs.case_control.kernels import add_strata

    matching = job.settings.matching
    sums = np.zeros((block.conditions.size, block.drugs.size, SUMS))
    attrition = Attrition(job, block)
    for split in job.population.splits():
        pool, exposure = indexes(job, block, split, stored)
        attrition.add_split(split)
        for sets in matched_sets(job, block, split, pool, matching.sampling == "risk-set"):
            attrition.add_sets(sets)
            add_strata(
                sums, sets, look_up(exposure, sets.person, sets.day), matching.by_matched_set
            )
    return {"scores": _estimate(job, block, sums, attrition), "attrition": attrition.rows()}


def _estimate(job: Job, block: Block, sums: Array, attrition: Attrition) -> pl.DataFrame:
    seen = sums[:, :, EXPOSED_CASES] + sums[:, :, EXPOSED_CONTROLS] > 0
    drug, condition = reported(job, block, seen.T)
    sums = sums.reshape(-1, SUMS).take(condition * block.drugs.size + drug, axis=0)
    cases, controls = attrition.cases[condition], attrition.controls[condition]
    return score_rows(
        job,
        block.drugs[drug],
        block.conditions[condition],
        mantel_haenszel(sums, cases, controls),
        exposed_cases=sums[:, EXPOSED_CASES].astype(np.int64),
        exposed_controls=sums[:, EXPOSED_CONTROLS].astype(np.int64),
        cases=cases,
        controls=controls,
    )
