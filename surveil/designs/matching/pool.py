"""Who may be a case or a control in a split, and when."""

from typing import NamedTuple

import numpy as np

from surveil.designs import time_at_risk
from surveil.designs.day_index import DayIndex, index_days
from surveil.settings import Settings
from surveil.splits import Array, Spans, Split


class Pool(NamedTuple):
    eligible: Spans  # the days on which an onset makes a case
    controls: DayIndex  # by cell; a label is a person's number within the cell
    visits: Spans  # that may become a control's index date; empty unless they do


class MatchedSets(NamedTuple):
    """A set is a case, then its controls. A stratum is the sets of one condition in one cell."""

    person: Array  # int32 (subjects)
    day: Array  # int32 (subjects): the index date
    is_case: Array  # bool (subjects)
    offsets: Array  # int64 (sets + 1): where each set begins among the subjects
    strata: Array  # int64 (strata + 1): where each stratum begins among the sets
    condition: Array  # int32 (strata): a position in the block's conditions


def build_pool(
    split: Split, settings: Settings, indications: Array, only: Spans | None = None
) -> Pool:
    """`only`, if given, narrows further the days on which a person may serve as a control."""
    eligible = time_at_risk.eligible(split, settings, indications)
    serving = eligible if only is None else time_at_risk.overlap(eligible, only)
    none = np.zeros(0, np.int32)
    dated = Spans(np.zeros(0, np.int64), none, none, none)
    if settings.matching.use_visits:
        visits = split.spans("visit")
        visits = visits._replace(end=visits.start)
        if settings.matching.control_index_date == "visit":
            visits = dated = time_at_risk.overlap(visits, eligible)
        serving = time_at_risk.overlap(
            serving, time_at_risk.around(visits, settings.matching.visits_within)
        )
    cells, person = split.cells.offsets, serving.person()
    within_cell = person - cells.astype(np.int32)[split.persons.cell[person]]
    by_cell = serving._replace(offsets=serving.offsets[cells], concept=within_cell)
    return Pool(
        eligible, index_days(by_cell, eligible._replace(offsets=eligible.offsets[cells])), dated
    )
