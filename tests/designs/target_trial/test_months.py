"""Person-months from the CDM."""

import random
from collections import Counter
from datetime import date, timedelta

import polars as pl
import pytest

from surveil.designs.target_trial.enrolment import enrol
from surveil.designs.target_trial.months import build_months
from surveil.errors import InputError
from surveil.inspection import prepared_job
from surveil.settings import read_settings
from tests.databases import cdm, row, run
from tests.reference.target_trial import person_months

DEFINITIONS = """
ill = conditions 22, 23 within 10 days
ldl = measurement 31
high = measurement 31 >= 4.9  # which single precision cannot hold
seen = visits within 200 days
"""
PARAMETERS = """
METHOD: target-trial
TRIALS: sequential
BASELINE COVARIATES: ill, ldl, seen
EXCUSES FOR STARTING: high
FOLLOWED WHILE: seen
"""
PAIR = {"pairs_of_interest.txt": [(11, 21)]}


def random_person(rng):
    """Dates crowd round the turns of months. Spans of a kind are too far apart to be merged."""

    def when(month):
        return date(2015 + month // 12, month % 12 + 1, 1) + timedelta(
            rng.choice([-2, -1, 0, 1, 14])
        )

    def days(most):
        return sorted({when(rng.randrange(2, 40)) for _ in range(rng.randint(0, most))})

    def spans(most):
        months = sorted(rng.sample(range(1, 40, 4), rng.randint(0, most)))
        return [(day := when(m), day + timedelta(rng.choice([0, 1, 29, 45]))) for m in months]

    periods = [(when(1), when(rng.randint(3, 18))), (when(20), when(rng.randint(22, 42)))]
    return {
        "period": rng.choice([periods, [(when(1), when(rng.randint(2, 42)))]]),
        "drug": spans(3),
        "outcome": spans(1),
        "ill": spans(3),
        "death": days(1),
        "visit": days(20),
        "ldl": [(day, rng.choice([3.1, 4.8, 4.9, 5.5])) for day in days(3)],
    }


@pytest.fixture(scope="module")
def people(tmp_path_factory):
    rng, folder = random.Random(1), tmp_path_factory.mktemp("months")
    people = {id: random_person(rng) for id in range(1, 250)}

    def write(table, columns, rows):
        frame = pl.DataFrame(rows, ["person_id", *columns.split()], orient="row")
        frame.write_parquet(folder / f"{table}.parquet")

    def rows(kind, *before):
        found = [(id, each) for id, person in people.items() for each in person[kind]]
        return [(id, *before, *(x if isinstance(x, tuple) else [x])) for id, x in found]

    era = "{0}_concept_id {0}_era_start_date {0}_era_end_date"
    period = "observation_period_start_date observation_period_end_date"
    write("person", "gender_concept_id year_of_birth", [(id, 8507, 1950 + id % 9) for id in people])
    write("observation_period", period, rows("period"))
    write("drug_era", era.format("drug"), rows("drug", 11))
    write("condition_era", era.format("condition"), rows("outcome", 21) + rows("ill", 22))
    write("death", "death_date", rows("death"))
    write("visit_occurrence", "visit_start_date", rows("visit"))
    write("measurement", "measurement_concept_id measurement_date value_as_number", rows("ldl", 31))
    (folder / "covariates.txt").write_text(DEFINITIONS)
    (folder / "parameters.txt").write_text(PARAMETERS)
    (folder / "pairs_of_interest.txt").write_text("11 21\n")
    return people, folder


@pytest.mark.parametrize(
    ("enrolled", "washout", "grace", "death"),
    [(0, 0, 0, "ignored"), (31, 60, 30, "end"), (90, 29, 45, "outcome")],
)
def test_months_agree_with_the_reference(people, enrolled, washout, grace, death):
    people, folder = people
    keys = {
        "DAYS ENROLLED": enrolled,
        "DRUG-FREE DAYS": washout,
        "GRACE DAYS": grace,
        "DEATH": death,
    }
    settings = read_settings(folder / "parameters.txt", [f"{k}={v}" for k, v in keys.items()])
    with prepared_job(settings, str(folder), None) as (job, _):
        months = build_months(job, (11, 21), prevalent=False)
        found = pl.concat(enrol(each, settings.trial, Counter()) for each in months)
    ends = sorted((end for each in people.values() for _, end in each["period"]), reverse=True)
    data_end = ends[len(ends) // 100]
    assert len(found) > 500
    for id, person in people.items():
        expected = person_months(person, data_end, enrolled, washout, grace, death, silence=200)
        own = found.filter(person=id)
        assert (own.select(*expected[0]) if expected else own).to_dicts() == expected


@pytest.mark.parametrize(
    ("keys", "persons", "periods"),
    [
        ({}, 2, 72 + 72),
        ({"min_age": 58}, 2, 23 + 23),
        ({"max_age": 40}, 0, 0),
        ({"study_start_date": "2020-01-31", "study_end_date": "2020-03-01"}, 1, 2),
        ({"study_start_date": "2020-02-01", "study_end_date": "2020-03-01"}, 1, 1),
    ],
)
def test_ages_limit_entry_and_dates_limit_follow_up_too(keys, persons, periods):
    data = cdm(drug_era="1 aspirin 2019-06-01", condition_era="1 stroke 2020-01-01")
    score = row(run(data, PAIR, method="target-trial", **keys).scores, "aspirin", "bleed")
    assert (score["persons"], score["person_periods"]) == (persons, periods)


@pytest.mark.parametrize(
    ("lists", "keys", "message"),
    [
        ({}, {}, "pair of interest, but none is named"),
        (PAIR, {"baseline_covariates": "age, gout"}, "Nothing defines gout"),
        (PAIR | {"covariates.txt": ["gout = 22"]}, {}, "line 1: .* is not a definition"),
        (PAIR | {"covariates.txt": ["age = drug 1"]}, {}, "a name that is taken"),
        (PAIR | {"covariates.txt": ["a = drug 1 > 2"]}, {}, "only a measurement can"),
        (
            PAIR | {"covariates.txt": ["a = measurement 1"]},
            {"exclusion_criteria": "a"},
            "yes or no",
        ),
        (PAIR, {"death": "end"}, "death"),
        (PAIR | {"covariates.txt": [f"a = drug {2**63}"]}, {}, "beyond 64 bits"),
    ],
)
def test_bad_study_is_refused(lists, keys, message):
    data = cdm(drug_era="1 aspirin 2019-06-01", condition_era="1 bleed 2020-01-01")
    with pytest.raises(InputError, match=message):
        run(data, lists, method="target-trial", **keys)


def test_an_illness_in_the_baseline_month_excludes_from_both_arms():
    """Persons 1 and 2 start the drug on the 10th. Persons 1 and 3 have a stroke on the 20th."""
    data = cdm(
        "1 aspirin 2020-01-10; 2 aspirin 2020-01-10",
        "1 stroke 2020-01-20; 3 stroke 2020-01-20",
        persons=4,
    )
    lists = PAIR | {"covariates.txt": [f"ill = conditions 22, {2**63 - 1}"]}
    keys = {"study_start_date": "2020-01-01", "exclusion_criteria": "ill"}
    score = row(run(data, lists, method="target-trial", **keys).scores, "aspirin", "bleed")
    assert (score["initiators"], score["persons"]) == (1, 2)
