import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.sparse import csc_array
from scipy.special import expit
from sklearn.linear_model import LogisticRegression

from surveil.stats.penalised_logistic import Prior, posterior_mode, posterior_sd


def study(seed, subjects, terms, cells):
    """Indicators, the first of them twice, and their sum: only the prior tells these apart."""
    random = np.random.default_rng(seed)
    indicators = random.random((subjects, terms)) < np.geomspace(0.4, 0.01, terms)
    design = np.column_stack((indicators, indicators[:, 0], indicators.sum(axis=1))).astype(float)
    strata = np.linspace(0, subjects, cells + 1).astype(np.int64)
    is_case = random.random(subjects) < expit(indicators @ random.normal(size=terms) - 1.5)
    is_case[strata[:-1]], is_case[strata[:-1] + 1] = True, False
    return design, is_case, strata, np.repeat(np.eye(cells), np.diff(strata), axis=0)


@settings(max_examples=200)
@given(
    st.integers(0, 10**6),
    st.sampled_from([8, 30, 400]),
    st.integers(1, 30),
    st.integers(1, 4),
    st.sampled_from(["normal", "laplace"]),
    st.sampled_from([1e-9, 0.1, 1, 10, 1e4]),
)
def test_the_mode_meets_its_optimality_conditions(seed, subjects, terms, cells, shape, variance):
    design, is_case, strata, dummies = study(seed, subjects, terms, cells)
    mode = posterior_mode(csc_array(design), is_case, strata, Prior.of(shape, variance))
    assert mode.converged
    intercepts = (mode.log_odds - design @ mode.coefficients)[strata[:-1]]
    residuals = is_case - expit(design @ mode.coefficients + dummies @ intercepts)
    assert residuals @ dummies == pytest.approx(0, abs=1e-6)
    score = residuals @ design
    if shape == "normal":
        assert score == pytest.approx(mode.coefficients / variance, abs=1e-6, rel=1e-5)
    else:
        rate, moved = np.sqrt(2 / variance), mode.coefficients != 0
        assert score[moved] == pytest.approx(rate * np.sign(mode.coefficients[moved]), abs=1e-6)
        assert np.all(np.abs(score) <= rate + 1e-6)


def test_one_stratum_agrees_with_scikit_learn():
    design, is_case, strata, _ = study(1, 2000, 20, 1)
    mode = posterior_mode(csc_array(design), is_case, strata, Prior.of("normal", 0.5))
    expected = LogisticRegression(C=0.5, solver="newton-cholesky", tol=1e-12).fit(design, is_case)
    assert mode.coefficients == pytest.approx(expected.coef_[0], abs=1e-7)


def test_posterior_sd_inverts_the_whole_information():
    design, is_case, strata, dummies = study(2, 500, 12, 5)
    mode = posterior_mode(csc_array(design), is_case, strata, Prior.of("normal", 2))
    whole, chance = np.column_stack((design, dummies)), expit(mode.log_odds)
    information = whole.T * (chance * (1 - chance)) @ whole + np.diag([0.5] * 14 + [0] * 5)
    expected = np.sqrt(np.linalg.inv(information).diagonal()[:14])
    assert posterior_sd(csc_array(design), strata, mode.log_odds, 0.5) == pytest.approx(expected)
