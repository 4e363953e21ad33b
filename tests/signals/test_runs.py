"""Whole runs on simulated claims, whose truth is known."""

import csv
import json

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal
from sklearn.metrics import average_precision_score, roc_auc_score

import surveil
from surveil.designs.contract import IDS
from surveil.errors import InputError
from surveil.settings import read_settings
from surveil.signals.reference import reference_pairs
from surveil.simulation.writing import write_claims
from tests.databases import cdm, run, study_files

PLANTED = [(1_000_000 + i, 4_000_100 + i, 1, (1.5, 2, 4)[i % 3]) for i in range(12)]
NEGATIVES = [(1_000_000 + i % 40, 4_000_000 + i, 0) for i in range(100)]
TINY = cdm(drug_era="1 aspirin 2020-01-01 2020-01-10", condition_era="1 bleed 2020-01-05")
ADDED = ["q", *(f"calibrated_{name}" for name in ("score", "ci_lower", "ci_upper", "p", "q"))]


def simulated(factory, frailty):
    folder = factory.mktemp("signals")
    write_claims(folder, 30_000, drugs=60, conditions=200, seed=1, frailty=frailty, visits=False)
    return folder


@pytest.fixture(scope="module")
def frail(tmp_path_factory):
    return simulated(tmp_path_factory, frailty=True)


def without(scores, pairs):
    return scores.join(pl.DataFrame([p[:2] for p in pairs], IDS, orient="row"), IDS, how="anti")


def coverage(rows, prefix):
    return ((rows[f"{prefix}ci_lower"] <= 1) & (rows[f"{prefix}ci_upper"] >= 1)).mean()


def test_without_confounding_null_pairs_are_quiet_and_fourfold_risks_are_found(tmp_path_factory):
    scores = run(simulated(tmp_path_factory, frailty=False)).scores
    nulls = without(scores, PLANTED)
    assert (nulls["p"] < 1e-3).mean() < 1.5e-3
    assert (nulls["calibrated_q"] < 0.05).sum() <= 1
    for drug, condition, _, _ in PLANTED[2::3]:
        assert scores.filter(drug_concept_id=drug, condition_concept_id=condition)["q"][0] < 0.05


@pytest.mark.parametrize("on", ["screen", "reference-set"])
def test_calibration_restores_coverage_under_frailty(frail, on):
    results = run(frail, {"reference_set.txt": NEGATIVES}, calibrate_on=on)
    nulls = without(results.scores, PLANTED + NEGATIVES)
    assert results.manifest["calibration"]["on"] == on
    assert coverage(nulls, "") < 0.7
    assert 0.93 <= coverage(nulls, "calibrated_") <= 0.97


def test_metrics_follow_from_the_rows(frail):
    unsized = (1_000_001, 4_000_150, 1)
    results = run(frail, {"reference_set.txt": [*NEGATIVES, *PLANTED, unsized, (5, 6, 0)]})
    reference = results.manifest["reference_set"]
    rows = results.scores.join(pl.DataFrame(reference["pairs"], infer_schema_length=None), IDS)
    positive, truth = rows["positive"].to_numpy(), rows["true_ratio"].to_numpy()
    assert (len(reference["pairs"]), reference["scored"]) == (
        114,
        {"negative": 100, "positive": 13},
    )
    for when, prefix in {"before": "", "after": "calibrated_"}.items():
        names = ("score", "ci_lower", "ci_upper", "p")
        score, low, high, p = (rows[prefix + name].to_numpy() for name in names)
        assert reference[when] == pytest.approx(
            {
                "auc": roc_auc_score(positive, score),
                "average_precision": average_precision_score(positive, score),
                "coverage": ((low <= truth) & (truth <= high)).sum() / 112,
                "type_1_error": (p[~positive] < 0.05).mean(),
                "type_2_error": (p[positive] >= 0.05).mean(),
                "bias": np.nanmean(np.log(score / truth)),
                "mean_squared_error": np.nanmean(np.log(score / truth) ** 2),
            }
        )


def test_splits_change_nothing(frail):
    one, many = run(frail, number_of_splits=1), run(frail, number_of_splits=5)
    assert one.manifest["calibration"]["on"] == "screen"
    assert_frame_equal(one.scores, many.scores)


def test_an_uncalibrated_run_has_the_columns_and_a_manifest_that_is_its_file():
    with study_files(TINY) as files:
        results = surveil.run(*files, quiet=True)
        written = json.loads(next(files[2].glob("*.json")).read_text())
        assert {file.name for file in results.files if file.suffix != ".log"} == {*written["files"]}
    assert results.scores.select(ADDED).dtypes == [pl.Float64] * 6
    assert written | {"timings": 0} == results.manifest | {"timings": 0}
    assert (written["calibration"]["on"], written["reference_set"]) == ("none", None)
    assert written["data_notes"]["remarks"] == []


@pytest.mark.parametrize("on", ["screen", "reference-set"])
def test_calibration_that_was_asked_for_and_cannot_be_done_gets_a_note(on):
    manifest = run(TINY, {"reference_set.txt": [(11, 21, 1), (1, 2, 0)]}, calibrate_on=on).manifest
    assert manifest["data_notes"]["remarks"][-1].startswith("Not calibrated")
    assert set(manifest["reference_set"]["after"].values()) == {None}


def test_a_run_with_no_rows_is_written():
    apart = cdm(drug_era="1 aspirin 2015-01-01", condition_era="1 bleed 2020-01-05")
    scores = run(apart, {"reference_set.txt": [(11, 21, 0)]}, min_cell_count=5).scores
    assert scores.select(ADDED).shape == (0, 6)


def test_calibrating_on_a_missing_or_contradictory_reference_set_is_refused():
    with pytest.raises(InputError, match="there is no reference_set"):
        run(TINY, calibrate_on="reference-set")
    with pytest.raises(InputError, match="drug 11 with condition 21 two different answers"):
        run(TINY, {"reference_set.txt": [(11, 21, 0), (11, 21, 1)]})


@pytest.mark.parametrize("name", ["omopReferenceSet", "euadrReferenceSet", "ohdsiNegativeControls"])
def test_published_reference_sets_load_as_they_are(shared, name):
    path = shared / "data" / "reference" / f"{name}.csv"
    with path.open(encoding="latin-1") as file:
        expected = {
            (
                int(r.get("exposureId") or r["targetId"]),
                int(r["outcomeId"]),
                r.get("groundTruth") == "1",
            )
            for r in csv.DictReader(file)
        }
    with study_files(TINY) as (params, *_):
        listed = read_settings(params, [f"REFERENCE SET={path}"]).signals.reference_set
    assert reference_pairs(listed).drop("true_ratio").rows() == sorted(expected)
