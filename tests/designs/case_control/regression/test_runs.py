import json
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import surveil
from surveil.designs.case_control.regression import models
from surveil.designs.case_control.regression.charlson import STANDARD
from surveil.designs.contract import IDS
from surveil.errors import InputError
from surveil.simulation.claims import claims
from surveil.simulation.tables import write
from surveil.stats import penalised_logistic
from tests.databases import FEMALE, Data, cdm, row, run, study_files

BOTH = {"use_regressions": 1, "clr": 1, "blr": 1}
COUNTS = {"uni": 1, "blr_drgs_counts": 1, "blr_cnds_counts": 1, "blr_vists_counts": 1}
READY_STUDY = Path(__file__).parents[4] / "params/regression/parameters.txt"


@pytest.fixture(scope="module")
def frail(tmp_path_factory):
    folder = tmp_path_factory.mktemp("frail")
    write(next(claims(20_000, 40, 300, seed=1, frailty=True, visits=True)), folder)
    return folder


@pytest.mark.parametrize("analysis", [0, 1, 2])
def test_infertility_study_agrees_with_r(shared, analysis):
    """Each published set becomes a cell, and its counts of abortions become covariates."""
    folder = shared / "known/cc_infert"
    known = json.loads((folder / "expected.json").read_text())["conditional_logistic"][analysis]
    subjects = pl.read_csv(folder / "data.csv").rows(named=True)
    data = Data(
        persons=[(s["row_id"], FEMALE, 0, s["set_id"]) for s in subjects],
        periods=[(s["row_id"], 10_000, 20_000) for s in subjects],
        drugs=[(s["row_id"], 11, 14_990, 15_010) for s in subjects if s["any_spontaneous"]],
        conditions=[(s["row_id"], 21, 15_000, 15_000) for s in subjects if s["case"]],
        visits=[(s["row_id"], 14_999) for s in subjects for _ in range(s["spontaneous"])],
    )
    for s in subjects:
        data.conditions += [(s["row_id"], 22 + n, 14_999, 14_999) for n in range(s["induced"])]
    keys = {"use_regressions": 1, "clr": 1, "match_also_on": "race"}
    lists = {"pairs_of_interest.txt": [(11, 21)]}
    if analysis == 0:
        found = run(data, lists, **keys).tables["clr"]
    else:
        # These models have no 0/1 term. One more set, of a case and two controls alike in their
        # covariates, cannot give the drug an estimate; two such sets do, and move no other term.
        data.drugs = [(1001, 11, 14_990, 15_010), (1004, 11, 14_990, 15_010)]
        data.persons += [(id, FEMALE, 0, 1000 + (id > 1002)) for id in range(1001, 1005)]
        data.periods += [(id, 10_000, 20_000) for id in range(1001, 1005)]
        data.conditions += [(id, 21, 15_000, 15_000) for id in (1001, 1003)]
        keys |= {"uni": 1, "blr_vists_counts": 1, "blr_cnds_counts": analysis - 1}
        found = run(data, lists, **keys).tables["Coefficients"][1:].reverse()
    for ours, theirs in (("score", "odds_ratio"), ("se_log_score", "se")):
        assert list(found[ours]) == pytest.approx([t[theirs] for t in known["terms"]], rel=1e-6)


def test_covariates_move_null_pairs_toward_1_where_frailty_confounds(frail):
    lists = {"conditions_of_interest.txt": range(4000020, 4000040)}
    keys = BOTH | COUNTS | {"control_sampling": "risk-set", "covariates_window": 365}
    results = run(frail, lists, number_of_matches=4, **keys)
    crude = results.scores["score"].log().median()
    assert crude > np.log(1.25)
    for model in ("clr", "blr"):
        assert abs(results.tables[model]["score"].log().median()) < crude / 3


