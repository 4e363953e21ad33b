import json

import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linprog
from scipy.stats import binom

from surveil.stats.conditional_logistic import SetClasses, fit_classes, fit_sets
from surveil.stats.estimates import Status


def one_pair(*classes, exposed_cases):
    """Each class is a set size, a number exposed and a number of sets."""
    columns = np.array(classes, np.int64).reshape(-1, 3).T
    found = fit_classes(
        SetClasses(np.array([0, len(classes)]), *columns), np.array([exposed_cases])
    )
    return type(found)(*(column[0] for column in found))


@pytest.fixture
def infert(shared):
    folder = shared / "known" / "cc_infert"
    models = json.loads((folder / "expected.json").read_text())["conditional_logistic"]
    subjects = pl.read_csv(folder / "data.csv").sort("set_id", -pl.col("case"))
    return subjects, [model for model in models if model["strata"] == "set_id"]


def test_infertility_study_agrees_with_r(infert):
    subjects, models = infert
    offsets = np.append(np.flatnonzero(subjects["case"]), len(subjects))
    assert len(models) == 3
    for model in models:
        fit = fit_sets(subjects[model["covariates"]].to_numpy(), offsets)
        se = np.sqrt(fit.covariance.diagonal())
        assert fit.coefficients == pytest.approx([t["coef"] for t in model["terms"]], rel=1e-6)
        assert se == pytest.approx([t["se"] for t in model["terms"]], rel=1e-6)


def test_infertility_study_agrees_with_r_from_counts_of_sets(infert):
    subjects, models = infert
    sets = subjects.group_by("set_id").agg(size=pl.len(), exposed=pl.col("any_spontaneous").sum())
    classes = sets.group_by("size", "exposed").len().rows()
    found = one_pair(*classes, exposed_cases=subjects.filter(case=1)["any_spontaneous"].sum())
    (term,) = models[0]["terms"]
    assert found.score == pytest.approx(term["odds_ratio"], rel=1e-6)
    assert found.se_log_score == pytest.approx(term["se"], rel=1e-6)


@pytest.mark.parametrize(("size", "with_case", "with_control"), [(2, 30, 10), (1001, 10**6, 1)])
def test_sets_with_one_exposed_have_a_closed_form(size, with_case, with_control):
    sets = with_case + with_control
    found = one_pair((size, 1, sets), (size, size, 7), (size, 0, 9), exposed_cases=with_case + 7)
    assert found.score == pytest.approx((size - 1) * with_case / with_control, rel=1e-6)
    assert found.se_log_score == pytest.approx(np.sqrt(1 / with_case + 1 / with_control), rel=1e-6)


@pytest.mark.parametrize("exposed_cases", [0, 25, 60, 100])
def test_p_is_the_exact_tail_even_when_a_count_is_zero(exposed_cases):
    exact = binom(100, 1 / 11)
    tail = min(exact.cdf(exposed_cases), exact.sf(exposed_cases - 1))
    found = one_pair((11, 1, 100), exposed_cases=exposed_cases)
    assert found.p == pytest.approx(2 * tail, rel=1e-6, abs=0)


@pytest.mark.parametrize(
    ("classes", "exposed_cases", "status", "score"),
    [
        ([], 0, Status.NO_EXPOSED_SUBJECTS, np.nan),
        ([(3, 1, 4)], 0, Status.NO_EXPOSED_CASES, 0),
        ([(3, 1, 4)], 4, Status.NO_EXPOSED_CONTROLS, np.inf),
        ([(3, 3, 4)], 4, Status.NO_CONTRAST, np.nan),
        ([(3, 2, 4)], 4, Status.SEPARATION, np.inf),
        ([(3, 2, 4), (3, 3, 1)], 1, Status.SEPARATION, 0),
    ],
)
def test_a_pair_without_an_estimate_says_why(classes, exposed_cases, status, score):
    found = one_pair(*classes, exposed_cases=exposed_cases)
    assert found.status == status
    assert found.score == pytest.approx(score, nan_ok=True)
    assert np.isnan(found.ci_lower)


def test_a_weight_counts_a_set_that_many_times():
    design, weights = np.random.default_rng(1).normal(size=(30, 3, 2)), np.arange(30) % 4
    repeated = np.repeat(design, weights, axis=0).reshape(-1, 2)
    weighted = fit_sets(design.reshape(-1, 2), np.arange(0, 91, 3), weights)
    plain = fit_sets(repeated, np.arange(0, len(repeated) + 1, 3))
    assert weighted.coefficients == pytest.approx(plain.coefficients)
    assert weighted.covariance == pytest.approx(plain.covariance)


@settings(max_examples=300)
@given(st.integers(0, 10**6), st.integers(1, 12), st.integers(2, 4), st.integers(1, 4))
def test_status_agrees_with_linear_programming(seed, sets, size, terms):
    random = np.random.default_rng(seed)
    design = random.poisson(random.choice([0.2, 1, 20], terms), (sets, size, terms))
    gaps = (design[:, :1] - design).reshape(-1, terms)
    fit = fit_sets(design.reshape(-1, terms), np.arange(sets + 1) * size)
    if not gaps.any(axis=0).all():
        assert fit.status == Status.CONSTANT_COVARIATE
    elif np.linalg.matrix_rank(gaps) < terms:
        assert fit.status == Status.COLLINEAR
    elif linprog(-gaps.sum(axis=0), -gaps, np.zeros(len(gaps)), bounds=(-1, 1)).fun < -1e-7:
        assert fit.status == Status.SEPARATION
    else:
        odds = np.exp(-gaps @ fit.coefficients).reshape(sets, size)
        score = (odds / odds.sum(axis=1, keepdims=True)).ravel() @ gaps
        assert score == pytest.approx(0, abs=1e-8)
