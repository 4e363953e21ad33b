"""Each design on simulated data, where every drug is known to be harmless."""

import numpy as np
import polars as pl
import pytest

from surveil.simulation.prescribing import COMPARATOR, DRUG, OUTCOME
from surveil.simulation.writing import write_claims, write_scenario
from tests.databases import FEMALE, Data, run

METHODS = ["case-crossover", "case-time-control", "sequence-symmetry"]
LISTS = {
    "pairs_of_interest.txt": [(DRUG, OUTCOME), (COMPARATOR, OUTCOME)],
    "comparators.txt": [(DRUG, COMPARATOR)],
}
# Every design looks at the four weeks after a prescription.
FOUR_WEEKS = {
    "exposed_when": "started",
    "symmetry_window_days": 28,
    "risk_window_in_days": -28,
    "drug_persistence_window": 0,
    "number_of_matches": 4,
}


@pytest.fixture(scope="module")
def infections(tmp_path_factory):
    write_scenario(
        folder := tmp_path_factory.mktemp("infections"), "transient-indication", 300_000, 1
    )
    return folder


@pytest.fixture(scope="module")
def trend(tmp_path_factory):
    write_scenario(folder := tmp_path_factory.mktemp("trend"), "exposure-trend", 200_000, 1)
    return folder


def assert_near(rows, ratio):
    """Within 20%, and within three standard errors."""
    error = np.abs(np.log(rows["score"].to_numpy() / ratio))
    assert len(rows) >= 2
    assert (error < np.minimum(np.log(1.2), 3 * rows["se_log_score"].to_numpy())).all(), rows


@pytest.mark.parametrize("method", [*METHODS, "sccs"])
def test_a_comparator_removes_the_bias_of_a_transient_indication(infections, method):
    results = run(infections, LISTS, method=method, **FOUR_WEEKS)
    assert np.abs(np.log(results.scores["score"].to_numpy() / 3)).max() < np.log(1.2)
    assert_near(results.tables["Comparators"], 1)


def test_a_trend_in_exposure_biases_case_crossover_and_a_comparator_makes_it_worse(trend):
    results = run(trend, LISTS, method="case-crossover", **FOUR_WEEKS)
    rising, falling = results.scores.to_dicts()
    assert rising["ci_lower"] > 1.2
    assert falling["ci_upper"] < 1 / 1.2
    assert results.tables["Comparators"]["ci_lower"].min() > 1.5


@pytest.mark.parametrize("treated", [0, 1])
def test_opposite_trends_do_not_bias_case_time_control(trend, treated):
    results = run(
        trend, LISTS, method="case-time-control", treated_controls_only=treated, **FOUR_WEEKS
    )
    assert_near(results.scores, 1)
    assert_near(results.tables["Comparators"], 1)


def test_treated_controls_are_not_biased_by_a_launch_that_levels_off():
    rng, persons, first, days = np.random.default_rng(3), 30_000, 15_000, 2000
    use = np.exp(np.minimum(np.arange(days) - 1200, 0) / 170)
    starts = first + rng.choice(days, 2 * persons, p=use / use.sum())
    onsets = rng.integers(first + 200, first + days, 9000)
    data = Data(
        [(id, FEMALE, 0, 0) for id in range(persons)],
        [(id, first, first + days) for id in range(persons)],
        [(int(rng.integers(persons)), 11, day, day) for day in starts.tolist()],
        [(id, 21, day, day) for id, day in enumerate(onsets.tolist())],
    )
    keys = FOUR_WEEKS | {"method": "case-time-control", "treated_controls_only": 1}
    (found,) = run(data, {"pairs_of_interest.txt": [(11, 21)]}, **keys).scores.to_dicts()
    assert found["ci_lower"] < 1 < found["ci_upper"]
    assert found["control_score"] < 1.2  # over all cases' dates, the trend is 1.4


@pytest.fixture(scope="module")
def frail(tmp_path_factory):
    folder = tmp_path_factory.mktemp("frail")
    write_claims(folder, 20_000, drugs=60, conditions=400, seed=1, frailty=True, visits=False)
    return folder


@pytest.mark.parametrize("method", [*METHODS, "case-control"])
def test_frailty_biases_only_the_comparison_between_persons(frail, method):
    scores = run(frail, method=method, number_of_matches=4).scores
    null = scores.filter(pl.col("condition_concept_id") < 4000200, status="ok")
    centre = null["score"].median()
    assert centre > 1.2 if method == "case-control" else centre == pytest.approx(1, abs=0.07)
