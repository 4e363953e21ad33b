"""The first starts of drugs, round which both orders have the same chance to be seen.

They are Spans that begin on the day of the start, which is the index date, and end on the last day
on which an onset counts.
"""

import numpy as np

from surveil.designs import time_at_risk
from surveil.designs.blocks import Block
from surveil.designs.comparators import Comparison
from surveil.designs.contract import Job
from surveil.designs.sequence_symmetry import kernels
from surveil.splits import Array, Spans, Split

# A comparison has four series of starts: each drug's, then those that began use of either.
DRUG, COMPARATOR, DRUG_OF_EITHER, COMPARATOR_OF_EITHER = range(4)
SERIES = 4


def first_starts(job: Job, block: Block, drugs: Array, split: Split) -> Spans:
    """A start's concept is its drug's position in `drugs`."""
    settings, window = job.settings, np.int32(job.settings.symmetry.window_days)
    enrolled = time_at_risk.enrolled(split, settings.population)
    middle = enrolled._replace(start=enrolled.start + window, end=enrolled.end - window)
    # The concept carries the last day of an onset that is followed for long enough.
    middle = middle._replace(concept=enrolled.end - settings.population.min_days_after_onset)
    middle = time_at_risk.within_limits(middle, split, settings.population)
    middle = middle.where(middle.start <= middle.end)
    middle = time_at_risk.nested(middle, split, settings, block.indications)
    labels = np.full(max(split.drug_count, 1), -1, np.int32)
    labels[drugs] = np.arange(drugs.size)
    return Spans(*kernels.first_starts(split.drugs, labels, middle, int(window)))


def compared_starts(job: Job, block: Block, compared: list[Comparison], split: Split) -> Spans:
    """A start's concept is SERIES times its comparison's position, plus its series."""
    own = np.array([(each.drug, each.comparator) for each in compared])
    drugs, sides = np.unique(own, return_counts=True)
    side = np.argsort(own, axis=None, kind="stable")
    return Spans(
        *kernels.compared_starts(
            first_starts(job, block, drugs, split),
            split.drugs,
            np.r_[0, np.cumsum(sides)],
            own.ravel()[side ^ 1],
            side // 2 * SERIES + side % 2,
            job.settings.symmetry.window_days,
            job.settings.comparators.exclude_users_of_both,
        )
    )
