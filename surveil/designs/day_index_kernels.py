"""Building a DayIndex, and looking subjects up in it."""

import numpy as np

from surveil.designs.day_index import DAY_BITS, IN_BUCKET, LABEL_SHIFT, LANES, DayIndex
from surveil.designs.day_index_vectors import COUNT_LANES, SET_LANES, covering_lanes, put_lanes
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

    A loop over each subject's few words would mispredict its end nearly every time, so they are
    tested as one vector. The index is larger than the cache, so each loop prefetches for the next.
    Unsigned subscripts spare numba its test for negative ones.
    """
    base, _, slots, words = index
    subject = np.empty(3 * person.size // 2, np.int32)
    drug = np.empty_like(subject)
    slot = np.empty(SUBJECTS_AT_ONCE, np.uint32)
    begin, end = np.empty(SUBJECTS_AT_ONCE, np.int32), np.empty(SUBJECTS_AT_ONCE, np.int32)
    hits = 0
    for first in range(0, person.size, SUBJECTS_AT_ONCE):
        people, days = person[first : first + SUBJECTS_AT_ONCE], day[first:]
        for at in range(people.size):
            slot[at] = base[np.uint32(people[at])] + (days[at] >> DAY_BITS)
            prefetch(slots, slot[at])
        most = LANES
        for at in range(people.size):
            begin[at], end[at] = slots[slot[at]], slots[np.uint32(slot[at] + 1)]
            prefetch(words, begin[at])
            prefetch(words, begin[at] + LANES - 1)
            most += end[at] - begin[at]
        if hits + most > subject.size:
            subject, drug = _longer(subject, most), _longer(drug, most)
        hits = _note_hits(words, begin[: people.size], end, days, first, subject, drug, hits)
    return subject[:hits], drug[:hits]


@kernel
def _note_hits(
    words: Array,
    begin: Array,
    end: Array,
    day: Array,
    first: int,
    subject: Array,
    drug: Array,
    hits: int,
) -> int:
    """`drug` holds each hit's place among the words, until the last loop."""
    earlier = hits
    for at in range(begin.size):
        place = np.int64(begin[at])
        while True:
            lanes = covering_lanes(words, place, day[at] & IN_BUCKET)
            lanes &= (1 << min(end[at] - place, LANES)) - 1
            put_lanes(subject, hits, SET_LANES, 0, first + at)
            put_lanes(drug, hits, SET_LANES, lanes, place)
            hits, place = hits + COUNT_LANES[np.uint8(lanes)], place + LANES
            if place >= end[at]:
                break
    for hit in range(np.uint64(earlier), np.uint64(hits)):
        drug[hit] = words[np.uint32(drug[hit])] >> LABEL_SHIFT
    return hits


@kernel
def _longer(array: Array, more: int) -> Array:
    longer = np.empty(2 * array.size + more, array.dtype)
    for at in range(array.size):
        longer[at] = array[at]
    return longer
