import numpy as np
import pytest
from scipy.stats import foldnorm, norm

from surveil.stats.systematic_error import (
    SystematicError,
    calibrated_interval,
    calibrated_p,
    fit_null,
    fit_slopes,
)


@pytest.mark.parametrize("seed", range(25))
def test_no_point_of_a_fine_grid_is_likelier_than_the_fitted_null(seed):
    rng = np.random.default_rng(seed)
    se = np.exp(rng.uniform(-4, 0.5, 7))
    log_score = rng.normal(0.2, np.hypot(se, rng.choice([0, 0.1, 1])))
    mean, sd = np.meshgrid(np.linspace(-2, 2, 200), np.linspace(0, 2, 100))

    def likelihood(mean, sd):
        return norm.logpdf(log_score, mean, np.hypot(sd, se)).sum(axis=-1)

    best = likelihood(mean[..., None], sd[..., None]).max()
    assert likelihood(*fit_null(log_score, se)[:2]) >= best - 1e-9


def test_identical_controls_have_no_spread():
    assert fit_null(np.full(6, 0.3), np.full(6, 0.1))[:2] == pytest.approx((0.3, 0))


def test_slopes_are_recovered():
    rng = np.random.default_rng(1)
    truth, se = np.log(rng.choice([1, 1, 2, 4], 20_000)), rng.uniform(0.05, 0.2, 20_000)
    log_score = rng.normal(0.3 + 0.8 * truth, np.hypot(0.1 + 0.15 * truth, se))
    assert fit_slopes(log_score, se, truth) == pytest.approx((0.3, 0.1, 0.8, 0.15), abs=0.01)


@pytest.mark.parametrize("sd_slope", [-0.1, 0, 0.3])
def test_limits_are_the_truths_at_which_the_estimate_is_just_significant(sd_slope):
    log_score, se = np.linspace(-3, 3, 61), np.full(61, 0.2)
    limits = calibrated_interval(SystematicError(0.2, 0.25, 0.9, sd_slope), log_score, se)
    for truth, level in zip(limits, (0.5, 0.975, 0.025), strict=True):
        sd = np.hypot(0.25 + sd_slope * np.abs(truth), se)
        assert norm.cdf(log_score, 0.2 + 0.9 * truth, sd) == pytest.approx(level)


@pytest.mark.parametrize(("mean", "sd"), [(0, 0.3), (-0.4, 0.2), (0.1, 1)])
def test_expected_absolute_error_is_the_mean_of_the_folded_normal(mean, sd):
    expected = foldnorm.mean(abs(mean) / sd, scale=sd)
    assert SystematicError(mean, sd).expected_absolute() == pytest.approx(expected)
    assert SystematicError(mean, 0).expected_absolute() == abs(mean)


@pytest.mark.parametrize(
    ("log_score", "se", "p", "mean", "expected"),
    [
        (4.0, 1.0, 0.02, 0, 0.02),  # Wald would give 0.00006
        (2.0, 1.0, 0.001, 0, 2 * norm.sf(2)),  # never narrowed
        (2.0, 1.0, np.nan, 0, 2 * norm.sf(2)),
        (3.0, 0.05, 0.0, 2.9, 2 * norm.sf(2)),  # a p that underflowed
        (0.001, 0.1, 1.0, 0.301, 2 * norm.sf(3)),  # no effect seen, where controls show one
    ],
)
def test_calibrated_p_defers_to_the_designs_own_test(log_score, se, p, mean, expected):
    found = calibrated_p(SystematicError(mean, 0), *np.array([[log_score], [se], [p]]))
    assert found == pytest.approx([expected])
