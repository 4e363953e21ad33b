from collections import Counter

import pytest
from scipy.stats import chisquare

from tests.databases import cdm, printed_sets, row, run, study_files

BOTH = {"pairs_of_interest.txt": [(11, 21)]}


def pair(data, **keys):
    return row(run(data, BOTH, **keys).scores, "aspirin", "bleed")


@pytest.mark.parametrize(
    ("onset", "keys", "exposed"),
    [
        ("2020-02-09", {}, 1),
        ("2020-02-10", {}, 0),
        ("2020-01-01", {}, 0),
        ("2020-01-01", {"days_from_the_drug_era_start": 0}, 1),
        ("2020-01-10", {"risk_window": 0}, 1),
        ("2020-01-11", {"risk_window": 0}, 0),
        ("2020-01-31", {"risk_window": -30}, 1),
        ("2020-02-01", {"risk_window": -30}, 0),
    ],
)
def test_both_ends_of_the_risk_window_are_exposed(onset, keys, exposed):
    data = cdm("1 aspirin 2020-01-01 2020-01-10", f"1 bleed {onset}")
    assert pair(data, **keys)["exposed_cases"] == exposed


def test_an_onset_before_enrolment_makes_neither_a_case_nor_a_control():
    data = cdm("1 aspirin 2020-01-01", "1 bleed 2020-01-05; 2 bleed 2009-01-01; 2 bleed 2021-01-01")
    found = pair(data)
    assert (found["cases"], found["controls"], found["status"]) == (1, 0, "no controls")


def test_a_short_pool_is_shared_evenly():
    data = cdm(
        "1 aspirin 2020-01-01", "; ".join(f"{p} bleed 2020-01-0{p}" for p in (1, 2, 3)), persons=10
    )
    with study_files(data) as (params, source, _):
        assert sorted(len(each) - 1 for each in printed_sets(params, source, {}, 21, None)) == [
            2,
            2,
            3,
        ]


def test_the_one_eligible_person_among_thousands_is_found():
    others = "; ".join(f"{p} 2019-01-01 2020-01-04" for p in range(3, 3000))
    data = cdm("1 aspirin 2020-01-01", "1 bleed 2020-01-05", others, persons=2999)
    assert pair(data, number_of_passes=1)["controls"] == 1


@pytest.mark.parametrize("sampling", ["never-cases", "risk-set"])
@pytest.mark.parametrize("ineligible", [0, 200])
def test_controls_are_drawn_uniformly(sampling, ineligible):
    """Each of 600 conditions draws 2 of 12 persons, who each take a drug of their own."""
    gone = "; ".join(f"{p} 2019-01-01 2020-01-04" for p in range(14, 14 + ineligible))
    data = cdm("", "", gone, persons=13 + ineligible)
    data.drugs = [(p, p, 18000, 19000) for p in range(2, 14)]
    data.conditions = [(1, condition, 18266, 18266) for condition in range(100, 700)]
    scores = run(data, number_of_matches=2, number_of_passes=1, control_sampling=sampling).scores
    served = Counter(scores["drug_concept_id"])
    assert (len(served), served.total()) == (12, 1200)
    assert chisquare(list(served.values())).pvalue > 0.001


@pytest.mark.parametrize(
    ("eras", "score", "status"),
    [
        ("1 aspirin 2020-01-01", None, "no exposed controls"),
        ("2 aspirin 2020-01-01", 0, "no exposed cases"),
        ("1 aspirin 2020-01-01; 2 aspirin 2020-01-01; 3 aspirin 2020-01-01", None, "no contrast"),
        ("1 aspirin 2020-01-01; 2 aspirin 2020-01-01", None, "separation"),
        ("1 statin 2020-01-01", None, "no exposed subjects"),
    ],
)
def test_a_pair_with_no_estimate_says_why(eras, score, status):
    found = pair(cdm(eras, "1 bleed 2020-01-05", persons=3))
    assert (found["score"], found["ci_lower"], found["status"]) == (score, None, status)


def test_p_exists_when_no_control_is_exposed():
    found = pair(cdm("1 aspirin 2020-01-01", "1 bleed 2020-01-05", persons=11))
    assert found["p"] == pytest.approx(2 / 11)


DATA = cdm(
    "1 aspirin 2020-01-01; 2 statin 2020-01-01; 2 insulin 2012-01-01",
    "1 bleed 2020-01-05; 1 stroke 2020-01-06",
)


@pytest.mark.parametrize(
    ("lists", "pairs"),
    [
        ({}, [(11, 21), (11, 22), (12, 21), (12, 22)]),
        ({"drugs": [12, 13]}, [(12, 21), (12, 22)]),
        ({"conditions": [22]}, [(11, 22), (12, 22)]),
        ({"drugs": [13, 5], "conditions": [21]}, [(5, 21), (13, 21)]),
        ({"pairs": [(13, 22), (11, 7), (11, 21)]}, [(11, 7), (11, 21), (13, 22)]),
        (
            {"pairs": [(13, 22), (11, 21), (12, 21)], "drugs": [11, 13], "conditions": [21]},
            [(11, 21)],
        ),
    ],
)
def test_a_pair_has_a_row_when_exposed_or_named(lists, pairs):
    scores = run(DATA, {f"{name}_of_interest.txt": rows for name, rows in lists.items()}).scores
    assert scores.select("drug_concept_id", "condition_concept_id").rows() == pairs


def test_the_notes_name_the_lists_and_the_ids_that_the_data_lacks():
    remarks = run(DATA, {"pairs_of_interest.txt": [(5, 21), (11, 7)]}).manifest["data_notes"][
        "remarks"
    ]
    assert {
        "Using the list PAIRS OF INTEREST: pairs_of_interest.txt.",
        "Listed, but not in the data: drug 5.",
        "Listed, but not in the data: condition 7.",
    } <= set(remarks)


def test_nesting_skips_a_drug_with_no_indication():
    results = run(DATA, {"indications.txt": [(11, 21)]}, nest=1)
    assert set(results.scores["drug_concept_id"]) == {11}
    assert (
        "Skipped, with no indication in indications.txt: drugs 12, 13."
        in results.manifest["data_notes"]["remarks"]
    )
