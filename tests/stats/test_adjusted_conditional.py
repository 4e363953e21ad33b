import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from statsmodels.duration.hazard_regression import PHReg

from surveil.stats.adjusted_conditional import Exposures, fit_each_exposure
from surveil.stats.conditional_logistic import fit_sets
from surveil.stats.estimates import Status


def study(seed, sets, chances, effect=0.0, count=4):
    """Frailty drives the covariates and exposures. The first exposure has a log ratio `effect`."""
    random = np.random.default_rng(seed)
    offsets = np.cumsum([0, *random.choice([1, 2, 5, 5, 5], sets)])
    frailty = random.gamma(2, 0.5, (offsets[-1], 1))
    covariates = random.poisson(frailty * [2, 0.4, 1, 0.1][:count]).astype(float)
    exposed = random.random((offsets[-1], len(chances))) < frailty * chances
    log_odds = covariates @ [0.2, 0.3, -0.1, 0.5][:count] + effect * exposed[:, 0]
    set_of = np.repeat(np.arange(sets), np.diff(offsets))
    order = np.lexsort((-log_odds - random.gumbel(size=set_of.size), set_of))
    return covariates[order], offsets, exposed[order]


def fit(covariates, offsets, exposed):
    exposures = Exposures(np.cumsum([0, *exposed.sum(axis=0)]), np.nonzero(exposed.T)[1])
    return fit_each_exposure(covariates, offsets, exposures)


def test_agrees_with_stratified_cox_regression_in_statsmodels():
    covariates, offsets, exposed = study(1, 150, [0.2, 0.02], effect=1)
    estimates, terms = fit(covariates, offsets, exposed)
    set_of = np.repeat(np.arange(150), np.diff(offsets))
    is_case = np.diff(set_of, prepend=-1)
    for at in range(2):
        design = np.column_stack((covariates, exposed[:, at]))
        expected = PHReg(np.ones(set_of.size), design, is_case, strata=set_of).fit()
        assert terms.coefficients[at] == pytest.approx(expected.params, abs=1e-6)
        assert terms.se[at] == pytest.approx(expected.bse, rel=1e-6)
        assert estimates.score[at] == pytest.approx(np.exp(expected.params[-1]), rel=1e-6)


@settings(max_examples=60)
@given(st.integers(0, 10**6), st.sampled_from([3, 10, 30, 300, 3000]), st.integers(1, 4))
def test_the_series_gives_what_a_fit_on_all_rows_gives(seed, sets, count):
    covariates, offsets, exposed = study(seed, sets, [0.1, 0.9, 0.3, 0.01, 0.002], 1.5, count)
    estimates, terms = fit(covariates, offsets, exposed)
    for at, status in enumerate(estimates.status):
        whole = fit_sets(np.column_stack((covariates, exposed[:, at])), offsets)
        assert (status == Status.OK) == (whole.status == Status.OK)
        assert terms.coefficients[at] == pytest.approx(whole.coefficients, abs=1e-6, nan_ok=True)
        se = np.sqrt(whole.covariance[-1, -1])
        assert estimates.se_log_score[at] == pytest.approx(se, rel=1e-6, nan_ok=True)


def test_p_holds_in_the_tail_for_sparse_and_common_exposures():
    chances = np.geomspace(0.002, 0.3, 2000)
    p = np.concatenate([fit(*study(seed, 300, chances))[0].p for seed in range(10)])
    assert np.isfinite(p).mean() > 0.97
    assert 0.015 < np.mean(p < 0.05) < 0.05
    assert np.mean(p < 0.001) < 0.001


def test_an_exposure_that_cannot_be_fitted_says_why():
    covariates, offsets, exposed = study(2, 200, [0.2] * 6)
    is_case = np.isin(np.arange(offsets[-1]), offsets)
    covariates[:, 3] = exposed[:, 1]
    exposed[:, 2] = False
    exposed[:, 3] &= ~is_case
    exposed[:, 4] = True
    exposed[:, 5] = exposed[:, 1] | is_case & (np.arange(offsets[-1]) % 7 == 0)
    estimates, _ = fit(covariates, offsets, exposed)
    assert [str(Status(each)) for each in estimates.status] == [
        "ok",
        "collinear",
        "no exposed subjects",
        "no exposed cases",
        "no contrast",
        "separation",
    ]
    assert np.isfinite(estimates.p).tolist() == [True, False, False, True, False, True]
    assert np.isfinite(estimates.ci_lower).tolist() == [True] + [False] * 5


def test_a_constant_covariate_gives_no_number():
    covariates, offsets, exposed = study(3, 50, [0.2])
    covariates[:, 1] = 0.1
    estimates, _ = fit(covariates, offsets, exposed)
    assert estimates.status == [Status.CONSTANT_COVARIATE]
    assert np.isnan(estimates.score).all()
