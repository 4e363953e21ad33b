import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from surveil.stats.percentiles import percentiles
from surveil.stats.pooled_logistic import Spells, fit_pooled_logistic
from tests.reference.target_trial import logistic


@pytest.fixture
def spells():
    rng = np.random.default_rng(1)
    lengths = rng.integers(1, 9, 400)
    year, rare, z = (
        2000 + rng.integers(0, 9, 400),
        rng.random(400) < 0.03,
        rng.normal(size=lengths.sum()),
    )
    outcome = rng.logistic(size=z.size) < -4 + z + 6 * np.repeat(rare, lengths)
    fixed = {"year": year, "rare": rare}
    return Spells(lengths, np.arange(400) // 2, fixed, {"z": z}, outcome, rng.gamma(2, size=z.size))


def test_agrees_with_statsmodels_on_the_expanded_rows(spells):
    person, *fixed = (np.repeat(x, spells.lengths) for x in (spells.person, *spells.fixed.values()))
    terms = np.column_stack((np.ones(person.size), *fixed, spells.varying["z"]))
    coefficients, covariance = logistic(terms, spells.outcome, spells.weight, person)
    fit = fit_pooled_logistic(lambda: [spells], clustered=True)
    assert fit.coefficients == pytest.approx(coefficients, rel=1e-6)
    assert fit.covariance == pytest.approx(covariance, rel=1e-5)
    assert fit.converged and not fit.unbounded.any()


def test_repeated_term_is_left_out(spells):
    more = spells._replace(fixed=spells.fixed | {"age": spells.fixed["year"] - 1950.1})
    fit, plain = fit_pooled_logistic(lambda: [more]), fit_pooled_logistic(lambda: [spells])
    assert fit.aliased.tolist() == [False, False, False, True, False]
    assert fit.entangled[1:].tolist() == [True, False, True, False]
    assert fit.coefficients[~fit.aliased] == pytest.approx(plain.coefficients)


def test_term_without_events_is_unbounded(spells):
    spared = spells._replace(
        outcome=spells.outcome & ~np.repeat(spells.fixed["rare"], spells.lengths)
    )
    assert fit_pooled_logistic(lambda: [spared]).unbounded.tolist() == [False, False, True, False]


@given(
    st.lists(
        st.lists(st.sampled_from([1, 1.0001, 1.0002, 7]) | st.floats(1e-80, 1e80)), min_size=1
    ),
    st.sampled_from([1, 25, 50, 99, 100]),
)
def test_percentile_of_batches_is_that_of_all(batches, percent):
    batches = [np.array(batch, float) for batch in [*batches, [2]]]
    expected = np.percentile(np.concatenate(batches), percent, method="inverted_cdf")
    assert percentiles(lambda: batches, [percent, 50])[0] == expected
