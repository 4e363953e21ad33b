"""The per-row loops of building splits. `rows` is int32 (rows, 4): person, concept, start, end."""

import numpy as np

from surveil.jit import inline, kernel
from surveil.splits.directory import Directory
from surveil.splits.split import Spans
from surveil.splits.storage import Array

SLOT_BITS = 21
SLOTS = 1 << SLOT_BITS


@kernel
def find_persons(directory: Directory, person_ids: Array, splits: int) -> tuple[Array, Array]:
    """Each row's (split, person), or -1 for a stranger, and where each split's rows will begin."""
    ids, places, pages = directory.ids, directory.places, directory.pages
    place = np.empty((person_ids.size, 2), np.int32)
    offsets = np.zeros(splits + 1, np.int64)
    split = person = -1
    for row in range(person_ids.size):
        id = person_ids[row]
        if row == 0 or id != person_ids[row - 1]:
            split = -1
            if ids[0] <= id <= ids[-1]:
                page = np.int64((np.uint64(id) - np.uint64(ids[0])) >> directory.shift[0])
                low, high = pages[page], pages[page + 1]
                while high - low > 1:
                    middle = (low + high) >> 1
                    low, high = (middle, high) if ids[middle] <= id else (low, middle)
                if ids[low] == id:
                    split, person = places[low, 0], places[low, 1]
        place[row, 0], place[row, 1] = split, person
        offsets[split + 1] += split >= 0
    return place, running_total(offsets)


@kernel
def file_rows(
    place: Array,
    offsets: Array,
    concept: Array,
    start: Array,
    end: Array,
    slots: Array,
    concepts: Array,
    seen: int,
    rows: Array,
) -> int:
    """Fill `rows` split by split. Returns how many of `concepts` are in use, or -1 when full.

    `slots` is a hash table of positions in `concepts`, counted from 1.
    """
    cursor = offsets.copy()
    for row in range(concept.size):
        split = place[row, 0]
        if split < 0:
            continue
        mixed = np.uint64(concept[row]) * np.uint64(0x9E3779B97F4A7C15)
        slot = np.int64(mixed >> np.uint64(64 - SLOT_BITS))
        while slots[slot] and concepts[slots[slot] - 1] != concept[row]:
            slot = (slot + 1) & (SLOTS - 1)
        if not slots[slot]:
            if seen == concepts.size:
                return -1
            concepts[seen] = concept[row]
            seen += 1
            slots[slot] = seen
        at = cursor[split]
        cursor[split] += 1
        rows[at, 0], rows[at, 1] = place[row, 1], slots[slot] - 1
        rows[at, 2], rows[at, 3] = start[row], end[row]
    return seen


@kernel
def count_days(rows: Array, column: int, first_day: int, counts: Array) -> None:
    """An open end lies beyond `counts`."""
    for row in range(len(rows)):
        at = np.uint64(rows[row, column] - first_day)
        if at < np.uint64(counts.size):
            counts[at] += 1


@kernel
def renumber(rows: Array, positions: Array) -> None:
    for row in range(len(rows)):
        rows[row, 1] = positions[rows[row, 1]]


@kernel
def order_by_person(rows: Array, keep: Array) -> tuple[Array, Array, Array, Array]:
    """The fields of Spans, for the persons to `keep`."""
    offsets = np.zeros(keep.size + 1, np.int64)
    for row in range(len(rows)):
        offsets[rows[row, 0] + 1] += keep[rows[row, 0]]
    cursor = running_total(offsets).copy()
    concept = np.empty(offsets[-1], np.int32)
    start, end = np.empty_like(concept), np.empty_like(concept)
    for row in range(len(rows)):
        person = rows[row, 0]
        if keep[person]:
            at = cursor[person]
            cursor[person] += 1
            concept[at], start[at], end[at] = rows[row, 1], rows[row, 2], rows[row, 3]
    for person in range(keep.size):
        _shell_sort(concept, start, end, offsets[person], offsets[person + 1])
    return offsets, concept, start, end


@inline
def _shell_sort(concept: Array, start: Array, end: Array, low: int, high: int) -> None:
    """Most persons have few rows, already in order, and then this is one glance at each."""
    step = 1
    while step < (high - low) // 32:
        step = 3 * step + 1
    while step:
        for row in range(low + step, high):
            c, s, e = concept[row], start[row], end[row]
            rank = (np.int64(c) << 32) + s
            at = row
            while at - step >= low:
                before = (np.int64(concept[at - step]) << 32) + start[at - step]
                if before < rank or (before == rank and end[at - step] <= e):
                    break
                concept[at], start[at], end[at] = (
                    concept[at - step],
                    start[at - step],
                    end[at - step],
                )
                at -= step
            concept[at], start[at], end[at] = c, s, e
        step //= 3


@kernel
def merge(spans: Spans, gap: int, open_day: int, last_day: int) -> tuple[int, int, int]:
    """In place. Returns the rows kept, repeated and open. With a negative gap, `end` is no day."""
    offsets, concept, start, end = spans
    kept = repeated = opened = low = 0
    for person in range(offsets.size - 1):
        first, high = kept, offsets[person + 1]
        previous = (np.int32(-1), np.int32(0), np.int32(0))
        for row in range(low, high):
            c, s, e = concept[row], start[row], end[row]
            if (c, s, e) == previous:
                repeated += 1
                continue
            previous = (c, s, e)
            if gap >= 0 and e == open_day:
                e = max(s, np.int32(last_day))
                opened += 1
            if (gap >= 0) & (kept > first) and (concept[kept - 1] == c) & (
                s <= end[kept - 1] + gap
            ):
                end[kept - 1] = max(end[kept - 1], e)
            else:
                concept[kept], start[kept], end[kept] = c, s, e
                kept += 1
        low, offsets[person + 1] = high, kept
    return kept, repeated, opened


@kernel
def find_onsets(eras: Spans, conditions: int) -> tuple[Array, Array, Array]:
    """The fields of Onsets."""
    offsets = np.zeros(conditions + 1, np.int64)
    for person in range(eras.offsets.size - 1):
        previous = -1
        for row in range(eras.offsets[person], eras.offsets[person + 1]):
            offsets[eras.concept[row] + 1] += eras.concept[row] != previous
            previous = eras.concept[row]
    cursor = running_total(offsets).copy()
    who, day = np.empty(offsets[-1], np.int32), np.empty(offsets[-1], np.int32)
    for person in range(eras.offsets.size - 1):
        previous = -1
        for row in range(eras.offsets[person], eras.offsets[person + 1]):
            condition = eras.concept[row]
            if condition != previous:
                who[cursor[condition]], day[cursor[condition]] = person, eras.start[row]
                cursor[condition] += 1
            previous = condition
    return offsets, who, day


@kernel
def running_total(counts: Array) -> Array:
    """In place."""
    for at in range(1, counts.size):
        counts[at] += counts[at - 1]
    return counts
