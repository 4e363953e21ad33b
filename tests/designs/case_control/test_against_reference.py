from dataclasses import asdict

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import surveil
from surveil.designs import day_index
from tests.databases import (
    BUCKET_EDGE,
    CONDITIONS,
    DRUGS,
    as_date,
    databases,
    printed_sets,
    study_files,
)
from tests.reference import case_control as reference

INDICATIONS = {11: [23], 12: [22, 23], 13: [23]}
COUNTS = ("exposed_cases", "exposed_controls", "cases", "controls")
PLAIN = {
    "number_of_matches": [1, 2, 3, 10],
    "number_of_passes": [1, 10],
    "days_enrolled": [0, 30, 183],
    "risk_window_in_days": [-30, -5, 0, 5, 30, 99999],
    "days_from_the_drug_era_start": [0, 1, 5],
    "drugs_occurrence": [0, 1],
    "drug_persistence_window": [0, 30],
    "condition_persistence_window": [0, 30],
    "strata": ["sex-age", "matched-set"],
}
FURTHER = {
    "plain": {},
    "risk sets": {"control_sampling": ["risk-set"], "match_also_on": ["none", "race"]},
    "visits": {
        "use_visits": [1],
        "visits_days_within": [1, 5, 30, 128],
        "control_index_date": ["case", "visit"],
        "control_sampling": ["never-cases", "risk-set"],
    },
    "limits": {
        "age_band_years": [1, 5, 7],
        "study_start_date": [None, as_date(BUCKET_EDGE - 30)],
        "study_end_date": [None, as_date(BUCKET_EDGE + 30)],
        "min_age": [None, 39, 40],
        "max_age": [None, 40],
    },
    "young": {"max_age": [39], "age_band_years": [7]},
    "nesting": {"nest": [1], "nesting_ends": ["never", "era"], "age_band_years": [7]},
    "nesting and visits": {
        "nest": [1],
        "use_visits": [1],
        "visits_days_within": [30, 128],
        "control_index_date": ["case", "visit"],
        "control_sampling": ["never-cases", "risk-set"],
        "age_band_years": [7],
    },
}


def check(data, study, splits):
    persons = reference.persons_of(data, study)
    indications = [(drug, each) for drug in DRUGS for each in INDICATIONS[drug]]
    lists = {
        "indications.txt": indications,
        "drugs_of_interest.txt": DRUGS,
        "conditions_of_interest.txt": CONDITIONS,
    }
    keys = asdict(study) | {"number_of_splits": splits, "outputs": "parquet"}
    with study_files(data, lists) as (params, source, out):
        results = surveil.run(params, source, out, set=keys, quiet=True)
        condition = data.conditions[0][1]
        for drugs in [(11, 13), (12,)] if study.nest else [DRUGS]:
            shared = INDICATIONS[drugs[0]]
            sets = printed_sets(params, source, keys, condition, drugs[0])
            reference.check_sets(persons, study, condition, shared, sets)
            steps = {"condition_concept_id": condition}
            steps |= {"indications": " ".join(map(str, shared))} if study.nest else {}
            steps |= reference.attrition(persons, study, condition, sets)
            assert steps in results.manifest["attrition"]
            for drug in drugs:
                counts, score = reference.count_pair(persons, study, drug, sets)
                found = results.scores.filter(drug_concept_id=drug, condition_concept_id=condition)
                assert list(found.select(COUNTS).row(0)) == counts
                if study.nest and condition in shared:
                    assert found["status"].item() == "outcome is an indication"
                    score = None
                assert found["score"].item() == (score and pytest.approx(score, rel=1e-12))


def studies(further):
    choices = {key: st.sampled_from(values) for key, values in (PLAIN | further).items()}
    return st.builds(reference.Study, **choices)


@pytest.mark.parametrize("rules", FURTHER)
@settings(max_examples=20)
@given(draw=st.data(), data=databases(60), splits=st.integers(1, 3))
def test_sets_and_counts_agree_with_the_reference(rules, draw, data, splits):
    check(data, draw.draw(studies(FURTHER[rules])), splits)


@settings(max_examples=5)
@given(data=databases(60), study=studies({"control_sampling": ["never-cases", "risk-set"]}))
def test_the_wide_index_of_very_large_cells_agrees_too(data, study):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(day_index, "LABELS_IN_32_BITS", 0)
        check(data, study, 1)
