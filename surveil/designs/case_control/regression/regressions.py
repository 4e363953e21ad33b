"""Gathering what one block's regressions need as its sets go by, and then fitting them."""

import numpy as np

from surveil.designs import time_at_risk
from surveil.designs.blocks import Block, score_rows
from surveil.designs.case_control.regression.conditions import fit_conditions
from surveil.designs.case_control.regression.plan import Plan
from surveil.designs.case_control.regression.set_counts import SetCounts
from surveil.designs.case_control.regression.subjects import (
    Histories,
    Subjects,
    by_condition,
    describe,
)
from surveil.designs.case_control.regression.terms import coefficient_rows
from surveil.designs.contract import Job, Tables
from surveil.designs.day_index import DayIndex, Hits, index_days, look_up
from surveil.designs.matching import MatchedSets, Pool
from surveil.splits import Array, Split
from surveil.stats.conditional_logistic import fit_classes
from surveil.stats.estimates import Estimates, Status


class Regressions:
    histories: Histories

    def __init__(self, job: Job, block: Block, plan: Plan) -> None:
        self.job, self.block, self.plan = job, block, plan
        self.settings = settings = job.settings.regression
        is_plain = settings.fits_clr and not settings.clr_covariates
        self.plain = SetCounts(block, job.settings.matching.matches) if is_plain else None
        self.subjects: list[list[Subjects]] = [[] for _ in block.conditions]
        # Pairs of interest and nesting narrow a block's drugs, but not those of BLR.
        self.drugs = plan.blr_drugs if settings.fits_blr else block.drugs
        self.wider: DayIndex | None = None

    def add_split(self, split: Split, pool: Pool) -> None:
        if not self.settings.needs_covariates:
            return
        visits = split.spans("visit") if self.settings.visit_count else None
        self.histories = Histories(split.drugs, split.conditions, visits)
        if not np.array_equal(self.drugs, self.block.drugs):
            exposed = time_at_risk.exposed(split, self.job.settings.exposure, self.drugs)
            self.wider = index_days(exposed, pool.eligible)

    def add_sets(self, sets: MatchedSets, hits: Hits) -> None:
        if self.plain:
            self.plain.add(sets, hits)
        if self.settings.needs_covariates:
            hits = look_up(self.wider, sets.person, sets.day) if self.wider else hits
            subjects = describe(sets, hits, self.histories, self.settings, self.plan.charlson)
            for condition, own in by_condition(sets, subjects):
                self.subjects[condition].append(own)

    def tables(self, drug: Array, condition: Array, counts: dict[str, Array]) -> Tables:
        """For the pairs at those positions in the block, which have those count columns."""
        job, pairs = self.job, (self.block.drugs[drug], self.block.conditions[condition])
        ids = job.population.drug_ids
        places = np.searchsorted(ids[self.drugs], ids[self.block.drugs])[drug]
        estimates, terms = fit_conditions(
            job, self.plan, self.drugs, self.subjects, places, condition
        )
        if self.plain:
            classes = self.plain.classes(drug, condition)
            estimates["clr"] = fit_classes(classes, counts["exposed_cases"])
        tables = {
            model: score_rows(job, *pairs, _with_first_reasons(found, counts), **counts)
            for model, found in estimates.items()
        }
        if job.targets.named:
            tables["Coefficients"] = coefficient_rows(tables, terms)
        return tables


def _with_first_reasons(estimates: Estimates, counts: dict[str, Array]) -> Estimates:
    reasons = {
        Status.NO_CASES: counts["cases"] == 0,
        Status.NO_CONTROLS: counts["controls"] == 0,
        Status.NO_EXPOSED_SUBJECTS: counts["exposed_cases"] + counts["exposed_controls"] == 0,
    }
    status = np.select(list(reasons.values()), list(reasons), estimates.status)
    return estimates._replace(status=status.astype(np.uint8))
