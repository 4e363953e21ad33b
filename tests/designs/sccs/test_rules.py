"""The rules of the case series, each on a case small enough to work out by hand."""

import math

import polars as pl
import pytest

from surveil import InputError
from tests.databases import cdm, row, run

YEAR = "1 2021-01-01 2021-12-31; 2 2021-01-01 2021-12-31"
JUNE = "1 aspirin 2021-06-01 2021-06-30; 2 aspirin 2021-06-01 2021-06-30"
ONE_IN_ONE_OUT = "1 bleed 2021-06-15; 2 bleed 2021-10-01"


def series(data, lists=None, **keys):
    usual = {"method": "sccs", "days_enrolled": 0, "risk_windows": "start+0 .. end+0"}
    return run(data, lists, **usual | keys)


def with_table(data, folder, name, **columns):
    pl.DataFrame(columns).write_csv(data.write(folder) / f"{name}.csv")
    return folder


def test_equal_strata_give_the_ratio_of_rates_and_the_binomial_p():
    found = row(series(cdm(JUNE, ONE_IN_ONE_OUT, YEAR)).scores, "aspirin", "bleed")
    assert found["score"] == pytest.approx(335 / 30)
    assert found["se_log_score"] == pytest.approx(math.sqrt(2))
    assert found["p"] == pytest.approx(2 * (1 - (335 / 365) ** 2))


def test_without_an_exposed_event_there_is_still_a_p_and_an_upper_limit():
    data = cdm(JUNE, "1 bleed 2021-02-01; 2 bleed 2021-03-01", YEAR)
    found = row(series(data, risk_windows="start+0 .. end+184").scores, "aspirin", "bleed")
    assert (found["status"], found["score"], found["ci_lower"]) == ("no exposed events", 0, 0)
    assert found["p"] == pytest.approx(2 * (151 / 365) ** 2)
    assert found["ci_upper"] == pytest.approx(math.expm1(3.8414588 / 4) * 151 / 214)


def test_a_window_that_only_beats_an_empty_one_has_no_estimate():
    eras = "1 aspirin 2020-12-27 2021-12-31; 2 aspirin 2021-06-01 2021-06-30"
    windows = "early = start+0 .. start+9; late = start+10 .. end+0"
    scores = series(cdm(eras, ONE_IN_ONE_OUT, YEAR), risk_windows=windows).scores
    assert scores["status"].to_list() == ["no exposed events", "separation"]


def test_the_default_window_is_that_of_the_screen():
    data = cdm("1 aspirin 2021-06-01 2021-06-10", "1 bleed 2021-07-10", YEAR)
    found = row(series(data, risk_windows="none").scores, "aspirin", "bleed")
    assert (found["window"], found["exposed_days"], found["exposed_events"]) == ("risk", 39, 1)
    assert found["status"] == "no unexposed events"


def test_every_named_pair_has_rows_that_say_what_is_missing():
    lists = {"pairs_of_interest.txt": [(11, 22), (12, 21), (13, 21)]}
    data = cdm("1 insulin 2020-01-01 2022-01-01", ONE_IN_ONE_OUT, YEAR)
    for keys in ({}, {"season_knots": 4, "event_dependent_observation": 1}):
        scores = series(data, lists, **keys).scores
        assert scores["status"].to_list() == ["no cases", "no exposed subjects", "no contrast"]
        assert scores["score"].null_count() == 3
        assert not scores["passes_diagnostics"].any()


def test_attrition_counts_the_persons_left_after_each_step():
    events = "1 bleed 2029-12-30; 2 bleed 2010-01-05; 3 bleed 2011-01-01; 4 bleed 2021-01-01"
    data = cdm(JUNE, events + "; 5 bleed 2021-01-01; 5 diabetes 2020-01-01", persons=6)
    lists = {"indications.txt": [(11, 23)], "conditions_of_interest.txt": [21]}
    keys = {"min_days_after_onset": 9, "days_enrolled": 9, "study_start_date": "2015-01-01"}
    manifest = series(data, lists, nest=1, **keys).manifest
    assert list(manifest["attrition"][0].values())[-5:] == [5, 4, 3, 2, 1]


@pytest.mark.parametrize(("pooled", "days"), [(1, {50: 45}), (0, {11: 30, 12: 30})])
def test_a_class_from_the_vocabulary_is_pooled_or_taken_drug_by_drug(tmp_path, pooled, days):
    eras = "1 aspirin 2021-06-01 2021-06-30; 1 statin 2021-06-16 2021-07-15; 1 insulin 2021-01-05"
    data = cdm(eras, ONE_IN_ONE_OUT, YEAR)
    with_table(
        data, tmp_path, "concept_ancestor", ancestor_concept_id=50, descendant_concept_id=[11, 12]
    )
    lists = {"pairs_of_interest.txt": [(50, 21)]}
    keys = {"drug_classes": "concept_ancestor", "pool_drug_classes": pooled}
    results = series(tmp_path, lists, outputs="parquet, text, report", **keys)
    assert dict(results.scores.select("drug_concept_id", "exposed_days").rows()) == days


