"""The statistics behind the case series."""

import json

import numpy as np
import polars as pl
import pytest
import statsmodels.api as sm
from scipy import integrate, stats
from scipy.interpolate import CubicSpline

from surveil.stats import censoring
from surveil.stats.case_series_diagnostics import instability, minimum_detectable_ratio
from surveil.stats.conditional_poisson import (
    Counts,
    IntervalModel,
    Intervals,
    Shares,
    estimate_shares,
)
from surveil.stats.profile_likelihood import maximise
from surveil.stats.splines import cubic_basis, cyclic_basis


def test_intervals_fit_as_poisson_regression_with_an_intercept_for_each_stratum():
    rng, strata, rows = np.random.default_rng(1), 40, 400
    ages, months = rng.random((7, 2)), rng.random((5, 3))
    age, month = (
        rng.integers(7, size=rows, dtype=np.int32),
        rng.integers(5, size=rows, dtype=np.int32),
    )
    on, days = rng.random((rows, 2)) < 0.3, rng.uniform(1, 30, rows)
    events = rng.poisson(days / 10).astype(np.int32)
    terms = np.append(0, np.cumsum(on.sum(axis=1))), np.nonzero(on)[1].astype(np.int32)
    intervals = Intervals(np.arange(0, rows + 1, 10), days, events, age, month, *terms)
    model = IntervalModel(intervals, 2, ages, months)
    fit = maximise(model.likelihood, np.zeros((1, 7)), np.ones((1, 7), bool))
    design = np.hstack((on, ages[age], months[month], np.repeat(np.eye(strata), 10, axis=0)))
    expected = sm.GLM(events, design, sm.families.Poisson(), exposure=days).fit(tol=1e-13)
    assert fit.coefficients[0] == pytest.approx(expected.params[:7], abs=1e-8)
    assert fit.standard_errors()[0] == pytest.approx(expected.bse[:7], abs=1e-7)


def test_p_holds_in_the_far_tail_for_sparse_null_pairs():
    rng, pairs, events = np.random.default_rng(1), 200_000, 12
    share = np.minimum(rng.lognormal(-3.5, 1.2, (pairs, events)), 0.9)
    exposed = (rng.random(share.shape) < share).sum(axis=1, keepdims=True)
    first = events * np.arange(pairs)
    shares = Shares(first, first + events, share.reshape(1, -1), exposed.astype(float))
    p = estimate_shares(
        shares, Counts(exposed, 0 * exposed, events - exposed, 1 + exposed), False
    ).p
    assert np.isfinite(p).all()
    for level in (1e-2, 1e-3, 1e-4):
        assert 0 < np.mean(p < level) <= level


def test_minimum_detectable_ratio():
    vignette = minimum_detectable_ratio(np.array(4162176 / 87666559), np.array(103664))
    assert round(float(vignette), 2) == 1.04
    ratio = minimum_detectable_ratio(np.array(0.1), np.array(300))
    detected = stats.binom.isf(0.025, 300, 0.1)
    assert stats.binom.sf(detected, 300, ratio / (ratio + 9)) == pytest.approx(0.8, abs=0.04)
    assert np.isinf(minimum_detectable_ratio(np.array([0, 0.5, 1]), np.array([9, 1, 9]))).all()


def test_months_must_stray_beyond_the_limit_to_be_unstable():
    expected = np.full((3, 120), 2000.0)
    ratios = np.array([[1], [1.07], [1.3]]) ** np.tile([1, -1], 60)
    ratio, p = instability(np.random.default_rng(1).poisson(expected * ratios), expected, 1.1)
    assert ratio == pytest.approx([1, 1.07, 1.3], abs=0.015)
    assert p[0] > 0.99 and p[1] > 0.99 and p[2] < 1e-9


def test_bases_span_the_cubic_splines_on_their_knots():
    x, knots = np.linspace(0, 1, 50), np.linspace(0, 1, 5)
    for basis, ends, columns in (
        (cubic_basis(x, knots), "not-a-knot", 6),
        (cyclic_basis(x, 5), "periodic", 3),
    ):
        curve = CubicSpline(knots, [1, 3, -2, 0, 1], bc_type=ends)(x)
        assert basis.shape[1] == columns
        assert sm.OLS(curve, sm.add_constant(basis)).fit().ssr < 1e-20


def test_the_four_mixtures_are_at_least_as_likely_as_those_that_r_finds(shared):
    folder = shared / "known" / "sccs_midat"
    rows = pl.read_csv(folder / "person.csv")
    for name in ("condition_era", "observation_period", "censoring"):
        rows = rows.join(pl.read_csv(folder / f"{name}.csv", try_parse_dates=True), on="person_id")
    born = pl.date("year_of_birth", "month_of_birth", "day_of_birth")
    ages = rows.select(
        (pl.col("condition_era_start_date", "observation_period_end_date") - born).dt.total_days()
    )
    fits = censoring.fit_mixtures(*ages.to_numpy().T, rows["observation_cut_short"].to_numpy() == 1)
    analysis = json.loads((folder / "expected.json").read_text())["analyses"][1]
    known = analysis["event_dependent_observation"]["fits"]
    for fit, name in zip(fits, ("EWA", "EWI", "EGA", "EGI"), strict=True):
        # For the gamma on age, R stops at a lower peak.
        assert fit.log_likelihood > known[name]["loglik"] - 1e-3
        assert name == "EGA" or fit.log_likelihood < known[name]["loglik"] + 1e-3


@pytest.mark.parametrize("model", censoring.MODELS)
def test_a_weight_is_the_integral_of_the_chance_of_the_observed_end(model):
    mixture = censoring.Mixture(model, np.array([np.log(0.1), np.log(8), 0, np.log(1.5)]), 0)
    quick = stats.expon(scale=0.1)
    slow = (
        stats.weibull_min(1.5, scale=8) if "weibull" in model else stats.gamma(1.5, scale=8 / 1.5)
    )
    first, last, end = np.array([2000, 2991]), np.array([2990, 3000]), 3000 / 365.25

    def chance(event, ending):
        late = getattr(slow, ending)
        late = late(end) / slow.sf(event) if "age" in model else late(end - event)
        return (getattr(quick, ending)(end - event) + late) / 2

    for ending in ("pdf", "sf"):
        spans = zip((first - 1) / 365.25, last / 365.25, strict=True)
        expected = [integrate.quad(chance, *span, (ending,), epsrel=1e-6)[0] for span in spans]
        found = censoring.weights(
            mixture, first, last, np.full(2, 3000), np.full(2, ending == "pdf")
        )
        assert found == pytest.approx(expected, rel=1e-5)
