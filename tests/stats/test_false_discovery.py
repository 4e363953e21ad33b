import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import false_discovery_control

from surveil.stats.false_discovery import benjamini_hochberg


def check(p):
    q, tested = benjamini_hochberg(p.copy()).at(p), ~np.isnan(p)
    assert np.isnan(q[~tested]).all()
    if tested.any():
        assert np.allclose(q[tested], false_discovery_control(p[tested]), rtol=1e-12, atol=1e-320)


@given(st.lists(st.floats(0, 1) | st.sampled_from([np.nan, -np.nan, -0.0, 0.01, 0.5, 1.0])))
def test_q_is_scipys_with_ties_zeros_and_gaps(p):
    check(np.array(p, float))


@pytest.mark.parametrize("power", [0.7, 1, 3])
def test_q_is_scipys_on_a_large_screen(power):
    rng = np.random.default_rng(1)
    p = rng.random(300_000) ** power
    p[:50], p[50:9000], p[9000:20_000] = rng.random(50) ** 40, np.nan, p[9000:20_000].round(2)
    check(rng.permutation(p))
