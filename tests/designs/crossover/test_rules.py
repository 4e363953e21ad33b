import numpy as np
import polars as pl
import pytest

from surveil import InputError
from tests.databases import as_date, cdm, day, printed_sets, row, run, study_files
from tests.reference import crossover as reference
from tests.reference.case_control import persons_of

PAIR = {"pairs_of_interest.txt": [(11, 21)]}
ONSET = day("2020-06-30")
ONE_DAY = {"risk_window_in_days": 0, "days_from_the_drug_era_start": 0}


def before(days):
    return as_date(ONSET - days)


def crossover(drug_era, observation_period="", **keys):
    data = cdm(drug_era, f"1 bleed {before(0)}", observation_period)
    return row(run(data, PAIR, method="case-crossover", **ONE_DAY | keys).scores, 11, 21)


@pytest.mark.parametrize(
    ("days", "focal", "discordant"),
    [
        (-1, 0, 0),
        (0, 1, 1),
        (27, 1, 1),
        (28, 0, 0),
        (55, 0, 0),
        (56, 0, 1),
        (167, 0, 1),
        (168, 0, 0),
    ],
)
def test_the_edges_of_the_default_windows(days, focal, discordant):
    found = crossover(f"1 aspirin {before(days)}")
    assert (found["exposed_cases"], found["discordant_cases"]) == (focal, discordant)


@pytest.mark.parametrize(("observed", "discordant"), [(167, 1), (166, 0)])
def test_a_window_partly_before_observation_is_dropped(observed, discordant):
    found = crossover(
        f"1 aspirin {before(150)}", f"1 {before(observed)} 2021-01-01", days_enrolled=0
    )
    assert found["discordant_cases"] == discordant


@pytest.mark.parametrize(("rule", "focal"), [("covered", 1), ("started", 0)])
def test_a_long_era_starts_in_one_window_only(rule, focal):
    assert (
        crossover(f"1 aspirin {before(100)} {before(0)}", exposed_when=rule)["exposed_cases"]
        == focal
    )


def test_a_drug_that_is_only_in_focal_windows_has_a_p_but_no_score():
    found = crossover(f"1 aspirin {before(3)}")
    assert (found["status"], found["score"], found["p"]) == ("separation", None, pytest.approx(1))


def town(persons=300):
    """One cell, in which everyone takes both drugs now and then, and one in three bleeds."""
    rng, ids = np.random.default_rng(1), range(1, persons + 1)
    drugs = [
        f"{id} {drug} {before(int(rng.integers(500)))}"
        for id in ids
        for drug in ("aspirin", "statin")
    ]
    onsets = [f"{id} bleed {before(int(rng.integers(200)))}" for id in ids[::3]]
    return cdm(";".join(drugs), ";".join(onsets), persons=persons)


def test_the_controls_are_the_risk_sets_of_the_case_control_design():
    data, study = town(), reference.Study(method="case-time-control")
    keys = {"number_of_matches": 2, "control_sampling": "risk-set"}
    with study_files(data) as (params, source, _):
        drawn = printed_sets(params, source, keys, 21, 11)
    persons = persons_of(data, study)
    subjects = reference.subjects_of([[(persons[id], d) for id, d in each] for each in drawn], 11)
    found = row(run(data, PAIR, method=study.method, number_of_matches=2).scores, 11, 21)
    expected = reference.estimate(subjects, study, reference.alone(0), [1])
    assert (np.log(found["score"]), found["se_log_score"]) == pytest.approx(expected)
    assert found["score"] == pytest.approx(found["case_score"] / found["control_score"])


def test_the_bootstrap_is_that_of_resampling_whole_sets():
    """With one reference window, each resample's score is a ratio of four counts."""
    data, study = town(1500), reference.Study(reference_windows=1)
    with study_files(data) as (params, source, _):
        drawn = printed_sets(
            params, source, {"number_of_matches": 1, "control_sampling": "risk-set"}, 21, 11
        )
    persons = persons_of(data, study)
    sets = np.array([[reference.history(persons[id], 11, d) for id, d in each] for each in drawn])
    samples = sets[np.random.default_rng(1).integers(len(sets), size=(8000, len(sets)))]
    only = (samples & ~samples[..., ::-1]).sum(axis=1)
    scores = only[:, 0, 0] / only[:, 0, 1] / (only[:, 1, 0] / only[:, 1, 1])
    keys = {"number_of_matches": 1, "reference_windows": 1, "bootstrap_samples": 8000}
    found = row(run(data, PAIR, method="case-time-control", **keys).scores, 11, 21)
    limits = [found["ci_lower"], found["ci_upper"]]
    assert limits == pytest.approx(np.quantile(scores, [0.025, 0.975]), rel=0.04)
    assert limits[0] != pytest.approx(found["score"] ** 2 / limits[1], rel=1e-6)  # not Wald's


def test_every_term_of_the_nested_model_is_written():
    lists = PAIR | {"comparators.txt": [(11, 12)]}
    results = run(town(), lists, method="case-time-control")
    terms = results.tables["Coefficients"].with_columns(score=pl.col("coefficient").exp())
    nested = dict(terms.filter(model="nested").select("term", "score").rows())
    assert list(nested) == ["either", "either:case", "drug", "drug:case", "both", "both:case"]
    compared = row(results.tables["Comparators"].filter(approach="nested"), 11, 21)
    assert compared["score"] == pytest.approx(nested["drug:case"])
    assert compared["comparator_score"] == pytest.approx(nested["either:case"])
    assert compared["drug_score"] == pytest.approx(nested["either:case"] * nested["drug:case"])
    own = row(results.scores, 11, 21)
    alone = dict(terms.filter(model="drug alone").select("term", "score").rows())
    assert alone == pytest.approx({"drug": own["control_score"], "drug:case": own["score"]})


@pytest.mark.parametrize(
    ("lists", "keys", "way_out"),
    [
        ({}, {}, "Give PAIRS OF INTEREST"),
        (PAIR, {"use_visits": 1, "control_index_date": "visit"}, "Set CONTROL INDEX DATE to case"),
    ],
)
def test_treated_controls_need_named_drugs_and_the_case_date(lists, keys, way_out):
    with pytest.raises(InputError, match=way_out):
        run(town(3), lists, method="case-time-control", treated_controls_only=1, **keys)
