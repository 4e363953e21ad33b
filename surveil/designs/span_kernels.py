"""Loops over Spans. Those that make new ones return their fields."""

import numpy as np

from surveil.jit import inline, kernel
from surveil.splits import Array, Spans

Fields = tuple[Array, Array, Array, Array]


@kernel
def windows(
    eras: Spans, labels: Array, lag: int, length: int, from_start: bool, first_only: bool
) -> Fields:
    """From `lag` days after each era's start to `length` days after its end, or its start.

    A window's concept is `labels[era's concept]`, and -1 leaves it out. Windows of one concept
    that overlap are joined, so that a person is never counted twice.
    """
    offsets, concept, start, end = _room(eras.offsets.size, eras.start.size)
    kept = 0
    for person in range(offsets.size - 1):
        previous = last_kept = -1
        for row in range(eras.offsets[person], eras.offsets[person + 1]):
            own = eras.concept[row]
            skip = (labels[own] < 0) | (first_only & (own == previous))
            previous = own
            first = eras.start[row] + lag
            last = (eras.start[row] if from_start else eras.end[row]) + length
            if skip | (first > last):
                continue
            if (own == last_kept) & (first <= end[max(kept - 1, 0)]):
                end[kept - 1] = max(end[kept - 1], last)
            else:
                concept[kept], start[kept], end[kept] = labels[own], first, last
                kept, last_kept = kept + 1, own
        offsets[person + 1] = kept
    return offsets, concept[:kept], start[:kept], end[:kept]


@kernel
def union(spans: Spans) -> Fields:
    offsets, concept, start, end = _room(spans.offsets.size, spans.start.size)
    kept = 0
    for person in range(offsets.size - 1):
        first = top = kept
        for row in range(spans.offsets[person], spans.offsets[person + 1]):
            at = top
            while at > first and start[at - 1] > spans.start[row]:
                start[at], end[at] = start[at - 1], end[at - 1]
                at -= 1
            start[at], end[at] = spans.start[row], spans.end[row]
            top += 1
        for row in range(first, top):
            if kept > first and start[row] <= end[kept - 1] + 1:
                end[kept - 1] = max(end[kept - 1], end[row])
            else:
                concept[kept], start[kept], end[kept] = 0, start[row], end[row]
                kept += 1
        offsets[person + 1] = kept
    return offsets, concept[:kept], start[:kept], end[:kept]


@kernel
def overlap(spans: Spans, others: Spans) -> Fields:
    offsets, concept, start, end = _room(spans.offsets.size, spans.start.size + others.start.size)
    kept = 0
    for person in range(offsets.size - 1):
        row, other = spans.offsets[person], others.offsets[person]
        while row < spans.offsets[person + 1] and other < others.offsets[person + 1]:
            first = max(spans.start[row], others.start[other])
            last = min(spans.end[row], others.end[other])
            if first <= last:
                concept[kept], start[kept], end[kept] = spans.concept[row], first, last
                kept += 1
            if spans.end[row] == last:
                row += 1
            else:
                other += 1
        offsets[person + 1] = kept
    return offsets, concept[:kept], start[:kept], end[:kept]


@kernel
def rows_holding(spans: Spans, person: Array, day: Array) -> Array:
    rows = np.empty(person.size, np.int64)
    for at in range(person.size):
        rows[at] = row_holding(spans.offsets, spans.start, spans.end, person[at], day[at])
    return rows


@inline
def row_holding(offsets: Array, start: Array, end: Array, person: int, day: int) -> int:
    found = -1
    for row in range(offsets[person], offsets[person + 1]):
        found = row if (start[row] <= day) & (day <= end[row]) else found
    return found


@kernel
def _room(offsets: int, rows: int) -> Fields:
    concept = np.empty(rows, np.int32)
    return np.zeros(offsets, np.int64), concept, np.empty_like(concept), np.empty_like(concept)
