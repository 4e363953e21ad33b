"""Counting the exposed of each stratum into the Mantel-Haenszel sums."""

import numpy as np

from surveil.designs.day_index import Hits
from surveil.designs.matching.pool import MatchedSets
from surveil.intrinsics import lowest_bit
from surveil.jit import kernel
from surveil.splits import Array
from surveil.stats.mantel_haenszel_kernels import add_stratum, stratum_weights

ONE_CASE = 1 << 32  # a count holds exposed cases in its high half, and controls in its low


@kernel
def add_strata(sums: Array, sets: MatchedSets, hits: Hits, by_matched_set: bool) -> None:
    """`sums` is (conditions, drugs, SUMS). Only the drugs that a stratum touches are visited."""
    drugs = sums.shape[1]
    counts, touched = np.zeros(drugs, np.int64), np.zeros(drugs // 64 + 1, np.int64)
    subject, exposed_to, is_case = hits.subject, hits.drug, sets.is_case
    hit = np.uint64(0)
    for stratum in range(sets.condition.size):
        of_condition = sums[sets.condition[stratum]]
        first, last = sets.strata[stratum], sets.strata[stratum + 1]
        cases = 1 if by_matched_set else last - first
        for begin in range(first, last, cases):
            end = sets.offsets[begin + cases]
            while hit < np.uint64(subject.size) and subject[hit] < end:
                drug = np.uint32(exposed_to[hit])
                counts[drug] += 1 + (ONE_CASE - 1) * is_case[np.uint32(subject[hit])]
                touched[np.uint32(drug >> 6)] |= 1 << (drug & 63)
                hit += np.uint64(1)
            weights = stratum_weights(cases, end - sets.offsets[begin] - cases)
            for word in range(touched.size):
                bits, touched[word] = touched[word], 0
                while bits:
                    drug = np.uint32(64 * word + lowest_bit(bits))
                    bits &= bits - 1
                    count, counts[drug] = counts[drug], 0
                    a, b = float(count >> 32), float(count & (ONE_CASE - 1))
                    add_stratum(of_condition, drug, a, b, weights)
