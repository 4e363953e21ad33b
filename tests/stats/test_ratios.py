import numpy as np
import pytest

from surveil.stats.estimates import Z_95, Status
from surveil.stats.ratios import contrast, simple_ratio, wald

OK = np.array([Status.OK])

# The drug, the comparator and their simple ratio, each with its interval.
PRINTED = {
    # The table misprints 3.23 as 3.32; the abstract has it right.
    "Hallas, case-crossover": [(3.35, 3.23, 3.49), (3.56, 3.30, 3.83), (0.94, 0.87, 1.03)],
    "Hallas, case-time-control": [(2.98, 2.83, 3.14), (3.14, 2.81, 3.51), (0.95, 0.84, 1.07)],
    "Hallas, sequence symmetry": [(1.56, 1.45, 1.60), (2.23, 2.04, 2.30), (0.70, 0.65, 0.75)],
    "Hallas, case series": [(2.93, 2.85, 3.02), (3.37, 3.20, 3.56), (0.87, 0.82, 0.92)],
    "Schultze, unadjusted": [(2.23, 1.93, 2.58), (1.08, 0.74, 1.58), (2.06, 1.37, 3.11)],
    "Schultze, adjusted for age": [(1.50, 1.25, 1.80), (0.70, 0.47, 1.05), (2.14, 1.37, 3.33)],
}


def printed(score, lower, upper, status=Status.OK):
    return wald(np.log([score]), np.log([upper / lower]) / (2 * Z_95), np.array([status]))


@pytest.mark.parametrize("study", PRINTED)
def test_published_simple_ratios(study):
    drug, comparator, expected = PRINTED[study]
    ratio = simple_ratio(printed(*drug), printed(*comparator))
    assert np.concatenate(ratio[:3]) == pytest.approx(expected, abs=0.015)


def test_a_ratio_says_which_side_has_no_estimate():
    fine, lacking = printed(2, 1, 4), printed(2, 1, 4, Status.SEPARATION)
    assert simple_ratio(lacking, fine).status == Status.SEPARATION
    assert simple_ratio(fine, lacking).status == Status.NO_COMPARATOR_ESTIMATE
    assert np.isnan(simple_ratio(fine, lacking)[:5]).all()


def test_a_limit_of_one_has_a_p_of_five_percent():
    assert printed(2, 1, 4).p == pytest.approx(0.05)


def test_a_contrast_uses_the_covariance_and_no_term_of_weight_zero():
    coefficients = np.array([[np.log(6), np.log(2), np.nan]])
    covariance = np.array([[[0.09, 0.02, np.nan], [0.02, 0.04, np.nan], [np.nan] * 3]])
    ratio = contrast(coefficients, covariance, np.array([1, -1, 0]), OK)
    assert (ratio.score[0], ratio.se_log_score[0]) == pytest.approx((3, 0.3))