def test_sets_of_a_thousand_controls():
    cases = "1 bleed 2020-01-10; 2 bleed 2021-01-10; 3 bleed 2022-01-10"
    eras = "1 aspirin 2020-01-01; 4 aspirin 2021-01-01; 5 aspirin 2022-01-01; "
    eras += "; ".join(f"{id} statin 2019-01-01 2023-01-01" for id in range(1, 1001))
    keys = {"number_of_matches": 1000, "control_sampling": "risk-set"}
    data = cdm(eras, cases, persons=1003)
    data.periods[:3] = [(id, 0, start) for id, _, start, _ in data.conditions]
    data.periods[1:3] = [(id, end - 200, end) for id, _, end in data.periods[1:3]]
    clr = run(data, **BOTH, **keys).tables["clr"]
    assert row(clr, "aspirin", "bleed")["score"] == pytest.approx(1000 * 1 / 2)
    assert row(clr, "statin", "bleed")["status"] == "separation"


@pytest.mark.parametrize("covariates", [{}, COUNTS | {"blr_conditions": 1}])
def test_a_pair_gets_the_same_numbers_in_any_run(frail, covariates):
    conditions = {"conditions_of_interest.txt": [4000100, 4000150, 4000299]}
    whole = run(frail, conditions, number_of_splits=1, **BOTH, **covariates)
    pairs = {"pairs_of_interest.txt": [(1000000, 4000150), (1000007, 4000299)]}
    part = run(frail, pairs, number_of_splits=3, **BOTH, **covariates)
    counts = [*IDS, "exposed_cases", "exposed_controls", "cases", "controls"]
    for model in ("clr", "blr"):
        table = whole.tables[model]
        assert_frame_equal(table[counts], whole.scores[counts])
        table = table.join(part.scores, on=IDS, how="semi", maintain_order="left")
        assert_frame_equal(table[:, :12], part.tables[model][:, :12], check_exact=True)
    assert "Coefficients" not in whole.tables


def test_drugs_of_interest_are_the_drugs_of_the_model_even_when_nested(frail):
    lists = {
        "drugs_of_interest.txt": [1000000, 1000001, 1000002, 999],
        "conditions_of_interest.txt": [4000050],
        "indications.txt": [(1000001, 4000000), (1000002, 4000001)],
    }
    terms = run(frail, lists, nest=1, use_regressions=1, blr=1).tables["Coefficients"]
    assert terms.select("drug_concept_id", "term").rows() == [
        *((1000001, term) for term in ("drug", "drug 1000000", "drug 1000002")),
        *((1000002, term) for term in ("drug", "drug 1000000", "drug 1000001")),
    ]


@pytest.mark.parametrize("uni", [0, 1])
def test_pairs_that_cannot_be_fitted_say_why(uni):
    drugs = "1 aspirin 2020-01-01; 1 statin 2020-01-01; 2 statin 2020-01-01"
    conditions = "1 bleed 2020-01-10; 1 stroke 2020-01-10; 2 stroke 2020-01-10"
    pairs = [(11, 21), (11, 22), (11, 23), (12, 21), (13, 21)]
    data = cdm(drugs, conditions, visits="1 2012-01-01")
    tables = run(data, {"pairs_of_interest.txt": pairs}, **BOTH, uni=uni, blr_vists_counts=1).tables
    rest = ["no controls", "no cases", "no contrast", "no exposed subjects"]
    assert tables["blr"]["status"].to_list() == ["ok", *rest]
    assert tables["blr"]["score"][0] > 1
    constant = ["constant covariate", *rest[:2], "constant covariate", rest[3]]
    assert tables["clr"]["status"].to_list() == (
        constant if uni else ["no exposed controls", *rest]
    )
    assert (tables["blr"]["score"].null_count(), tables["clr"]["score"].null_count()) == (4, 5)


def test_a_mode_that_is_not_found_gives_no_number(monkeypatch):
    monkeypatch.setattr(penalised_logistic, "MOST_STEPS", 2)
    blr = run(cdm("1 aspirin 2020-01-01", "1 bleed 2020-01-10"), **BOTH).tables["blr"]
    assert blr.select("score", "status").rows() == [(None, "not converged")]


