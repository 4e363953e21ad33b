"""Cutting strata into intervals in which nothing changes."""

import numpy as np

from surveil.jit import kernel
from surveil.splits import Array, Spans

# The rows of the table that `cut` fills.
START, END, EVENTS, AGE_GROUP, MONTH = range(5)


@kernel
def cut(
    days: Spans,
    events: Spans,
    indicators: Spans,
    birth_day: Array,
    age_cuts: Array,
    month_starts: Array,
    room: int,
    term_room: int,
) -> tuple[Array, Array, Array, Array]:
    """Gives each stratum's offset, the table, each interval's offset into the terms, and those.

    `indicators` are in order of start, with a term as their concept. `age_cuts` and `month_starts`
    end beyond every day. Terms beyond `term_room` are counted but not written.
    """
    offsets, table = np.zeros_like(days.offsets), np.empty((5, room), np.int32)
    term_offsets, terms = np.zeros(room + 1, np.int64), np.empty(term_room, np.int32)
    active = np.empty(indicators.start.size, np.int64)
    count = written = 0
    for stratum in range(birth_day.size):
        waiting, event = indicators.offsets[stratum], events.offsets[stratum]
        group = month = live = 0
        for span in range(days.offsets[stratum], days.offsets[stratum + 1]):
            day = np.int64(days.start[span])
            while day <= days.end[span]:
                while month_starts[month + 1] <= day:
                    month += 1
                while birth_day[stratum] + age_cuts[group] <= day:
                    group += 1
                end = min(month_starts[month + 1], birth_day[stratum] + age_cuts[group]) - 1
                end = min(end, days.end[span])
                while waiting < indicators.offsets[stratum + 1]:
                    if indicators.start[waiting] > day:
                        end = min(end, indicators.start[waiting] - 1)
                        break
                    active[live], live, waiting = waiting, live + 1, waiting + 1
                still = 0
                for at in range(live):
                    row = active[at]
                    if indicators.end[row] >= day:
                        end, active[still] = min(end, indicators.end[row]), row
                        if written < term_room:
                            terms[written] = indicators.concept[row]
                        still, written = still + 1, written + 1
                live, before = still, event
                while event < events.offsets[stratum + 1] and events.start[event] <= end:
                    event += 1
                table[START, count], table[END, count] = day, end
                table[EVENTS, count], table[AGE_GROUP, count] = event - before, group
                table[MONTH, count], term_offsets[count + 1] = month, written
                count, day = count + 1, end + 1
        offsets[stratum + 1] = count
    return offsets, table[:, :count], term_offsets[: count + 1], terms[:written]
