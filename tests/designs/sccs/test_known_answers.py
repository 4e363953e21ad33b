"""The answers of R's SCCS package and of OHDSI's, through whole runs."""

import json

import numpy as np
import pytest

from tests.databases import run

DRUG, OUTCOME = 2000000001, 2000000101
AS_GIVEN = {
    "method": "sccs",
    "days_enrolled": 0,
    "drug_persistence_window_days": 0,
    "condition_persistence_window_days": 0,
}


def analyses(shared, name):
    folder = shared / "known" / f"sccs_{name}"
    expected = json.loads((folder / "expected.json").read_text())
    return folder, {analysis["name"]: analysis for analysis in expected["analyses"]}


def run_as_r_does(folder, analysis, lists=None, **keys):
    windows = [
        "{term} = {start_anchor}{start_offset:+} .. {end_anchor}{end_offset:+}".format(**window)
        for window in analysis["windows"]
        if window["drug_concept_id"] == DRUG
    ]
    lists = {"pairs_of_interest.txt": [(DRUG, OUTCOME)], **(lists or {})}
    if others := sorted({window["drug_concept_id"] for window in analysis["windows"]} - {DRUG}):
        lists["others.txt"], keys["adjust_for_drugs"] = others, "others.txt"
    return run(
        folder,
        lists,
        risk_windows="; ".join(windows).replace("era_", ""),
        age_groups_in_days=", ".join(map(str, analysis["age_cut_days"])) or "none",
        intervals="wald",
        **AS_GIVEN | keys,
    )


@pytest.mark.parametrize(
    ("data", "name"),
    [
        ("amdat", "no_age"),
        ("amdat", "with_age"),
        ("itpdat", "one_window_no_age"),
        ("itpdat", "one_window_with_age"),
        ("itpdat", "three_windows_with_age"),
        ("hipdat", "five_windows_with_age"),
        ("addat", "two_drugs_with_age"),
        ("midat", "standard"),
    ],
)
def test_every_term_of_a_standard_analysis(shared, data, name):
    folder, known = analyses(shared, data)
    terms, windows = known[name]["terms"], known[name]["windows"]
    results = run_as_r_does(folder, known[name])
    for ours, theirs in (("coefficient", "coef"), ("se", "se")):
        expected = [term[theirs] for term in terms]
        assert results.tables["Coefficients"][ours].to_list() == pytest.approx(expected, abs=1e-6)
    for row, term, window in zip(
        results.scores.iter_rows(named=True), terms, windows, strict=False
    ):
        assert (row["window"], row["exposed_events"]) == (term["term"], window["events"])
        assert [row["score"], row["ci_lower"], row["ci_upper"]] == pytest.approx(
            [term["irr"], term["ci95_lower"], term["ci95_upper"]], rel=1e-6
        )


def test_event_dependent_observation_loses_no_day(shared):
    folder, known = analyses(shared, "midat")
    analysis = known["event_dependent"]
    results = run_as_r_does(
        folder, analysis, event_dependent_observation=1, censoring_table="censoring"
    )
    expected = analysis["independent_refit"]["exposure_coef_if_no_day_is_lost"]
    assert np.log(results.scores["score"].to_numpy()) == pytest.approx(expected, abs=0.01)
    assert set(results.scores["censoring_model"]) == {"weibull-age"}
    parameters = analysis["event_dependent_observation"]["fits"]["EWA"]["parameters"]
    assert results.tables["Coefficients"]["coefficient"][-4:].to_list() == pytest.approx(
        parameters, abs=1e-3
    )


@pytest.mark.parametrize("name", ["plain", "age", "season", "age_and_season"])
def test_splines_and_profile_intervals_match_ohdsi(shared, name):
    folder, known = analyses(shared, "seasonal")
    knots = {key: known[name][key] for key in ("age_knots", "season_knots")}
    scores = run(folder, risk_windows="start+0 .. end+0", **knots, **AS_GIVEN).scores
    expected = [known[name][key] for key in ("irr", "ci95_lower", "ci95_upper")]
    tolerance = 0.001 if name == "plain" else 0.03
    assert scores.select("score", "ci_lower", "ci_upper").row(0) == pytest.approx(
        expected, rel=tolerance
    )


def test_joint_ratio_is_the_contrast_that_r_gives(shared):
    folder, known = analyses(shared, "addat")
    analysis = known["two_drugs_with_age"]
    lists = {"comparators.txt": [(DRUG, DRUG + 1)]}
    joint = (
        run_as_r_does(folder, analysis, lists).tables["Comparators"].filter(approach="joint-ratio")
    )
    expected = analysis["contrast_ns1_minus_ad1"]
    assert np.log(joint["score"].item()) == pytest.approx(expected["log_ratio"], abs=1e-6)
    assert joint["se_log_score"].item() == pytest.approx(expected["se"], abs=1e-6)
