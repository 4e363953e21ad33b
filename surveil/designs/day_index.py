"""An index of spans by 128-day bucket, which answers "who or what covers this day?" quickly."""

from typing import NamedTuple

import numpy as np

from surveil.errors import InputError
from surveil.splits import Array, Spans

DAY_BITS = 7
LABEL_SHIFT = 2 * DAY_BITS
IN_BUCKET = (1 << DAY_BITS) - 1
LABELS_IN_32_BITS = 1 << (32 - LABEL_SHIFT)
LANES = 8  # words tested at once


class DayIndex(NamedTuple):
    """Group g on a day has slot s = base[g] + (day >> 7), and words slots[s] to slots[s + 1] - 1.

    A word is a span's label, then its first and its last day within the bucket.
    """

    base: Array  # int64 (groups)
    first_slot: Array  # int32 (groups + 1)
    slots: Array  # int32
    words: Array  # uint32, or int64 when the labels need it; the last LANES are padding


class Hits(NamedTuple):
    """Which subjects are exposed to which drugs, in order of subject."""

    subject: Array  # int32
    drug: Array  # int32


def index_days(spans: Spans, asked: Spans) -> DayIndex:
    """A group is what `offsets` counts, and a label is a concept.

    A group may be asked about any day from the first to the last of its spans in `asked`.
    """
    from surveil.designs import day_index_kernels as kernels

    base, first_slot, slots, words = kernels.measure(spans, asked)
    if max(words, slots.size) >= 2**31:
        raise InputError("A split is too large to index. Raise NUMBER OF SPLITS.")
    narrow = spans.concept.max(initial=0) < LABELS_IN_32_BITS
    padded = np.zeros(words + LANES, np.uint32 if narrow else np.int64)
    index = DayIndex(base, first_slot, slots, padded)
    kernels.fill(spans, index)
    return index


def look_up(exposure: DayIndex, person: Array, day: Array) -> Hits:
    """The labels that cover each subject's day, in an index whose groups are persons."""
    from surveil.designs import day_index_kernels as kernels

    return Hits(*kernels.look_up(exposure, person, day))
