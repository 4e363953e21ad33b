"""Adjusted models, comparators and charts, on simulated data."""

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

from surveil.designs.sccs import adjusted
from surveil.simulation import time_effects
from surveil.simulation.claims import claims
from surveil.simulation.tables import write
from tests.databases import FEMALE, Data, run
from tests.reference import sccs as reference

SPLINES = {"method": "sccs", "age_knots": 4, "season_knots": 5, "pre_exposure_days": 30}
NUMBERS = ["score", "ci_lower", "ci_upper", "se_log_score", "p"]
COMPARED = {"comparators.txt": [(11, 12)], "pairs_of_interest.txt": [(11, 21)]}


@pytest.fixture(scope="module")
def workload(tmp_path_factory):
    folder = tmp_path_factory.mktemp("claims")
    write(next(claims(3000, 150, 12, seed=1, frailty=True, visits=False)), folder)
    return folder


def two_drugs(gap, together=0.0, seed=1):
    """Drug 12 triples the rate, and drug 11 is harmless. Drug 12 starts `gap` days after 11."""
    rng, data = np.random.default_rng(seed), Data([], [], [], [])
    for person in range(400):
        data.persons.append((person, FEMALE, 0, 0))
        data.periods.append((person, 18000, 18299))
        start, rate = 18000 + int(rng.integers(100)), np.full(300, 0.005)
        later = start + (gap if rng.random() >= together else 5)
        if person % 4:
            data.drugs.append((person, 11, start, start + 39))
        if person % 3:
            data.drugs.append((person, 12, later, later + 39))
            rate[later - 18000 : later - 17960] *= 3
        for drug in range(100, 110):
            day = 18000 + int(rng.integers(250))
            data.drugs.append((person, drug, day, day + 30))
        days = 18000 + np.flatnonzero(rng.random(300) < rate)
        data.conditions += [(person, 21, day, day) for day in days.tolist()]
    return data


def study(**keys):
    usual = {"risk_windows": (("risk", "start", 0, "end", 0),), "condition_persistence_window": 0}
    return reference.Study(**usual | keys)


def test_a_pair_gets_the_same_numbers_alone_and_with_any_splits(workload):
    for keys in ({"method": "sccs"}, SPLINES):
        lists = {
            "drugs_of_interest.txt": [1000002, 1000090],
            "conditions_of_interest.txt": [4000007, 4000008],
        }
        screen = run(workload, lists, number_of_splits=1, **keys).scores
        alone = run(
            workload, {"pairs_of_interest.txt": [(1000090, 4000008)]}, number_of_splits=4, **keys
        )
        screen = screen.filter(drug_concept_id=1000090, condition_concept_id=4000008)
        assert_frame_equal(screen.drop("q"), alone.scores.drop("q"), check_exact=True)


def test_the_shortcut_for_unexposed_cases_changes_nothing_that_matters(workload, monkeypatch):
    lists = {
        "drugs_of_interest.txt": [1000008, 1000030, 1000140],
        "conditions_of_interest.txt": [4000008],
    }
    quick = run(workload, lists, **SPLINES)
    assert quick.scores["cases"].min() > max(1000, 2 * quick.scores["exposed_cases"].max())
    monkeypatch.setattr(adjusted, "FEWEST_STRATA_TO_EXPAND", 10**9)
    exact = run(workload, lists, **SPLINES)
    assert_frame_equal(quick.scores[NUMBERS[:4]], exact.scores[NUMBERS[:4]], rel_tol=1e-5)
    assert_frame_equal(quick.scores[["score"]], exact.scores[["score"]], rel_tol=1e-6)
    assert quick.scores["p"].log().to_list() == pytest.approx(
        exact.scores["p"].log().to_list(), rel=1e-3
    )


def test_a_laplace_prior_gives_the_posterior_mode_and_spares_the_drug_of_interest():
    data, chosen, variance = two_drugs(gap=100, together=0.7), study(), 0.02
    keys = chosen.as_keys() | {"adjust_for_drugs": "all", "adjustment_prior_variance": variance}
    terms = run(data, {"pairs_of_interest.txt": [(11, 21)]}, **keys).tables["Coefficients"]
    found = {
        term.removeprefix("drug "): value
        for term, value in terms.select("term", "coefficient").rows()
    }
    table = reference.day_table(
        data, chosen, reference.strata(data, chosen, 21), [11], [12, *range(100, 110)]
    )
    regression = reference.Regression(table)
    beta, penalty = np.array([found[term] for term in regression.terms]), np.sqrt(2 / variance)
    slope = dict(zip(regression.terms, regression.surface(beta)[1], strict=True))
    assert slope.pop("risk") == pytest.approx(0, abs=1e-5)
    assert 0 < sum(found[term] == 0 for term in slope) < len(slope)
    for term, value in slope.items():
        assert abs(value) <= penalty + 1e-5
        assert not found[term] or value == pytest.approx(np.sign(found[term]) * penalty, abs=1e-5)


