"""From the eras near each subject to their windows, and from those to counts of classes.

The loops run over the rows of many subjects at once and do not branch on them, as a subject has
only a few. Unsigned subscripts spare numba its test for negative ones.
"""

import numpy as np

from surveil.designs.crossover.windows import MARGIN, Windows
from surveil.designs.day_index import DAY_BITS, IN_BUCKET, LABEL_SHIFT, DayIndex
from surveil.designs.matching.pool import MatchedSets
from surveil.jit import inline, kernel
from surveil.splits import Array, Spans

FIELD_BITS = 21
FIELD = (1 << FIELD_BITS) - 1
SUBJECTS_AT_ONCE, ROWS_AT_ONCE = 512, 2048


@kernel
def describe(index: DayIndex, exposing: Spans, reach: int) -> Array:
    """Words that say all about a span, in place of those whose label is its row in its person.

    Each holds the drug, then MARGIN plus the days from the span's start, and from its end, to the
    bucket's first day. So a subject's history takes one or two cache lines.
    """
    base, first_slot, slots, labelled = index
    words = np.empty(labelled.size, np.int64)
    for person in range(base.size):
        for slot in range(first_slot[person], first_slot[person + 1]):
            origin = ((slot - base[person]) << DAY_BITS) + MARGIN
            for at in range(np.uint64(slots[slot]), np.uint64(slots[slot + 1])):
                row = np.uint64(exposing.offsets[person] + (np.int64(labelled[at]) >> LABEL_SHIFT))
                begun = min(origin - exposing.start[row], reach + MARGIN)
                ended = max(origin - exposing.end[row], 0)
                words[at] = (exposing.concept[row] << FIELD_BITS | begun) << FIELD_BITS | ended
    return words


@kernel
def exposed_windows(
    index: DayIndex, person: Array, day: Array, observed: Array, windows: Windows
) -> tuple[Array, Array, Array]:
    """The first fields of Histories. A subject's words for one drug are next to each other."""
    base, _, slots, words = index
    begun, lasting = windows.begun, windows.lasting
    low, count = np.empty(person.size, np.int32), np.empty(person.size, np.int32)
    for at in range(person.size):
        slot = np.uint64(base[np.uint32(person[at])] + (day[at] >> DAY_BITS))
        low[at], count[at] = slots[slot], slots[slot + np.uint64(1)] - slots[slot]
    subject = np.empty(count.sum(), np.int32)
    drug, exposed = np.empty_like(subject), np.empty(subject.size, np.int64)
    rows, previous, bits = np.uint64(0), -1, 0
    for first in range(0, person.size, SUBJECTS_AT_ONCE):
        last = min(first + SUBJECTS_AT_ONCE, person.size)
        whose, run = _gather(words, low, count, first, last)
        for step in range(run.size):
            who, word = whose[step], run[step]
            in_bucket = day[who] & IN_BUCKET
            own = begun[np.uint64(in_bucket + (word >> FIELD_BITS & FIELD))]
            own &= lasting[np.uint64(in_bucket + (word & FIELD))] & ((1 << observed[who]) - 1)
            key = np.int64(who) << FIELD_BITS | word >> 2 * FIELD_BITS
            rows += np.uint64((key != previous) & (bits != 0))
            bits, previous = (bits & -np.int64(key == previous)) | own, key
            subject[rows], drug[rows], exposed[rows] = who, key & FIELD, bits
    rows += np.uint64(bits != 0)
    return subject[:rows], drug[:rows], exposed[:rows]


@kernel
def _gather(words: Array, low: Array, count: Array, first: int, last: int) -> tuple[Array, Array]:
    """Some subjects' words in one run, with whose each is.

    This loop does nothing else, so that the processor has many of its fetches under way at once.
    """
    size = count[first:last].sum()
    whose, run, place = np.zeros(size + 1, np.uint32), np.empty(size, np.int64), np.uint64(0)
    for at in range(np.uint64(first), np.uint64(last)):
        whose[place] = at
        low[at] -= np.int64(place)
        place += np.uint64(count[at])
    who = np.uint32(0)
    for step in range(place):
        who = whose[step] = max(who, whose[step])
        run[step] = words[np.uint64(low[who] + np.int64(step))]
    return whose, run


@kernel
def count_classes(
    counts: Array,
    sets: MatchedSets,
    histories: tuple[Array, Array, Array, Array],
    first_class: Array,
) -> None:
    """Add to (conditions, drugs, groups, classes). Cases are group 0, and controls group 1."""
    subject, drug, exposed, observed = histories
    is_case, row = sets.is_case, np.uint64(0)
    groups, classes = counts.shape[2:]
    places = np.empty(ROWS_AT_ONCE, np.uint32)
    for stratum in range(sets.condition.size):
        own = counts[sets.condition[stratum]].reshape(-1)
        end = np.uint64(np.searchsorted(subject, sets.offsets[sets.strata[stratum + 1]]))
        while row < end:
            size = min(end - row, np.uint64(ROWS_AT_ONCE))
            for at in range(size):
                who, bits = np.uint32(subject[row + at]), exposed[row + at]
                kind = first_class[observed[who]] + 2 * _count_bits(bits >> 1) + (bits & 1)
                places[at] = (drug[row + at] * groups + 1 - is_case[who]) * classes + kind
            for at in range(size):  # apart, as nearly every one misses the cache
                own[places[at]] += 1
            row += size


@inline
def _count_bits(bits: int) -> int:
    """The compiler knows this loop, and replaces it with one instruction."""
    count = 0
    while bits:
        bits &= bits - 1
        count += 1
    return count
