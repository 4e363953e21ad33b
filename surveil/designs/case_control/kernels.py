"""Counting the exposed of each stratum into the Mantel-Haenszel sums."""

import numpy as np

from surveil.designs.day_index import Hits
from surveil.designs.matching.pool import MatchedSets
from surveil.jit import kernel
from surveil.splits import Array
from surveil.stats.mantel_haenszel_kernels import add_stratum, stratum_weights

ONE_CASE = 1 << 32  # a count holds exposed cases in its high half, and controls in its low


@kernel
def add_strata(sums: Array, sets: MatchedSets, hits: Hits, by_matched_set: bool) -> None:
    """`sums` is (conditions, drugs, SUMS). Only the drugs that a stratum touches are visited."""
    counts = np.zeros(sums.shape[1], np.int64)
    touched = np.empty(counts.size + 1, np.uint32)
    subject, drugs, is_case = hits.subject, hits.drug, sets.is_case
    hit = np.uint64(0)
    for stratum in range(sets.condition.size):
        of_condition = sums[sets.condition[stratum]]
        first, last = sets.strata[stratum], sets.strata[stratum + 1]
        cases = 1 if by_matched_set else last - first
        for begin in range(first, last, cases):
            end, found = sets.offsets[begin + cases], np.uint64(0)
            while hit < np.uint64(subject.size) and subject[hit] < end:
                drug = touched[found] = np.uint32(drugs[hit])
                found += np.uint64(counts[drug] == 0)
                counts[drug] += 1 + (ONE_CASE - 1) * is_case[np.uint32(subject[hit])]
                hit += np.uint64(1)
            weights = stratum_weights(cases, end - sets.offsets[begin] - cases)
            for at in range(found):
                drug = touched[at]
                a, b = float(counts[drug] >> 32), float(counts[drug] & (ONE_CASE - 1))
                add_stratum(of_condition, drug, a, b, weights)
                counts[drug] = 0
