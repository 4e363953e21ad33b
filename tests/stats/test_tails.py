import numpy as np
import pytest
from scipy.stats import binom

from surveil.stats.tails import binomial_tail_p


@pytest.mark.parametrize(("trials", "chance"), [(1, 0.1), (7, 1 / 11), (300, 0.5), (10**6, 0.09)])
def test_equal_chances_give_twice_the_smaller_binomial_tail(trials, chance):
    mean, variance = trials * chance, trials * chance * (1 - chance)
    observed = np.unique(
        np.clip(np.rint(mean + np.arange(-30, 30, 0.3) * variance**0.5), 0, trials)
    )
    tails = np.minimum(binom.cdf(observed, trials, chance), binom.sf(observed - 1, trials, chance))
    found = binomial_tail_p(
        observed, np.full_like(observed, mean), np.full_like(observed, variance)
    )
    assert found == pytest.approx(np.minimum(2 * tails, 1), rel=1e-6, abs=1e-300)


def test_a_count_above_the_matched_number_of_trials_is_not_impossible():
    chances = np.array([0.5, 0.01, 0.01, 0.01, 0.01, 0.01])
    exact = np.array([1.0])
    for chance in chances:
        exact = np.convolve(exact, [1 - chance, chance])
    moments = chances.sum(keepdims=True), (chances * (1 - chances)).sum(keepdims=True)
    assert exact[3:].sum() < binomial_tail_p(np.array([3.0]), *moments)[0] < 0.05


def test_a_count_that_could_not_vary_has_no_p():
    assert np.isnan(binomial_tail_p(np.zeros(1), np.zeros(1), np.zeros(1))).all()
