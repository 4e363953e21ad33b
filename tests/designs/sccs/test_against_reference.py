"""Whole runs against the day-by-day reference, on databases made by Hypothesis."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import chi2

from tests.databases import BUCKET_EDGE, CONDITIONS, DRUGS, as_date, databases, day, run
from tests.reference import sccs as reference

WINDOWS = [
    (("risk", "start", 1, "end", 30),),
    (("risk", "start", 0, "start", 30),),
    (("risk", "end", 1, "end", 60),),
    (
        ("early", "start", 0, "start", 4),
        ("late", "start", 5, "end", 0),
        ("after", "end", 1, "end", 30),
    ),
    (("long", "start", 0, "end", 60), ("round", "start", -5, "start", 5)),
]
AGE = BUCKET_EDGE - day("1979-01-24")
CLASS = 50


@st.composite
def studies(draw):
    rng = draw(st.randoms(use_true_random=True))

    def seldom(usual, *others):
        return rng.choice(others) if rng.random() < 0.25 else usual

    study = reference.Study(
        risk_windows=rng.choice(WINDOWS),
        pre_exposure_days=rng.choice([0, 30]),
        overlapping_windows=seldom("latest", "independent"),
        days_enrolled=seldom(0, 30, 183),
        drugs_occurrence=seldom(0, 1),
        drug_persistence_window=rng.choice([0, 30]),
        condition_persistence_window=seldom(0, 30),
        first_outcome_only=seldom(0, 1),
        quarantine_days=seldom(0, 5, 30),
        segment_years=seldom(0, 1, 3),
        min_days_after_onset=seldom(0, 30),
        age_groups_in_days=seldom((), (AGE,), (AGE - 30, AGE + 30)),
        study_start_date=seldom(None, as_date(BUCKET_EDGE - 128), as_date(BUCKET_EDGE - 30)),
        study_end_date=seldom(None, as_date(BUCKET_EDGE + 60)),
        min_age=seldom(None, 39),
        max_age=seldom(None, 39, 40),
        nesting_ends=rng.choice(["never", "era"]),
    )
    return (
        study,
        seldom((), (23,), (22, 23)),
        seldom((), (12,), (12, 13)),
        seldom((), (11, 12)),
        rng.choice([1, 3]),
    )


@settings(max_examples=15)
@given(databases(most_persons=60), studies())
def test_rows_agree_with_the_reference(data, chosen):
    study, indications, adjust_for, members, splits = chosen
    exposures = {drug: [drug] for drug in DRUGS} | ({CLASS: members} if members else {})
    lists, keys = {}, study.as_keys() | {"number_of_splits": splits}
    if indications:
        lists["indications.txt"], keys["nest"] = [(d, i) for d in exposures for i in indications], 1
    if adjust_for:
        lists["others.txt"], keys["adjust_for_drugs"] = adjust_for, "others.txt"
    if members:
        lists["classes.txt"], keys["drug_classes"] = [(CLASS, d) for d in members], "classes.txt"
    scores = run(data, lists, **keys).scores

    names, order = study.window_names(), []
    series = {each: reference.strata(data, study, each, indications) for each in CONDITIONS}
    for drug, drugs in exposures.items():
        for condition, cases in series.items():
            table = reference.day_table(data, study, cases, drugs, adjust_for)
            expected = [reference.counts(table, cases, set(names), name) for name in names]
            if not expected[0]["exposed_cases"]:
                continue
            order += [(drug, condition, name) for name in names]
            rows = scores.filter(drug_concept_id=drug, condition_concept_id=condition)
            assert rows.select(*expected[0]).to_dicts() == expected
            if condition in indications:
                assert set(rows["status"]) == {"outcome is an indication"}
            else:
                check_estimates(rows, reference.Regression(table))
            check_gain(
                rows["pre_exposure_gain_p"][0],
                reference.before_and_after(data, study, cases, drugs),
            )
    assert scores.select("drug_concept_id", "condition_concept_id", "window").rows() == order


def check_estimates(rows, regression):
    top, estimates = regression.estimates()
    for row in rows.iter_rows(named=True):
        assert row["status"] != "not converged"
        assert (row["status"] == "ok") == (row["window"] in estimates)
        if row["status"] == "ok":
            found = np.log(row["score"]), row["se_log_score"]
            assert found == pytest.approx(estimates[row["window"]], rel=1e-5, abs=1e-5)
            assert row["ci_lower"] < row["score"] < row["ci_upper"]
            assert 0 < row["p"] <= 1
        for limit in filter(None, (row["ci_lower"], row["ci_upper"])):
            fall = top - regression.maximise(row["window"], np.log(limit))[0]
            assert 2 * fall == pytest.approx(chi2.ppf(0.95, 1), abs=1e-4)


def check_gain(p, events):
    """The engine matches a binomial to the exact tail, so that only equal chances agree fully."""
    assert (p is None) == (not events)
    exact = [1.0]
    for chance, _ in events:
        exact = np.convolve(exact, [1 - chance, chance])
    if events:
        tail = exact[sum(before for _, before in events) :].sum()
        assert p == pytest.approx(tail, abs=1e-9 if len({c for c, _ in events}) == 1 else 0.15)
