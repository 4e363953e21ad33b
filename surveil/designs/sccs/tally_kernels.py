"""Sums over strata, for every pair at once. Pair = condition * drugs + labels[drug]."""

import numpy as np

from surveil.designs.sccs.exposure_kernels import WINDOW_BITS, WINDOW_MASK
from surveil.jit import inline, kernel
from surveil.splits import Array, Spans

# The columns of `pairs`, about the strata with a day in any of the drug's windows,
CASES, EVENTS, DAYS, LAST_PERSON = range(4)
# of `windows`,
EXPOSED_EVENTS, CERTAIN_EVENTS, EXPOSED_DAYS = range(3)
# and of `gain`.
BEFORE, BEFORE_MEAN, BEFORE_VARIANCE = range(3)
GAIN_DAYS = 30


@kernel
def count_pairs(
    exposed: Spans,
    base: Array,
    labels: Array,
    person: Array,
    events: Array,
    days: Array,
    pairs: Array,
) -> None:
    """`base` is each stratum's first pair. `person` never falls within a condition."""
    for stratum in range(base.size):
        previous, who, had, lived = -1, person[stratum], events[stratum], days[stratum]
        first, last = np.uint64(exposed.offsets[stratum]), np.uint64(exposed.offsets[stratum + 1])
        for row in range(first, last):
            drug = exposed.concept[row] >> WINDOW_BITS
            pair, new = np.uint64(base[stratum] + labels[np.uint64(drug)]), drug != previous
            pairs[pair, CASES] += pairs[pair, LAST_PERSON] != who
            pairs[pair, EVENTS] += new * had
            pairs[pair, DAYS] += new * lived
            pairs[pair, LAST_PERSON], previous = who, drug


@kernel
def count_windows(
    exposed: Spans,
    base: Array,
    labels: Array,
    events: Spans,
    days: Array,
    windows: Array,
    shares: Array,
    filled: Array,
    first_stratum: int,
    after_stratum: int,
) -> None:
    """Also gives each event of each pair its row of `shares`, the one after `filled[pair]`."""
    for stratum in range(first_stratum, after_stratum):
        first, last = np.uint64(exposed.offsets[stratum]), np.uint64(exposed.offsets[stratum + 1])
        lived, each_day = days[stratum], 1 / days[stratum]
        for event in range(events.offsets[stratum], events.offsets[stratum + 1]):
            day, once, previous = events.start[event], event == events.offsets[stratum], -1
            for row in range(first, last):
                drug = exposed.concept[row] >> WINDOW_BITS
                window = np.uint64(exposed.concept[row] & WINDOW_MASK)
                pair = np.uint64(base[stratum] + labels[np.uint64(drug)])
                length = exposed.end[row] - exposed.start[row] + 1
                windows[pair, window, EXPOSED_DAYS] += once * length
                inside = (exposed.start[row] <= day) & (day <= exposed.end[row])
                windows[pair, window, EXPOSED_EVENTS] += inside
                filled[pair] += drug != previous
                at, previous = np.uint64(filled[pair]), drug
                share = shares[window, at] + length * each_day
                if share * lived > lived - 0.5:
                    windows[pair, window, CERTAIN_EVENTS] += 1
                    share = 1.0
                shares[window, at] = share


@kernel
def count_gain(
    eras: Spans, base: Array, labels: Array, events: Spans, days: Spans, gain: Array
) -> None:
    """Of the events near a stratum's first start of a drug, how many came before it?"""
    for stratum in range(base.size):
        opens, closes = days.start[days.offsets[stratum]], days.end[days.offsets[stratum + 1] - 1]
        first, last = eras.offsets[stratum], eras.offsets[stratum + 1]
        for event in range(events.offsets[stratum], events.offsets[stratum + 1]):
            day = events.start[event]
            for at in range(np.uint64(first), np.uint64(last)):
                if np.uint64(day - eras.start[at] + GAIN_DAYS) >= np.uint64(2 * GAIN_DAYS):
                    continue
                row, start = np.int64(at), eras.start[at]
                later = row > first and eras.concept[row - 1] == eras.concept[row]
                if not opens <= start <= closes or (later and eras.start[row - 1] >= opens):
                    continue
                before = _days_between(days, stratum, start - GAIN_DAYS, start - 1)
                after = _days_between(days, stratum, start, start + GAIN_DAYS - 1)
                if before and after:
                    pair, chance = (
                        base[stratum] + labels[eras.concept[row]],
                        before / (before + after),
                    )
                    gain[pair, BEFORE] += day < start
                    gain[pair, BEFORE_MEAN] += chance
                    gain[pair, BEFORE_VARIANCE] += chance * (1 - chance)


@kernel
def count_months(
    spans: Spans,
    expected: Array,
    condition: Array,
    probe_start: Array,
    month_of: Array,
    month_starts: Array,
    change: Array,
    partial: Array,
) -> Array:
    """Spread each span's `expected` events evenly, and give each stratum's from `probe_start` on.

    `change` and `partial` are (conditions, months). A month expects its days times the running sum
    of `change`, plus `partial`. `month_of` starts at the first month's first day.
    """
    in_probe = np.zeros(condition.size)
    for stratum in range(condition.size):
        own = condition[stratum]
        for row in range(spans.offsets[stratum], spans.offsets[stratum + 1]):
            start, after = spans.start[row], spans.end[row] + 1
            rate = expected[row] / (after - start)
            first, last = month_of[start - month_starts[0]], month_of[after - 1 - month_starts[0]]
            change[own, first] += rate
            change[own, last] -= rate
            partial[own, first] -= rate * (start - month_starts[first])
            partial[own, last] += rate * (after - month_starts[last])
            in_probe[stratum] += rate * max(after - max(start, probe_start[stratum]), 0)
    return in_probe


@inline
def _days_between(days: Spans, stratum: int, first: int, last: int) -> int:
    count = 0
    for span in range(days.offsets[stratum], days.offsets[stratum + 1]):
        count += max(min(days.end[span], last) - max(days.start[span], first) + 1, 0)
    return count
