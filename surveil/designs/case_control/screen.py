"""Scoring one block of pairs."""

from typing import TYPE_CHECKING

import numpy as np

from surveil.designs import time_at_risk
from surveil.designs.blocks import Block, reported, score_rows
from surveil.designs.contract import Job, Tables
from surveil.designs.day_index import index_days, look_up
from surveil.designs.matching import Attrition, Indexer, Indexes, build_pool, matched_sets
from surveil.splits import Array, Split
from surveil.stats.mantel_haenszel import (
    EXPOSED_CASES,
    EXPOSED_CONTROLS,
    SUMS,
    mantel_haenszel,
    no_sums,
)

if TYPE_CHECKING:
    from surveil.designs.case_control.regression.plan import Plan
    from surveil.designs.case_control.regression.regressions import Regressions


def build_indexes(job: Job, block: Block, split: Split) -> Indexes:
    """The exposure index labels a drug by its position in the block's drugs."""
    pool = build_pool(split, job.settings, block.indications)
    exposed = time_at_risk.exposed(split, job.settings.exposure, block.drugs)
    return Indexes(pool, index_days(exposed, pool.eligible))


def score_block(indexes: Indexer, job: Job, block: Block, plan: "Plan | None" = None) -> Tables:
    """With a `plan`, the regressions are fitted too."""
    from surveil.designs.case_control.kernels import add_strata

    matching = job.settings.matching
    sums = no_sums(block.conditions.size, block.drugs.size)
    attrition = Attrition(job, block)
    regressions = _start_regressions(job, block, plan) if plan else None
    for split in job.population.splits():
        pool, exposure = indexes(job, block, split)
        attrition.add_split(split)
        if regressions:
            regressions.add_split(split, pool)
        for sets in matched_sets(job, block, split, pool, matching.sampling == "risk-set"):
            hits = look_up(exposure, sets.person, sets.day)
            attrition.add_sets(sets)
            add_strata(sums, sets, hits, matching.by_matched_set)
            if regressions:
                regressions.add_sets(sets, hits)
    return _estimate(job, block, sums, attrition, regressions) | {"attrition": attrition.rows()}


def _start_regressions(job: Job, block: Block, plan: "Plan") -> "Regressions":
    from surveil.designs.case_control.regression.regressions import Regressions

    return Regressions(job, block, plan)


def _estimate(
    job: Job, block: Block, sums: Array, attrition: Attrition, regressions: "Regressions | None"
) -> Tables:
    seen = sums[:, :, EXPOSED_CASES] + sums[:, :, EXPOSED_CONTROLS] > 0
    drug, condition = reported(job, block, seen.T)
    sums = sums.reshape(-1, SUMS).take(condition * block.drugs.size + drug, axis=0)
    counts = {
        "exposed_cases": sums[:, EXPOSED_CASES].astype(np.int64),
        "exposed_controls": sums[:, EXPOSED_CONTROLS].astype(np.int64),
        "cases": attrition.cases[condition],
        "controls": attrition.controls[condition],
    }
    estimates = mantel_haenszel(sums, counts["cases"], counts["controls"])
    scores = score_rows(job, block.drugs[drug], block.conditions[condition], estimates, **counts)
    return {"scores": scores} | (regressions.tables(drug, condition, counts) if regressions else {})
