import math
from dataclasses import asdict, replace

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.databases import BUCKET_EDGE, CONDITIONS, DRUGS, as_date, databases, row, run
from tests.reference import sequence_symmetry as reference
from tests.reference.case_control import persons_of

INDICATIONS = {11: [23], 12: [22, 23], 13: [23]}
COMPARATORS = {11: [12, 13], 12: [11]}  # 13 is not a drug of interest
LISTS = {
    "drugs_of_interest.txt": list(COMPARATORS),
    "conditions_of_interest.txt": CONDITIONS,
    "indications.txt": [(drug, each) for drug in DRUGS for each in INDICATIONS[drug]],
    "comparators.txt": [(drug, each) for drug in COMPARATORS for each in COMPARATORS[drug]],
}
PLAIN = {
    "symmetry_window_days": [60, 128, 30, 5],
    "days_enrolled": [0, 0, 30, 183],
    "exclude_users_of_both_drugs": [0, 1],
    "drug_persistence_window": [0, 30],
}
FURTHER = {
    "plain": {},
    "survival": {"min_days_after_onset": [1, 30, 200, 400]},
    "limits": {
        "study_start_date": [None, as_date(BUCKET_EDGE - 30)],
        "study_end_date": [None, as_date(BUCKET_EDGE + 30)],
        "min_age": [None, 40],
        "max_age": [None, 40],
    },
    "nesting": {"nest": [1], "nesting_ends": ["never", "era"]},
}


def check_pair(found, drug_first, condition_first, null_effect):
    assert (found["drug_first"], found["condition_first"]) == (drug_first, condition_first)
    assert found["null_effect_ratio"] == (null_effect and pytest.approx(null_effect, rel=1e-12))
    assert (found["status"] == "ok") == bool(drug_first and condition_first)
    if drug_first and condition_first:
        assert found["score"] == pytest.approx(drug_first / condition_first / null_effect)


def check_comparison(found, own, other):
    counts = [*own[:2], *other[:2]]
    assert (found["status"] == "ok") == all(counts)
    if all(counts):
        scores = [first / second / null_effect for first, second, null_effect in (own, other)]
        assert [found["drug_score"], found["comparator_score"]] == pytest.approx(scores)
        assert found["score"] == pytest.approx(scores[0] / scores[1])
        assert found["se_log_score"] == pytest.approx(math.sqrt(sum(1 / n for n in counts)))


@pytest.mark.parametrize("rules", FURTHER)
@settings(max_examples=3)
@given(
    draw=st.data(),
    data=databases(250).filter(lambda data: len(data.persons) > 120),
    splits=st.integers(1, 3),
)
def test_scores_and_comparators_agree_with_the_reference(rules, draw, data, splits):
    choices = {key: st.sampled_from(values) for key, values in (PLAIN | FURTHER[rules]).items()}
    study = draw.draw(st.builds(reference.Study, **choices))
    # Few generated periods hold two whole windows, so half of the persons get a long one.
    long = [(id, BUCKET_EDGE - 400, BUCKET_EDGE + 500) for id, *_ in data.persons[::2]]
    data = replace(data, periods=data.periods + long)
    persons, condition = persons_of(data, study), draw.draw(st.sampled_from(CONDITIONS))
    results = run(data, LISTS, number_of_splits=splits, **asdict(study))
    compared = results.tables["Comparators"].filter(condition_concept_id=condition)
    assert len(compared) == 2 * len(LISTS["comparators.txt"])
    for drug in COMPARATORS:
        starts = {n: reference.starts_of(persons, study, n, INDICATIONS[drug]) for n in DRUGS}
        expected = reference.sequences(persons, study, condition, starts[drug])
        found = row(results.scores, drug, condition)
        if study.nest and condition in INDICATIONS[drug]:
            assert (found["drug_first"], found["condition_first"]) == tuple(expected[:2])
            assert (found["status"], found["score"]) == ("outcome is an indication", None)
            continue
        check_pair(found, *expected)
        for found in compared.filter(drug_concept_id=drug).to_dicts():
            other, nested = found["comparator_concept_id"], found["approach"] == "nested"
            sides = [
                reference.beside(starts[a], study, b, nested)
                for a, b in [(drug, other), (other, drug)]
            ]
            check_comparison(
                found, *(reference.sequences(persons, study, condition, x) for x in sides)
            )
