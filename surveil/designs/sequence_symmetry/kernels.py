"""Finding first starts, and counting the onsets before and after them."""

import numpy as np

from surveil.designs.span_kernels import Fields
from surveil.jit import kernel
from surveil.splits import Array, Onsets, Spans


@kernel
def first_starts(eras: Spans, labels: Array, allowed: Spans, window: int) -> Fields:
    """Earliest eras that start in `allowed`, whose concepts are days that none may end after."""
    offsets, label = np.zeros_like(eras.offsets), np.empty(eras.start.size + 1, np.int32)
    start, end = np.empty_like(label), np.empty_like(label)
    kept = np.uint64(0)
    for person in range(offsets.size - 1):
        for span in range(allowed.offsets[person], allowed.offsets[person + 1]):
            first, last, previous = allowed.start[span], allowed.end[span], -1
            for row in range(np.uint64(eras.offsets[person]), np.uint64(eras.offsets[person + 1])):
                drug, day = eras.concept[row], eras.start[row]
                label[kept], start[kept] = labels[np.uint32(drug)], day
                end[kept] = min(day + window, allowed.concept[span])
                inside = (first <= day) & (day <= last)
                kept += np.uint64(inside & (drug != previous) & (label[kept] >= 0))
                previous = drug
        offsets[person + 1] = kept
    return offsets, label[:kept], start[:kept], end[:kept]


@kernel
def compared_starts(
    starts: Spans, eras: Spans, sides: Array, other: Array, series: Array, window: int, alone: bool
) -> Fields:
    """A drug d is compared with other[sides[d] : sides[d + 1]], each under its own `series`.

    A start that comes before any era of the other drug is given again, two series on.
    """
    most = 0
    for drug in starts.concept:
        most += 2 * (sides[drug + 1] - sides[drug])
    offsets, label = np.zeros_like(starts.offsets), np.empty(most, np.int32)
    start, end = np.empty_like(label), np.empty_like(label)
    kept = 0
    for person in range(offsets.size - 1):
        for row in range(starts.offsets[person], starts.offsets[person + 1]):
            drug, day = starts.concept[row], starts.start[row]
            for side in range(sides[drug], sides[drug + 1]):
                earlier = near = False
                for era in range(eras.offsets[person], eras.offsets[person + 1]):
                    if eras.concept[era] == other[side]:
                        earlier |= eras.start[era] <= day
                        near |= eras.start[era] - window <= day <= eras.end[era] + window
                for copy in range(0 if alone and near else 1 if earlier else 2):
                    label[kept] = series[side] + 2 * copy
                    start[kept], end[kept] = day, starts.end[row]
                    kept += 1
        offsets[person + 1] = kept
    return offsets, label[:kept], start[:kept], end[:kept]


@kernel
def count_orders(
    counts: Array, starts: Spans, onsets: Onsets, conditions: Array, window: int
) -> None:
    """Add to (conditions, series, 2): the onsets after a start, and those before one."""
    offsets, series, start, end = starts
    for at in range(conditions.size):
        own = counts[at]
        for onset in range(onsets.offsets[conditions[at]], onsets.offsets[conditions[at] + 1]):
            person, day = onsets.person[onset], onsets.day[onset]
            for row in range(np.uint64(offsets[person]), np.uint64(offsets[person + 1])):
                near = (start[row] - window <= day) & (day <= end[row]) & (day != start[row])
                own[np.uint32(series[row]), np.uint32(day < start[row])] += near


@kernel
def mark_windows(
    changes: Array, starts: Spans, days_before: Array, first: int, window: int
) -> None:
    """Add to (days + 1, series, 2) where the windows after and before each start open and close.

    `days_before[day - first]` is how many of the days come before `day`.
    """
    last = days_before.size - 1
    for row in range(starts.start.size):
        series, start, stop = starts.concept[row], starts.start[row], starts.end[row] + 1
        for order, opens, closes in ((0, start + 1, stop), (1, start - window, min(start, stop))):
            if opens < closes:
                changes[days_before[min(max(opens - first, 0), last)], series, order] += 1
                changes[days_before[min(max(closes - first, 0), last)], series, order] -= 1


@kernel
def add_expected(
    expected: Array, changes: Array, day: Array, condition: Array, rate: Array
) -> None:
    """Add to (conditions, windows) each day's rate, times the windows open on that day.

    Not a matrix product, whose order of adding would depend on the other pairs in the block.
    """
    are_open, today = np.zeros(changes.shape[1]), -1
    for row in range(day.size):
        if day[row] != today:
            today = day[row]
            for at in range(are_open.size):
                are_open[at] += changes[today, at]
        own, todays_rate = expected[condition[row]], rate[row]
        for at in range(are_open.size):
            own[at] += todays_rate * are_open[at]
