"""Building a DayIndex, and looking subjects up in it."""

import numpy as np

from surveil.designs.day_index import DAY_BITS, IN_BUCKET, LABEL_SHIFT, DayIndex
from surveil.intrinsics import prefetch
from surveil.jit import inline, kernel
from surveil.splits import Array, Spans

SUBJECTS_AT_ONCE = 256


@kernel
def measure(spans: Spans, asked: Spans) -> tuple[Array, Array, Array, int]:
    """Each group's base and first slot, where each slot ends, and the words in all."""
    groups = spans.offsets.size - 1
    base, first_slot = np.empty(groups, np.int64), np.zeros(groups + 1, np.int32)
    count = 0
    for group in range(groups):
        first, last = 1 << 30, -(1 << 30)
        for row in range(asked.offsets[group], asked.offsets[group + 1]):
            first, last = min(first, asked.start[row]), max(last, asked.end[row])
        base[group] = count - (first >> DAY_BITS)
        count += max((last >> DAY_BITS) - (first >> DAY_BITS) + 1, 0)
        first_slot[group + 1] = count
    slots = np.zeros(count + 1, np.int32)
    for group in range(groups):
        for row in range(spans.offsets[group], spans.offsets[group + 1]):
            low = max(base[group] + (spans.start[row] >> DAY_BITS), first_slot[group])
            high = min(base[group] + (spans.end[row] >> DAY_BITS) + 1, first_slot[group + 1])
            if low < high:
                slots[low] += 1
                slots[high] -= 1
    size = words = 0
    for slot in range(count + 1):
        size += slots[slot]
        words += size
        slots[slot] = words
    return base, first_slot, slots, words


@kernel
def fill(spans: Spans, index: DayIndex) -> None:
    """Fills each slot from its end, which leaves `slots` at the beginnings."""
    base, first_slot, slots, words = index
    for group in range(base.size):
        for row in range(spans.offsets[group + 1] - 1, spans.offsets[group] - 1, -1):
            start, end, label = spans.start[row], spans.end[row], np.int64(spans.concept[row])
            low = max(base[group] + (start >> DAY_BITS), first_slot[group])
            high = min(base[group] + (end >> DAY_BITS) + 1, first_slot[group + 1])
            for slot in range(low, high):
                opens = (slot - base[group]) << DAY_BITS
                first, last = max(start - opens, 0), min(end - opens, IN_BUCKET)
                place = np.uint64(slots[np.uint64(slot)] - 1)
                slots[np.uint64(slot)] = place
                words[place] = label << LABEL_SHIFT | first << DAY_BITS | last


@inline
def covers(word: np.int64, day: int) -> bool:
    """`day` is counted within the word's bucket."""
    return bool(((word >> DAY_BITS & IN_BUCKET) <= day) & (day <= (word & IN_BUCKET)))


@kernel
def look_up(index: DayIndex, person: Array, day: Array) -> tuple[Array, Array]:
    """The fields of Hits.

    A loop over each subject's few words would mispredict its end nearly every time. So the words
    of many subjects are walked as one run, with a mark where each subject's begin. The index is
    larger than the cache, so each loop prefetches for the next. Unsigned subscripts spare numba
    its test for negative ones.
    """
    base, _, slots, words = index
    subject = np.empty(3 * person.size // 2, np.int32)
    drug = np.empty_like(subject)
    slot, marks = np.empty(SUBJECTS_AT_ONCE, np.uint32), np.zeros(0, np.uint32)
    begin, shift = np.empty_like(slot), np.empty(SUBJECTS_AT_ONCE, np.int64)
    hits = np.uint64(0)
    for first in range(0, person.size, SUBJECTS_AT_ONCE):
        people, days = person[first : first + SUBJECTS_AT_ONCE], day[first:]
        for at in range(people.size):
            slot[at] = base[np.uint32(people[at])] + (days[at] >> DAY_BITS)
            prefetch(slots, slot[at])
        run = 0
        for at in range(people.size):
            low, high = slots[slot[at]], slots[np.uint32(slot[at] + 1)]
            prefetch(words, low)
            prefetch(words, high - 1)
            begin[at], shift[at] = run, (low - run) << DAY_BITS | days[at] & IN_BUCKET
            run += high - low
        if run >= marks.size:
            marks = np.zeros(2 * run + 1, np.uint32)
        if np.int64(hits) + run > subject.size:
            subject, drug = _longer(subject, run), _longer(drug, run)
        marks[:run] = 0
        for at in range(people.size):
            marks[begin[at]] = at
        who = np.uint32(0)
        for step in range(np.uint64(run)):
            who = max(who, marks[step])
            word = np.int64(words[np.uint64((shift[who] >> DAY_BITS) + np.int64(step))])
            inside = covers(word, shift[who] & IN_BUCKET)
            subject[hits], drug[hits] = first + who, word >> LABEL_SHIFT
            hits += np.uint64(inside)
    return subject[:hits], drug[:hits]


@kernel
def _longer(array: Array, more: int) -> Array:
    longer = np.empty(2 * array.size + more, array.dtype)
    for at in range(array.size):
        longer[at] = array[at]
    return longer
