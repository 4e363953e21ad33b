import json

import numpy as np
import polars as pl
import pytest

from surveil.simulation.writing import write_scenario
from tests.databases import FEMALE, Data, printed_sets, row, run, study_files

BLEED, CELECOXIB, DICLOFENAC = 192671, 1118084, 1124300


@pytest.mark.parametrize(("window", "exposed"), [(30, [113, 46]), (0, [0, 0])])
def test_gibleed(shared, window, exposed):
    pairs = {"pairs_of_interest.txt": [(CELECOXIB, BLEED), (DICLOFENAC, BLEED)]}
    scores = run(shared / "data/gibleed", pairs, risk_window=window).scores
    assert scores["cases"].to_list() == [479, 479]
    assert scores["exposed_cases"].to_list() == exposed
    assert scores["drug_name"][0] == "celecoxib"


def test_mimic_keeps_its_64_bit_ids(shared):
    source, keys = shared / "data/mimic_iv_demo", {"days_enrolled": 0}
    scores = run(source, **keys).scores
    commonest = scores.sort("cases").row(-1, named=True)
    with study_files(source) as (params, _, _):
        sets = printed_sets(params, source, keys, commonest["condition_concept_id"], None)
    as_written = pl.read_csv(source / "person.csv", infer_schema=False)["person_id"]
    ids = {id for each in sets for id, _ in each}
    assert len(sets) == commonest["cases"] > 20
    assert set(map(str, ids)) <= set(as_written)
    assert min(ids) < -(2**60) and max(ids) > 2**60


@pytest.mark.parametrize(
    ("study", "analysis"), [("esoph", 0), ("infert", 0), ("infert", 1), ("infert", 2)]
)
def test_mantel_haenszel_agrees_with_r(shared, study, analysis):
    """Each published stratum becomes a cell, all of whose controls are drawn."""
    folder = shared / f"known/cc_{study}"
    known = json.loads((folder / "expected.json").read_text())["mantel_haenszel"][analysis]
    rows = (
        pl.read_csv(folder / "data.csv")
        .select("row_id", known["strata"], "case", known["exposure"])
        .rows()
    )
    data = Data(
        persons=[(id, FEMALE, 0, stratum) for id, stratum, _, _ in rows],
        periods=[(id, 10_000, 20_000) for id, *_ in rows],
        drugs=[(id, 11, 14_990, 15_010) for id, _, _, exposed in rows if exposed],
        conditions=[(id, 21, 15_000, 15_000) for id, _, case, _ in rows if case],
    )
    found = row(run(data, match_also_on="race", number_of_matches=1000).scores, 11, 21)
    assert found["cases"] + found["controls"] == len(rows)
    ours = [found[name] for name in ("score", "ci_lower", "ci_upper", "se_log_score")]
    theirs = [known[name] for name in ("odds_ratio", "ci95_lower", "ci95_upper", "se_log_or")]
    assert ours == pytest.approx(theirs, abs=1e-8)


def test_nesting_removes_confounding_by_indication(tmp_path):
    write_scenario(tmp_path, "indication", 60_000, seed=1)
    drug, indication, unharmed, doubled = 1000000, 4000000, 4001000, 4001001
    lists = {"indications.txt": [(drug, indication)]}
    keys = {"risk_window": 0, "days_from_the_drug_era_start": 0, "control_sampling": "risk-set"}
    plain, nested = (run(tmp_path, lists, nest=nest, **keys).scores for nest in (0, 1))
    assert row(plain, drug, unharmed)["ci_lower"] > 2
    for outcome, truth in ((unharmed, 1), (doubled, 2)):
        found = row(nested, drug, outcome)
        assert found["ci_lower"] < truth < found["ci_upper"] < 1.4 * found["ci_lower"]


def test_null_pairs_are_centred_and_covered(claims):
    truth = pl.read_csv(claims / "truth.csv")
    scores = run(claims, control_sampling="risk-set").scores
    null = scores.join(truth, on=truth.columns[:2], how="anti")
    assert np.median(null["score"]) == pytest.approx(1, abs=0.02)
    assert 0.92 < ((null["ci_lower"] < 1) & (null["ci_upper"] > 1)).mean() < 0.98
