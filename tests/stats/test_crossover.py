import numpy as np
import pytest
from scipy.stats import binomtest, fisher_exact
from statsmodels.discrete.conditional_models import ConditionalLogit

from surveil.stats.crossover import classes_of, crossover_p, odds_ratio, time_control_p
from surveil.stats.two_drugs import Patterns, fit_two_drugs

FIVE, TWO = classes_of(5, 5), classes_of(2, 2)
PAIRS = 200_000


def discordant(focal_only, reference_only):
    return np.array([[0, focal_only, reference_only, 0]])


def class_chances(era_days):
    """Of the default windows, when eras of that length begin on any day alike."""
    start, latest = np.arange(-167 - era_days, 1)[:, None], -np.array([0, 56, 84, 112, 140])
    exposed = (start <= latest) & (start + era_days > latest - 28)
    counts = np.bincount(FIVE.number(5, exposed.sum(axis=1), exposed[:, 0]), minlength=10)
    return counts * FIVE.discordant / (counts @ FIVE.discordant)


def test_the_model_estimates_are_those_of_statsmodels():
    states = np.random.default_rng(1).choice(4, (300, 5), p=[0.55, 0.2, 0.2, 0.05])
    design = np.array([[0.0, 0], [1, 0], [0, 1], [1, 1]])
    is_focal, subject = np.tile(np.arange(5) == 0, 300), np.repeat(np.arange(300), 5)

    def expected(terms):
        model = ConditionalLogit(1 * is_focal, design[states.ravel(), :terms], groups=subject)
        return model.fit(method="newton", disp=0)

    patterns = Patterns(np.eye(4, dtype=int)[states].sum(axis=1), states[:, 0])
    both, fit = expected(2), fit_two_drugs(np.ones((1, 300)), patterns, design)
    assert fit.coefficients[0] == pytest.approx(both.params, abs=1e-7)
    assert fit.covariance[0] == pytest.approx(both.cov_params(), rel=1e-4)
    counts = np.bincount(FIVE.number(5, (states % 2).sum(axis=1), states[:, 0] % 2), minlength=10)
    one, alone = expected(1), odds_ratio(counts[None], FIVE, robust=False)
    assert np.log(alone.score) == pytest.approx(one.params, abs=1e-7)
    assert alone.se_log_score == pytest.approx(one.bse, rel=1e-4)


@pytest.mark.parametrize("counts", [(1, 0), (0, 7), (5, 5), (30, 11), (90, 400)])
def test_with_one_reference_window_p_is_mcnemars(counts):
    expected = binomtest(counts[0], sum(counts)).pvalue
    assert crossover_p(discordant(*counts), TWO)[0] == pytest.approx(expected, rel=1e-9, abs=0)


@pytest.mark.parametrize("table", [[(9, 1), (40, 60)], [(6, 0), (30, 30)], [(20, 45), (300, 310)]])
def test_with_one_reference_window_and_controls_p_is_near_fishers(table):
    expected = 2 * min(fisher_exact(table, side).pvalue for side in ("less", "greater"))
    found = time_control_p(discordant(*table[0]), discordant(*table[1]), TWO)[0]
    assert found == pytest.approx(expected, rel=0.1, abs=0)


@pytest.mark.parametrize("subjects", [3, 30, 1000])
@pytest.mark.parametrize("era_days", [[1], [400], [1, 1, 60, 400]])
def test_p_holds_in_the_far_tail_whatever_the_length_of_eras(subjects, era_days):
    rng, means = np.random.default_rng(1), subjects * np.mean([*map(class_chances, era_days)], 0)
    trend = np.where(FIVE.focal, 1.5, 1)
    cases, trending, controls = (
        rng.poisson(x, (PAIRS, 10)) for x in (means, means * trend, 2 * means * trend)
    )
    for p in crossover_p(cases, FIVE), time_control_p(trending, controls, FIVE):
        for level in 0.05, 1e-3, 1e-4:
            assert (p < level).sum() < level * PAIRS + 3 * np.sqrt(level * PAIRS)
        assert subjects < 1000 or (p < 0.05).mean() > 0.04


def test_long_eras_need_the_robust_interval():
    counts = np.random.default_rng(1).poisson(300 * class_chances(400), (20_000, 10))
    robust, model = (odds_ratio(counts, FIVE, robust) for robust in (True, False))
    assert ((robust.ci_lower < 1) & (robust.ci_upper > 1)).mean() == pytest.approx(0.95, abs=0.01)
    assert ((model.ci_lower < 1) & (model.ci_upper > 1)).mean() < 0.85
