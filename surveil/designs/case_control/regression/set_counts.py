"""All that plain conditional regression needs: each pair's sets, by size and number exposed."""

import numpy as np

from surveil.designs.blocks import Block
from surveil.designs.case_control.regression.kernels import COUNT_BITS, count_sets
from surveil.designs.day_index import Hits
from surveil.designs.matching import MatchedSets
from surveil.splits import Array
from surveil.stats.conditional_logistic import SetClasses

KEYS_AT_ONCE = 1_000_000


class SetCounts:
    """The commonest classes of set have counters. The rest are kept as keys, and sorted."""

    def __init__(self, block: Block, matches: int) -> None:
        full = matches + 1
        common = [(size, 1) for size in range(1, min(full, 11))]
        common += [(full, exposed) for exposed in range(1, min(full, 6) + 1)]
        self.common_classes = np.array([size << COUNT_BITS | exposed for size, exposed in common])
        self.slots = np.full((full + 1) << COUNT_BITS, -1, np.int8)
        self.slots[:: 1 << COUNT_BITS] = 0
        self.slots[self.common_classes] = np.arange(len(common))
        self.common = np.zeros((block.conditions.size, len(common), block.drugs.size), np.int32)
        self.keys, self.counts = np.zeros((2, 0), np.int64)  # distinct keys, in order
        self.waiting, self.waiting_count = [self.keys], 0

    def add(self, sets: MatchedSets, hits: Hits) -> None:
        self.waiting.append(count_sets(sets, hits, self.slots, self.common))
        self.waiting_count += self.waiting[-1].size
        if self.waiting_count > max(KEYS_AT_ONCE, self.keys.size):
            self._fold()

    def classes(self, drug: Array, condition: Array) -> SetClasses:
        """Of the pairs at those positions in the block's drugs and conditions."""
        self._fold()
        keys, counts = _merged((self.keys, self.counts), self._common_as_keys())
        pairs = condition.astype(np.int64) * self.common.shape[2] + drug
        held = np.bincount(keys >> 2 * COUNT_BITS, minlength=pairs.max(initial=0) + 1)
        offsets = np.concatenate(([0], np.cumsum(held[pairs])))
        rows = np.arange(offsets[-1]) + np.repeat(np.cumsum(held)[pairs] - offsets[1:], held[pairs])
        keys, low = keys[rows], (1 << COUNT_BITS) - 1
        return SetClasses(offsets, keys >> COUNT_BITS & low, keys & low, counts[rows])

    def _common_as_keys(self) -> tuple[Array, Array]:
        by_pair = self.common.transpose(0, 2, 1).ravel()
        at = np.flatnonzero(by_pair > 0)
        pair = at // self.common_classes.size
        slot = at - pair * self.common_classes.size
        return pair << 2 * COUNT_BITS | self.common_classes[slot], by_pair[at]

    def _fold(self) -> None:
        new = np.sort(np.concatenate(self.waiting))
        firsts = _firsts(new)
        counted = new[firsts], np.diff(firsts, append=new.size)
        self.keys, self.counts = _merged((self.keys, self.counts), counted)
        self.waiting, self.waiting_count = [self.keys[:0]], 0


def _merged(one: tuple[Array, Array], other: tuple[Array, Array]) -> tuple[Array, Array]:
    """Each is keys in order, and their counts."""
    keys, counts = map(np.concatenate, zip(one, other, strict=True))
    order = np.argsort(keys, kind="stable")  # which merges the two runs in one pass
    keys = keys[order]
    firsts = _firsts(keys)
    return keys[firsts], np.add.reduceat(counts[order], firsts)


def _firsts(ordered: Array) -> Array:
    is_first = np.ones(ordered.size, np.bool_)
    is_first[1:] = ordered[1:] != ordered[:-1]
    return np.flatnonzero(is_first)