def test_adjusting_for_all_drugs_clears_an_innocent_bystander():
    data, lists = two_drugs(gap=100, together=0.7), {"pairs_of_interest.txt": [(11, 21)]}
    assert run(data, lists, **study().as_keys()).scores["ci_lower"].item() > 1.2
    found = run(data, lists, adjust_for_drugs="all", **study().as_keys()).scores.row(0, named=True)
    assert found["ci_lower"] < 1 < found["ci_upper"]
    assert 0.001 < found["prior_variance"] < 10


@pytest.mark.parametrize("keys", [{}, {"season_knots": 4, "pre_exposure_days": 10}])
def test_nested_and_joint_are_equal_when_the_drugs_never_overlap(keys):
    windows = (("early", "start", 0, "start", 9), ("late", "start", 10, "end", 0))
    ratios = run(
        two_drugs(gap=100), COMPARED, **study(risk_windows=windows).as_keys() | keys
    ).tables["Comparators"]
    joint, nested = (
        ratios.filter(approach=each).drop("approach") for each in ("joint-ratio", "nested")
    )
    assert joint["status"].to_list() == ["ok"] * (2 + len(keys) // 2)
    assert_frame_equal(joint, nested, rel_tol=1e-9)


@pytest.mark.parametrize("exclude", [0, 1])
def test_each_approach_agrees_with_the_reference(exclude):
    data, chosen = two_drugs(gap=100, together=0.5), study()
    ratios = run(data, COMPARED, exclude_users_of_both_drugs=exclude, **chosen.as_keys()).tables[
        "Comparators"
    ]
    cases = [
        s
        for s in reference.strata(data, chosen, 21)
        if not (exclude and s.person % 4 and s.person % 3)
    ]
    alone = [
        reference.Regression(reference.day_table(data, chosen, cases, [d])).estimates()[1]["risk"]
        for d in (11, 12)
    ]
    expected = [(alone[0][0] - alone[1][0], np.hypot(alone[0][1], alone[1][1]))]
    joint = reference.day_table(data, chosen, cases, [11], [12])
    nested = [
        [
            {frozenset(["both"]) if len(terms) == 2 else terms: n for terms, n in each.items()}
            for each in stratum
        ]
        for stratum in joint
    ]
    for regression in map(reference.Regression, (joint, nested)):
        beta = regression.maximise()[1]
        weights = np.array([{"risk": 1, "12 risk": -1}.get(term, 0) for term in regression.terms])
        expected.append(
            (
                weights @ beta,
                np.sqrt(weights @ np.linalg.solve(regression.surface(beta)[2], weights)),
            )
        )
    found = ratios.select(pl.col("score").log(), "se_log_score").to_numpy()
    assert found == pytest.approx(np.array(expected), abs=1e-6)


def test_the_report_shows_the_events_and_the_true_curves(tmp_path):
    write(time_effects.season(15_000, 1), tmp_path)
    lists = {"pairs_of_interest.txt": [(time_effects.DRUG, time_effects.CONDITION)]}
    keys = {"risk_windows": "start .. end", "calendar_knots": 3, "outputs": "parquet, report"}
    results = run(tmp_path, lists, condition_persistence_window=0, **SPLINES | keys)
    charts = {chart["title"]: chart for chart in results.manifest["exhibits"][0]["charts"]}
    assert len(charts) == 7

    season = charts["Fitted effect of season"]["series"][0]["y"]
    assert np.log(season) == pytest.approx(np.cos(np.arange(12) * np.pi / 6) + 1, abs=0.25)
    weekly = charts["Events around the start of exposure"]["series"][0]["y"]
    assert np.mean(weekly[26:30]) / np.mean(weekly[22:26]) == pytest.approx(2, rel=0.35)
    unadjusted, fitted = (
        np.array(s["y"][24:], float) for s in charts["Events over calendar time"]["series"]
    )
    assert np.std(unadjusted) > 2 * np.std(fitted)
    spans = charts["Age spans"]
    observed = dict(zip(spans["x"], spans["series"][0]["y"], strict=True))
    assert observed[1] == results.scores["cases"][0] > observed[5]
