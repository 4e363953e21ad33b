import numpy as np
import pytest

from surveil.stats.screen_null import fit_screen_null


def normal_screen(sd, effects=0.0, ratio=1.0, se=(0.05, 0.3)):
    rng = np.random.default_rng(1)
    se = rng.uniform(*se, 5000)
    truth = np.log(ratio) * (rng.random(se.size) < effects)
    return rng.normal(0.3 + truth, np.hypot(sd, se)), se


@pytest.mark.parametrize("sd", [0, 0.1, 0.5])
@pytest.mark.parametrize("se", [(0.05, 0.3), (0.1, 0.1)])
def test_a_null_screen_gives_its_own_mean_and_spread(sd, se):
    assert fit_screen_null(*normal_screen(sd, se=se))[:2] == pytest.approx((0.3, sd), abs=0.03)


@pytest.mark.parametrize(("effects", "ratio"), [(0.01, 100), (0.1, 4), (0.05, 2), (0.1, 0.25)])
def test_true_effects_hardly_move_the_null(effects, ratio):
    null = fit_screen_null(*normal_screen(0.1, effects, ratio))
    assert null[:2] == pytest.approx((0.3, 0.1), abs=0.03)


def test_luck_among_sparse_pairs_is_not_taken_for_error():
    rng = np.random.default_rng(1)
    expected = 0.3 * (1 + rng.pareto(1, 100_000))
    seen = rng.poisson(expected)
    log_score, se = np.log(seen[seen > 3] / expected[seen > 3]), seen[seen > 3] ** -0.5
    assert np.median(log_score) > 0.1
    assert fit_screen_null(log_score, se)[:2] == pytest.approx((0, 0), abs=0.01)


def test_identical_scores_give_a_number():
    assert fit_screen_null(np.full(200, 0.3), np.full(200, 0.1))[:2] == pytest.approx((0.3, 0))
