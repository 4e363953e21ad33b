"""In which windows each subject of some matched sets is exposed to each drug."""

from typing import NamedTuple

import numpy as np

from surveil.designs import time_at_risk
from surveil.designs.crossover import kernels
from surveil.designs.crossover.windows import Windows, windows_observed
from surveil.designs.matching import Indexes, MatchedSets
from surveil.settings import Settings
from surveil.splits import Array, Split


class Histories(NamedTuple):
    """A row for each subject and each drug that they have in some window, in order of subject."""

    subject: Array  # int32
    drug: Array  # int32: a position in the studied drugs
    exposed: Array  # int64: a bit for each window
    windows: Array  # uint8 (subjects): how many are observed, with the focal one


def find_histories(
    sets: MatchedSets, split: Split, indexes: Indexes, windows: Windows, settings: Settings
) -> Histories:
    if settings.population.days_enrolled >= windows.earliest[-1]:
        observed = np.full(sets.person.size, windows.latest.size, np.uint8)
    else:
        period = time_at_risk.contain(split.periods, sets.person, sets.day)
        days_before = sets.day - split.periods.start[period]
        observed = windows_observed(windows, days_before).astype(np.uint8)
    rows = kernels.exposed_windows(indexes.exposure, sets.person, sets.day, observed, windows)
    return Histories(*rows, observed)
