import numpy as np
import pytest
from scipy.stats import binom, binomtest

from surveil.stats.estimates import Status
from surveil.stats.sequence_ratio import sequence_ratio


def ratio(drug_first, condition_first, null_effect, cases=10**6):
    found = sequence_ratio(
        *np.array([[drug_first], [condition_first]]), np.array([null_effect]), np.array([cases])
    )
    return found._make(each[0] for each in found)


@pytest.mark.parametrize("counts", [(1, 1), (12, 3), (0, 9), (9, 0), (900, 200), (40, 700)])
@pytest.mark.parametrize("null_effect", [0.4, 1.0, 1.3])
def test_the_interval_and_p_are_the_exact_binomial_ones(counts, null_effect):
    found, size, chance = ratio(*counts, null_effect), sum(counts), null_effect / (1 + null_effect)
    limits = np.array(binomtest(counts[0], size).proportion_ci())
    with np.errstate(divide="ignore"):
        assert [found.ci_lower, found.ci_upper] == pytest.approx(
            limits / (1 - limits) / null_effect
        )
    tail = min(binom.cdf(counts[0], size, chance), binom.sf(counts[0] - 1, size, chance))
    assert found.p == pytest.approx(min(2 * tail, 1), rel=1e-8, abs=0)


@pytest.mark.parametrize(
    ("given", "status"),
    [
        ((0, 0, np.nan, 0), Status.NO_CASES),
        ((0, 0, 1.0), Status.NO_EXPOSED_CASES),
        ((2, 0, np.inf), Status.NO_CONTRAST),
        ((2, 0, 1.0), Status.SEPARATION),
    ],
)
def test_reasons_for_no_estimate(given, status):
    assert ratio(*given).status == status
