"""All that plain conditional regression needs: each pair's sets, by size and number exposed."""

import numpy as np

from surveil.designs.blocks import Block
from surveil.designs.case_control.regression.kernels import COUNT_BITS, set_keys
from surveil.designs.day_index import Hits
from surveil.designs.matching import MatchedSets
from surveil.splits import Array
from surveil.stats.conditional_logistic import SetClasses

KEYS_AT_ONCE = 2_000_000


class SetCounts:
    def __init__(self, block: Block) -> None:
        self.drug_count = block.drugs.size
        self.keys, self.counts = np.zeros((2, 0), np.int64)  # distinct keys, in order
        self.waiting: list[Array] = []
        self.waiting_count = 0

    def add(self, sets: MatchedSets, hits: Hits) -> None:
        self.waiting.append(set_keys(sets, hits, self.drug_count))
        self.waiting_count += hits.drug.size
        if self.waiting_count > max(KEYS_AT_ONCE, self.keys.size):
            self._fold()

    def classes(self, drug: Array, condition: Array) -> SetClasses:
        """Of the pairs at those positions in the block's drugs and conditions."""
        self._fold()
        pairs = condition.astype(np.int64) * self.drug_count + drug
        held = np.bincount(self.keys >> 2 * COUNT_BITS, minlength=pairs.max(initial=0) + 1)
        offsets = np.concatenate(([0], np.cumsum(held[pairs])))
        rows = np.arange(offsets[-1]) + np.repeat(np.cumsum(held)[pairs] - offsets[1:], held[pairs])
        keys, low = self.keys[rows], (1 << COUNT_BITS) - 1
        return SetClasses(offsets, keys >> COUNT_BITS & low, keys & low, self.counts[rows])

    def _fold(self) -> None:
        if not self.waiting:
            return
        new = np.concatenate(self.waiting)
        new.sort()
        firsts = _firsts(new)
        keys = np.concatenate((self.keys, new[firsts]))
        counts = np.concatenate((self.counts, np.diff(firsts, append=new.size)))
        order = np.argsort(keys, kind="stable")  # which merges the two runs in one pass
        keys = keys[order]
        firsts = _firsts(keys)
        self.keys, self.counts = keys[firsts], np.add.reduceat(counts[order], firsts)
        self.waiting, self.waiting_count = [], 0


def _firsts(ordered: Array) -> Array:
    is_first = np.ones(ordered.size, np.bool_)
    is_first[1:] = ordered[1:] != ordered[:-1]
    return np.flatnonzero(is_first)
