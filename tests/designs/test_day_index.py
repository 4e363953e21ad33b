import numpy as np
import pytest

from surveil.designs import day_index
from surveil.splits import Spans


@pytest.mark.parametrize("labels", [1000, 2 * day_index.LABELS_IN_32_BITS])
def test_look_up_finds_every_covering_span_however_many_share_a_bucket(labels):
    rng = np.random.default_rng(1)
    sizes = np.array([0, 1, 7, 8, 9, 16, 17, 0, 70, 400])
    start = rng.integers(-300, 300, sizes.sum(), np.int32)
    end = start + rng.integers(0, 400, start.size, np.int32)
    concept = rng.integers(0, labels, start.size, np.int32)
    spans = Spans(np.append(0, np.cumsum(sizes)), concept, start, end)
    always = [np.full(sizes.size, value, np.int32) for value in (0, -400, 400)]
    index = day_index.index_days(spans, Spans(np.arange(sizes.size + 1), *always))
    person, day = rng.integers([[0], [-400]], [[sizes.size], [401]], (2, 1000), np.int32)

    covers = (spans.person() == person[:, None]) & (start <= day[:, None]) & (day[:, None] <= end)
    subject, row = np.nonzero(covers)
    hits = day_index.look_up(index, person, day)
    assert hits.subject.tolist() == subject.tolist()
    assert hits.drug.tolist() == concept[row].tolist()