def test_a_model_of_too_many_terms_has_a_score_but_no_interval(monkeypatch):
    monkeypatch.setattr(models, "MOST_TERMS_FOR_INTERVALS", 0)
    blr = run(cdm("1 aspirin 2020-01-01", "1 bleed 2020-01-10"), **BOTH).tables["blr"]
    assert blr.select(pl.col("score") > 1, "ci_lower").rows() == [(True, None)]


def charlson_of_the_case(monkeypatch, concepts, ancestors=None, lists=None):
    data, seen, design = (
        cdm("1 aspirin 2020-01-01", "1 bleed 2020-01-10"),
        [],
        models.bayesian_design,
    )
    data.conditions += [(1, concept, 17_000, 17_000) for concept in concepts]
    monkeypatch.setattr(models, "bayesian_design", lambda *a: seen.append(a[0]) or design(*a))
    with study_files(data, {"conditions_of_interest.txt": [21], **(lists or {})}) as files:
        if ancestors:
            columns = ["ancestor_concept_id", "descendant_concept_id"]
            pl.DataFrame(ancestors, columns, orient="row").write_csv(
                files[1] / "concept_ancestor.csv"
            )
        keys = {"use_regressions": 1, "blr": 1, "blr_cha_index": 1, "outputs": "parquet"}
        manifest = surveil.run(*files, set=keys, quiet=True).manifest
    return seen[0].covariates[0, 0], json.dumps(manifest)


def test_standard_categories_take_in_descendants_once_each(monkeypatch):
    cancer, metastasis, dementia = 443392, 432851, 4182210
    ancestors = [(cancer, 501), (cancer, 502), (metastasis, 502), (999, 503)]
    index, said = charlson_of_the_case(monkeypatch, [501, 502, 503, dementia], ancestors)
    assert index == 2 + 6 + 1
    assert "concept_ancestor is missing" not in said


@pytest.mark.parametrize(("concepts", "expected"), [([501, 443392], 2), ([501], 0)])
def test_a_run_says_when_it_cannot_expand_the_categories(monkeypatch, concepts, expected):
    index, said = charlson_of_the_case(monkeypatch, concepts)
    assert index == expected
    assert "concept_ancestor is missing" in said
    assert ("the index is 0 for all" in said) == (expected == 0)


def test_a_category_without_a_weight_is_refused(monkeypatch):
    lists = {"CharlsonConcepts.txt": [(1, 501), (7, 502)], "CharlsonScoring.txt": [(1, 2)]}
    with pytest.raises(InputError, match=r"category number 7, to which CharlsonScoring\.txt"):
        charlson_of_the_case(monkeypatch, [501], lists=lists)


def test_standard_categories_are_those_of_ohdsi(shared):
    table = pl.read_csv(shared / "data/charlson/charlson.csv")
    theirs = table.group_by("diag_category_id", maintain_order=True).agg(
        pl.col("weight").first(), pl.col("ancestor_concept_id").sort()
    )
    assert list(STANDARD.values()) == theirs[:, 1:].rows()


def test_the_ready_study_runs(frail, tmp_path):
    results = surveil.run(READY_STUDY, frail, tmp_path, set={"outputs": "text"}, quiet=True)
    stem = results.manifest["stem"]
    for model in ("clr", "blr"):
        lines = (tmp_path / f"{stem}_{model}.txt").read_text().splitlines()
        assert len(lines) == len(results.scores) > 0


def test_very_many_pairs_of_interest_get_only_their_own_blr_term():
    data = cdm("1 aspirin 2020-01-01; 2 statin 2020-01-01", "1 bleed 2020-01-10")
    lists = {"drugs_of_interest.txt": range(1, 1002), "conditions_of_interest.txt": [21]}
    results = run(data, lists, use_regressions=1, blr=1)
    assert results.tables["Coefficients"]["term"].to_list() == ["drug"] * 1001
    assert "only each pair's own drug" in json.dumps(results.manifest)
