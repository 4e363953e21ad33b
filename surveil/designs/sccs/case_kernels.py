"""Loops that pick cases, and what is known about them, out of a split."""

import numpy as np

from surveil.intrinsics import prefetch
from surveil.jit import kernel
from surveil.splits import Array, Spans

Fields = tuple[Array, Array, Array, Array]
AHEAD = 8  # cases lie scattered through a split, so their rows are asked for this many early
LINE = 16  # the elements in a line of the cache


@kernel
def list_events(
    eras: Spans, person: Array, condition: Array, quarantine: int
) -> tuple[Array, Array]:
    """For each person and condition, the starts of its eras: which of the two, and the day."""
    room = 0
    for at in range(person.size):
        room += eras.offsets[person[at] + 1] - eras.offsets[person[at]]
    owner, day, count = np.empty(room, np.int64), np.empty(room, np.int32), 0
    for at in range(person.size):
        soon = eras.offsets[person[min(at + AHEAD, person.size - 1)]]
        for near in range(soon, soon + 3 * LINE, LINE):
            prefetch(eras.concept, near)
            prefetch(eras.start, near)
        row = first = eras.offsets[person[at]]
        last = eras.offsets[person[at] + 1]
        for other in range(np.uint64(first), np.uint64(last)):
            row += eras.concept[other] < condition[at]
        first = row
        while row < last and eras.concept[row] == condition[at]:
            if row == first or eras.start[row] - eras.start[row - 1] > quarantine:
                owner[count], day[count] = at, eras.start[row]
                count += 1
            row += 1
    return owner[:count], day[:count]


@kernel
def take(spans: Spans, groups: Array, wanted: Array) -> Fields:
    """The rows of each of `groups` whose concept is `wanted`, whose end stands for the rest."""
    room, top = 1, wanted.size - 1
    for group in groups:
        room += spans.offsets[group + 1] - spans.offsets[group]
    offsets, concept = np.zeros(groups.size + 1, np.int64), np.empty(room, np.int32)
    start, end, kept = np.empty_like(concept), np.empty_like(concept), np.uint64(0)
    for at in range(groups.size):
        soon = spans.offsets[groups[min(at + AHEAD, groups.size - 1)]]
        for near in range(soon, soon + 3 * LINE, LINE):
            prefetch(spans.concept, near)
            prefetch(spans.start, near)
            prefetch(spans.end, near)
        first, last = spans.offsets[groups[at]], spans.offsets[groups[at] + 1]
        for row in range(np.uint64(first), np.uint64(last)):
            own = spans.concept[row]
            concept[kept], start[kept], end[kept] = own, spans.start[row], spans.end[row]
            kept += np.uint64(wanted[np.uint64(min(own, top))])
        offsets[at + 1] = kept
    return offsets, concept[:kept], start[:kept], end[:kept]
