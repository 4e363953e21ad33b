"""What the regressions need to know before any block is scored."""

import math
from dataclasses import dataclass

import numpy as np

from surveil.designs.case_control.regression.charlson import Charlson, find_charlson
from surveil.designs.contract import Job
from surveil.notes import Notes
from surveil.splits import Array

SUBJECTS_PER_BLOCK = 3_000_000  # a model with covariates holds all its subjects at once
MOST_PAIRS_WITH_BLR_TERMS = 1000  # each may have thousands


@dataclass(frozen=True)
class Plan:
    charlson: Charlson
    blr_drugs: Array  # positions in the population's list, in order of id
    blr_terms: bool  # whether Coefficients has BLR's other terms
    cost: float  # per case, against the plain screen's
    onsets_per_block: float


def make_plan(job: Job, notes: Notes) -> Plan:
    settings, listed = job.settings.regression, job.settings.targets.drugs
    ids = listed.column(0) if listed else np.sort(job.population.drug_ids).tolist()
    onsets = SUBJECTS_PER_BLOCK / (job.settings.matching.matches + 1)
    few = job.targets.count() <= MOST_PAIRS_WITH_BLR_TERMS
    if settings.fits_blr and job.targets.named and not few:
        notes.remark(
            f"With more than {MOST_PAIRS_WITH_BLR_TERMS:,} pairs of interest, the Coefficients file"
            " has only each pair's own drug for BLR."
        )
    return Plan(
        find_charlson(job, notes),
        job.population.drugs(ids),
        blr_terms=job.targets.named and few,
        cost=20 if settings.needs_covariates else 1,
        onsets_per_block=onsets if settings.needs_covariates else math.inf,
    )
