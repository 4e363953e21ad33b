from collections import Counter

import numpy as np
import pytest

from surveil.designs.blocks import Block
from surveil.designs.case_control.regression import set_counts
from surveil.designs.day_index import Hits
from surveil.designs.matching import MatchedSets


@pytest.mark.parametrize("matches", [1, 4, 10, 30, 1000])
def test_every_class_of_set_is_counted(matches, monkeypatch):
    monkeypatch.setattr(set_counts, "KEYS_AT_ONCE", 10)
    random, expected = np.random.default_rng(matches), Counter()
    counts = set_counts.SetCounts(Block(np.arange(5), np.arange(3), np.arange(0)), matches)
    for _ in range(4):
        sizes = random.choice([1, 2, min(11, matches), matches, matches + 1, matches + 1], 40)
        offsets, conditions = np.cumsum([0, *sizes]), random.integers(3, size=4, dtype=np.int32)
        exposed = random.random((offsets[-1], 5)) < [0, 0.002, 0.1, 0.6, 1]
        nobody = np.zeros(offsets[-1], np.int32)
        sets = MatchedSets(nobody, nobody, nobody > 0, offsets, np.arange(0, 41, 10), conditions)
        counts.add(sets, Hits(*(each.astype(np.int32) for each in np.nonzero(exposed))))
        for number, of_set in enumerate(np.add.reduceat(exposed, offsets[:-1], dtype=int)):
            condition, size = conditions[number // 10], sizes[number]
            expected.update((drug, condition, size, n) for drug, n in enumerate(of_set) if n)
    drug, condition = np.nonzero(np.ones((5, 3)))
    offsets, size, exposed, sets = counts.classes(drug, condition)
    pair = np.repeat(np.arange(15), np.diff(offsets))
    classes = zip(drug[pair], condition[pair], size, exposed, strict=True)
    assert dict(zip(classes, sets, strict=True)) == expected
