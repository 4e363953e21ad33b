"""How many of the persons with each condition became matched cases."""

import numpy as np
import polars as pl

from surveil.designs import time_at_risk
from surveil.designs.blocks import Block, attrition_rows
from surveil.designs.contract import Job
from surveil.designs.matching.pool import MatchedSets
from surveil.splits import Array, Split


class Attrition:
    def __init__(self, job: Job, block: Block) -> None:
        self.job, self.block = job, block
        self.enrolled = np.zeros(block.conditions.size, np.int64)
        self.tally = np.zeros((4, block.conditions.size), np.int64)
        limits = job.settings.population
        bounds = (limits.study_start, limits.study_end, limits.min_age, limits.max_age)
        self.limited = block.indications.size > 0 or any(bound is not None for bound in bounds)

    def add_split(self, split: Split) -> None:
        from surveil.designs.matching import kernels

        if self.limited:  # otherwise the enrolled are the cases
            spans = time_at_risk.enrolled(split, self.job.settings.population)
            self.enrolled += kernels.count_onsets(split.onsets, self.block.conditions, spans)

    def add_sets(self, sets: MatchedSets) -> None:
        from surveil.designs.matching import kernels

        kernels.tally_sets(sets, self.job.settings.matching.matches, self.tally)

    @property
    def cases(self) -> Array:
        return np.asarray(self.tally[0])

    @property
    def controls(self) -> Array:
        return np.asarray(self.tally[1])

    def rows(self) -> pl.DataFrame:
        return attrition_rows(
            self.job,
            self.block,
            had_condition=self.job.population.onset_counts[self.block.conditions],
            enrolled=self.enrolled if self.limited else self.cases,
            within_limits=self.cases,
            found_any_control=self.tally[2],
            found_all_controls=self.tally[3],
        )
