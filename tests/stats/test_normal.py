import numpy as np
from scipy.stats import norm

from surveil.stats.normal import p_of_z, z_of_p

Z = np.random.default_rng(1).uniform(0, 37, 100_000)


def test_tail_is_scipys():
    assert np.allclose(p_of_z(-Z), 2 * norm.sf(Z), rtol=1e-6, atol=0)
    assert np.allclose(z_of_p(2 * norm.sf(Z)), Z, rtol=0, atol=1e-6)


def test_the_ends():
    z, p = np.array([0, np.inf, np.nan]), np.array([1, 0, np.nan])
    assert np.array_equal(p_of_z(z), p, equal_nan=True)
    assert np.array_equal(z_of_p(p), z, equal_nan=True)
    assert p_of_z(np.geomspace(1e-20, 1, 1000)).max() <= 1