def test_a_drug_is_left_out_of_the_class_that_it_is_adjusted_for():
    data = cdm(JUNE + "; 2 statin 2021-01-01 2021-01-31", ONE_IN_ONE_OUT, YEAR)
    lists = {"classes.txt": [(50, 11), (50, 12)], "others.txt": [50], "statin.txt": [12]}
    by_class = series(data, lists, drug_classes="classes.txt", adjust_for_drugs="others.txt")
    assert "not in the data" not in " ".join(by_class.manifest["data_notes"]["remarks"])
    by_drug = series(data, lists, adjust_for_drugs="statin.txt")
    expected = math.sqrt(335 * 304) / 30
    for results in (by_class, by_drug):
        assert row(results.scores, "aspirin", "bleed")["score"] == pytest.approx(expected)


def test_a_drug_may_not_be_compared_with_its_own_class():
    lists = {"c.txt": [(50, 11), (50, 12)], "comparators.txt": [(11, 50)]}
    with pytest.raises(InputError, match="drug 11 is in both"):
        series(cdm(JUNE, ONE_IN_ONE_OUT, YEAR), lists, drug_classes="c.txt")


def test_all_drugs_include_one_that_gives_its_id_to_a_class():
    data = cdm(JUNE + "; 2 statin 2021-01-01 2021-01-31", ONE_IN_ONE_OUT, YEAR)
    keys = {"drug_classes": "c.txt", "adjust_for_drugs": "all", "adjustment_prior_variance": "none"}
    found = row(series(data, {"c.txt": [(12, 12)]}, **keys).scores, "aspirin", "bleed")
    assert found["score"] == pytest.approx(math.sqrt(335 * 304) / 30)


def test_use_of_the_comparator_outside_observation_excludes_nobody():
    data = cdm(JUNE + "; 1 statin 2015-01-01; 2 statin 2015-01-01", ONE_IN_ONE_OUT, YEAR)
    lists = {"comparators.txt": [(11, 12), (13, 11)], "drugs_of_interest.txt": [11]}
    results = series(data, lists, exclude_users_of_both_drugs=1)
    assert results.tables["Comparators"]["drug_score"][0] == pytest.approx(335 / 30)
    assert "but not scored: drug 13" in " ".join(results.manifest["data_notes"]["remarks"])


def test_classes_from_the_vocabulary_need_the_table():
    with pytest.raises(InputError, match="has no such table"):
        series(cdm(JUNE, ONE_IN_ONE_OUT, YEAR), drug_classes="concept_ancestor")


def test_a_class_may_not_take_the_id_of_a_drug():
    with pytest.raises(InputError, match="class 11 has the id of a drug"):
        series(cdm(JUNE, ONE_IN_ONE_OUT, YEAR), {"c.txt": [(11, 12)]}, drug_classes="c.txt")


@pytest.mark.parametrize(
    ("persons", "values", "message"),
    [
        ([1, 2], [1, 2], "is 2. Expected 0 or 1"),
        ([1, 2], [1, None], "is empty"),
        ([1, 1], [0, 1], "both 0 and 1"),
        ([], [], "has no rows"),
    ],
)
def test_a_bad_censoring_table_is_refused(tmp_path, persons, values, message):
    data = cdm(JUNE, ONE_IN_ONE_OUT, YEAR)
    with_table(data, tmp_path, "ends", person_id=persons, observation_cut_short=values)
    with pytest.raises(InputError, match=message):
        series(tmp_path, censoring_table="ends")


def test_the_probe_looks_only_at_observation_that_was_cut_short(tmp_path):
    data = cdm(JUNE, "1 bleed 2021-12-02; 2 bleed 2021-12-01; 3 bleed 2029-12-31", YEAR, persons=3)

    def probe(source, **keys):
        return row(series(source, **keys).scores, "aspirin", "bleed")["end_of_observation_ratio"]

    assert probe(data) == pytest.approx(335 / 30)
    assert probe(data, study_end_date="2021-12-31") is None
    with_table(data, tmp_path, "ends", person_id=[1], observation_cut_short=[0])
    assert probe(tmp_path, censoring_table="ends") == 0


def test_each_failed_diagnostic_is_named_and_its_limit_can_be_moved():
    persons = range(1, 41)
    eras = ";".join(f"{p} aspirin 2021-06-01 2021-06-30" for p in persons)
    events = ";".join(f"{p} bleed 2021-0{5 if p % 4 else 2}-20" for p in persons)
    data = cdm(eras, events, ";".join(f"{p} 2021-01-01 2021-12-31" for p in persons), persons=100)
    keys = {"pre_exposure_days": 30, "first_outcome_only": 1, "max_mdrr": 2}
    found = row(series(data, **keys).scores, "aspirin", "bleed")
    assert (
        found["failed_diagnostics"]
        == "power, pre-exposure, pre-exposure gain, time stability, prevalence"
    )
    assert (found["prevalence"], found["pre_exposure_gain_p"]) == pytest.approx((0.4, 0.5**30))
    keys |= {"max_mdrr": 10, "pre_exposure_limit": 100, "min_pre_exposure_gain_p": 0}
    keys |= {"time_stability_limit": 1000, "max_prevalence": 0.4}
    assert row(series(data, **keys).scores, "aspirin", "bleed")["passes_diagnostics"]
