import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn.metrics import average_precision_score, roc_auc_score

from surveil.stats.ranking import auc, average_precision


@given(st.lists(st.tuples(st.integers(0, 6), st.booleans()), max_size=30))
def test_metrics_are_scikit_learns_with_ties(pairs):
    score = np.array([score for score, _ in pairs], float)
    positive = np.array([positive for _, positive in pairs], bool)
    if positive.all() or not positive.any():
        assert auc(score, positive) is None
        assert average_precision(score, positive) is None
    else:
        assert auc(score, positive) == pytest.approx(roc_auc_score(positive, score))
        expected = average_precision_score(positive, score)
        assert average_precision(score, positive) == pytest.approx(expected)
