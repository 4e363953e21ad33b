import math
from dataclasses import asdict, replace

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.databases import BUCKET_EDGE, CONDITIONS, DRUGS, as_date, databases, row, run
from tests.reference import crossover as reference
from tests.reference.case_control import persons_of

OUTCOME = 21
INDICATIONS = {11: [23], 12: [22, 23], 13: [23]}
COMPARATORS = {11: [12, 13], 12: [11]}  # 13 is not a drug of interest
LISTS = {
    "drugs_of_interest.txt": list(COMPARATORS),
    "conditions_of_interest.txt": CONDITIONS,
    "indications.txt": [(drug, each) for drug in DRUGS for each in INDICATIONS[drug]],
    "comparators.txt": [(drug, each) for drug in COMPARATORS for each in COMPARATORS[drug]],
}
PLAIN = {
    "number_of_matches": [100],  # everybody, so that the reference need not repeat the draw
    "focal_window_days": [28, 30, 5, 1],
    "washout_days": [0, 2, 28],
    "reference_windows": [4, 2, 1, 7],
    "exposed_when": ["covered", "covered", "started"],
    "standard_errors": ["robust", "model"],
    "exclude_users_of_both_drugs": [0, 0, 1],
    "days_enrolled": [0, 0, 30, 183],
    "risk_window_in_days": [0, 5, 30, -30, -1],
    "days_from_the_drug_era_start": [0, 1, 5],
    "drugs_occurrence": [0, 1],
    "drug_persistence_window": [0, 30],
}
WITH_CONTROLS = {"method": ["case-time-control"]}
EITHER = {"method": ["case-crossover", "case-time-control"]}
FURTHER = {
    "case-crossover": {},
    "many windows": {"reference_windows": [60], "focal_window_days": [5, 1]},
    "case-time-control": WITH_CONTROLS,
    "treated controls": WITH_CONTROLS | {"treated_controls_only": [1]},
    "visits": WITH_CONTROLS | {"use_visits": [1], "control_index_date": ["case", "visit"]},
    "limits": EITHER
    | {
        "study_start_date": [None, as_date(BUCKET_EDGE - 30)],
        "study_end_date": [None, as_date(BUCKET_EDGE + 60)],
        "min_age": [None, 40],
        "max_age": [None, 40],
    },
    "nesting": EITHER | {"nest": [1], "nesting_ends": ["never", "era"]},
}


def with_late_onsets(data):
    """More cases with drugs behind them, or few of the models would have an estimate."""
    late = [
        (id, OUTCOME, day, day)
        for id, *_ in data.persons
        if id % 4
        for day in [BUCKET_EDGE + id % 70]
    ]
    return replace(data, conditions=data.conditions + late)


def assert_estimate(found, expected):
    assert (found["status"] == "ok") == (expected is not None)
    if expected:
        assert (math.log(found["score"]), found["se_log_score"]) == pytest.approx(
            expected, abs=1e-5
        )


def check_pair(found, study, sets, drug):
    subjects = reference.subjects_of(sets, drug)
    assert_estimate(found, reference.estimate(subjects, study, reference.alone(0), [1]))
    for group in ["cases", "controls"][: 1 + (study.method == "case-time-control")]:
        own = [x[:, 0] for is_case, x in subjects if is_case == (group == "cases")]
        assert found[group] == len(own)
        assert found[f"exposed_{group}"] == sum(x[0] for x in own)
        assert found[f"discordant_{group}"] == sum(x.min() < x.max() for x in own)


def check_comparison(found, study, sets, drug, comparator):
    subjects = reference.subjects_of(sets, drug, comparator)
    if study.exclude_users_of_both_drugs:
        subjects = [(is_case, x) for is_case, x in subjects if not x.any(axis=0).all()]
    own, other = (reference.estimate(subjects, study, reference.alone(n), [1]) for n in (0, 1))
    expected = {
        "simple-ratio": own and other and (own[0] - other[0], math.hypot(own[1], other[1])),
        "joint-ratio": reference.estimate(subjects, study, reference.joint, [1, -1]),
        "nested": reference.estimate(subjects, study, reference.nested, [0, 1, 0]),
    }
    assert found["approach"].to_list() == list(expected)
    for each in found.to_dicts():
        assert_estimate(each, expected[each["approach"]])


@pytest.mark.parametrize("rules", FURTHER)
@settings(max_examples=4)
@given(
    draw=st.data(),
    data=databases(90).filter(lambda data: len(data.persons) > 50),
    splits=st.integers(1, 3),
)
def test_scores_and_comparators_agree_with_the_reference(rules, draw, data, splits):
    choices = {key: st.sampled_from(values) for key, values in (PLAIN | FURTHER[rules]).items()}
    study = draw.draw(st.builds(reference.Study, **choices))
    data = with_late_onsets(data)
    persons = persons_of(data, study)
    results = run(data, LISTS, number_of_splits=splits, **asdict(study))
    for drug, comparators in COMPARATORS.items():
        treatments = [drug, *comparators]
        sets = reference.matched_sets(persons, study, OUTCOME, INDICATIONS[drug], treatments)
        check_pair(row(results.scores, drug, OUTCOME), study, sets, drug)
        rows = results.tables["Comparators"].filter(
            drug_concept_id=drug, condition_concept_id=OUTCOME
        )
        for comparator in comparators:
            found = rows.filter(comparator_concept_id=comparator)
            check_comparison(found, study, sets, drug, comparator)
