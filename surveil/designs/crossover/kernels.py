"""From the eras near each subject to their windows, and from those to counts of classes.

The loops run over the rows of many subjects at once and do not branch on them, as a subject has
only a few. Unsigned subscripts spare numba its test for negative ones.
"""

import numpy as np

from surveil.designs.crossover.windows import Windows
from surveil.designs.day_index import Hits
from surveil.designs.matching.pool import MatchedSets
from surveil.jit import inline, kernel
from surveil.splits import Array, Spans


@kernel
def exposed_windows(
    hits: Hits, sets: MatchedSets, exposing: Spans, windows: Windows, observed: Array
) -> tuple[Array, Array, Array]:
    """The first fields of Histories. A subject's hits on one drug are next to each other."""
    offsets, concept, start, end = exposing
    person, index_date, begun, lasting = sets.person, sets.day, windows.begun, windows.lasting
    subject, drug = np.empty_like(hits.subject), np.empty_like(hits.subject)
    exposed = np.empty(hits.subject.size, np.int64)
    reach, rows, previous, bits = begun.size - 1, 0, -1, 0
    for hit in range(np.uint64(hits.subject.size)):
        who = np.uint32(hits.subject[hit])
        row, day = np.uint64(offsets[np.uint32(person[who])] + hits.drug[hit]), index_date[who]
        own = begun[np.uint64(min(day - start[row], reach))]
        own &= lasting[np.uint64(max(day - end[row], 0))] & ((1 << observed[who]) - 1)
        key = np.int64(who) << 32 | concept[row]
        rows += (key != previous) & (bits != 0)
        bits, previous = (bits & -np.int64(key == previous)) | own, key
        place = np.uint64(rows)
        subject[place], drug[place], exposed[place] = who, concept[row], bits
    rows += bits != 0
    return subject[:rows], drug[:rows], exposed[:rows]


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
    for stratum in range(sets.condition.size):
        own, end = counts[sets.condition[stratum]], sets.offsets[sets.strata[stratum + 1]]
        while row < np.uint64(subject.size) and subject[row] < end:
            who, bits = np.uint32(subject[row]), exposed[row]
            kind = first_class[observed[who]] + 2 * _count_bits(bits >> 1) + (bits & 1)
            own[np.uint32(drug[row]), np.uint32(not is_case[who]), np.uint64(kind)] += 1
            row += np.uint64(1)


@inline
def _count_bits(bits: int) -> int:
    """The compiler knows this loop, and replaces it with one instruction."""
    count = 0
    while bits:
        bits &= bits - 1
        count += 1
    return count
