"""From drug eras to the days that each window holds.

Eras are by stratum, in order of drug, then start. So are the results, whose concept is the drug
shifted left by WINDOW_BITS, plus the window. A window is a row of four numbers: whether its first
day counts from the era's end, that day, and the same for its last day.
"""

import numpy as np

from surveil.jit import kernel
from surveil.splits import Array, Spans

WINDOW_BITS = 5
WINDOW_MASK = (1 << WINDOW_BITS) - 1
Fields = tuple[Array, Array, Array, Array]


@kernel
def one_window(eras: Spans, days: Spans, window: Array) -> Fields:
    """The usual case, without a branch: one window, and one span of days for each stratum."""
    offsets, concept = np.zeros_like(eras.offsets), np.empty(eras.start.size + 1, np.int32)
    start, end, kept = np.empty_like(concept), np.empty_like(concept), np.uint64(0)
    first_from_end, first_day, last_from_end, last_day = window[0], window[1], window[2], window[3]
    for stratum in range(offsets.size - 1):
        opens, closes = days.start[stratum], days.end[stratum]
        previous, free = -1, opens
        for row in range(np.uint64(eras.offsets[stratum]), np.uint64(eras.offsets[stratum + 1])):
            drug, length = eras.concept[row], eras.end[row] - eras.start[row]
            free = opens + (drug == previous) * (free - opens)
            first = max(eras.start[row] + first_from_end * length + first_day, free)
            last = min(eras.start[row] + last_from_end * length + last_day, closes)
            concept[kept], start[kept], end[kept] = drug << WINDOW_BITS, first, last
            kept += np.uint64(first <= last)
            previous, free = drug, free + (first <= last) * (last + 1 - free)
        offsets[stratum + 1] = kept
    return offsets, concept[:kept], start[:kept], end[:kept]


@kernel
def any_windows(
    eras: Spans, days: Spans, windows: Array, pre_days: int, independent: bool, room: int
) -> Fields:
    """Nothing is written beyond `room` rows; the last offset says how many are needed."""
    offsets, concept = np.zeros_like(eras.offsets), np.empty(room, np.int32)
    start, end, kept = np.empty_like(concept), np.empty_like(concept), 0
    pre, most = len(windows), 0
    for stratum in range(offsets.size - 1):
        most = max(most, eras.offsets[stratum + 1] - eras.offsets[stratum])
    # Claims on days, as first, last and window. A later claim beats an earlier one.
    claims = np.empty((most * (pre + 1), 3), np.int64)
    for stratum in range(offsets.size - 1):
        row, stop = eras.offsets[stratum], eras.offsets[stratum + 1]
        while row < stop:
            drug, count = eras.concept[row], 1
            while row + count < stop and eras.concept[row + count] == drug:
                count += 1
            made = count if pre_days else 0
            for era in range(row, row + count):
                begins, length, earliest = eras.start[era], eras.end[era] - eras.start[era], 2**40
                for window in range(pre):
                    first = begins + windows[window, 0] * length + windows[window, 1]
                    last = begins + windows[window, 2] * length + windows[window, 3]
                    if independent and era + 1 < row + count:
                        last = min(last, eras.start[era + 1] - 1)
                    claims[made, 0], claims[made, 1], claims[made, 2] = first, last, window
                    made, earliest = made + 1, min(earliest, first)
                if pre_days:
                    at = era - row
                    claims[at, 0], claims[at, 1], claims[at, 2] = (
                        begins - pre_days,
                        earliest - 1,
                        pre,
                    )
            # Independent windows are laid one at a time, with no rivals but for `pre`.
            for layer in range(pre + (pre_days > 0) if independent else 1):
                alone = independent and layer < pre
                for span in range(days.offsets[stratum], days.offsets[stratum + 1]):
                    day = np.int64(days.start[span])
                    while day <= days.end[span]:
                        winner, until = -1, np.int64(days.end[span])
                        for at in range(made - 1, -1, -1):
                            if claims[at, 1] < day or (alone and claims[at, 2] != layer):
                                continue
                            if claims[at, 0] <= day:
                                winner, until = claims[at, 2], min(until, claims[at, 1])
                                break
                            until = min(until, claims[at, 0] - 1)
                        if winner == layer if independent else winner >= 0:
                            if kept < room:
                                concept[kept] = drug << WINDOW_BITS | winner
                                start[kept], end[kept] = day, until
                            kept += 1
                        day = until + 1
            row += count
        offsets[stratum + 1] = kept
    return offsets, concept[:kept], start[:kept], end[:kept]
