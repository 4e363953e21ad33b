"""What holds for case-crossover, case-time-control and sequence symmetry alike."""

from pathlib import Path

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import surveil
from surveil.designs import blocks
from surveil.designs.comparators import WEEKS, density_exhibits
from surveil.designs.crossover import patterns
from surveil.designs.sequence_symmetry import sequences
from surveil.inspection import prepared_job
from surveil.settings import read_settings
from surveil.simulation.writing import write_scenario
from tests.databases import as_date, cdm, day, run, study_files

METHODS = ["case-crossover", "case-time-control", "sequence-symmetry"]
COMPARED = {"comparators.txt": [(1000000, 1000001), (1000000, 1000005), (1000002, 1000000)]}
PAIRS = [(1000000, 4000003), (1000002, 4000020), (1000007, 4000039)]


def assert_same(left, right):
    """But for the false discovery rate, which depends on the other pairs."""
    for found, expected in [
        (left.scores, right.scores),
        (left.tables["Comparators"], right.tables["Comparators"]),
    ]:
        ids = found.select("drug_concept_id", "condition_concept_id")
        expected = expected.join(ids, on=ids.columns, how="semi", maintain_order="left")
        assert len(found)
        assert_frame_equal(
            *(x.drop("q", strict=False) for x in (found, expected)), check_exact=True
        )


@pytest.mark.parametrize("method", METHODS)
def test_splits_blocks_and_other_pairs_change_nothing(claims, method, monkeypatch):
    keys = {"method": method, "calibrate_on": "none", "number_of_matches": 2}
    screen = run(claims, COMPARED, number_of_splits=1, **keys)
    assert_same(run(claims, COMPARED | {"pairs_of_interest.txt": PAIRS}, **keys), screen)
    monkeypatch.setattr(blocks, "LIGHT_ONSETS", 0)
    monkeypatch.setattr(blocks, "FEWEST_BLOCKS", 4)
    monkeypatch.setattr(patterns, "ROWS_AT_ONCE", 5000)
    monkeypatch.setattr(sequences, "SERIES_DAYS_AT_ONCE", 30_000)
    in_parts = run(claims, COMPARED, workers=1, number_of_splits=3, **keys)
    assert len(in_parts.scores) == len(screen.scores)
    assert_same(in_parts, screen)


def test_the_bootstrap_is_seeded_by_pair(claims):
    keys = {"method": "case-time-control", "calibrate_on": "none", "bootstrap_samples": 200}
    three = run(claims, COMPARED | {"pairs_of_interest.txt": PAIRS}, number_of_splits=3, **keys)
    one = run(claims, COMPARED | {"pairs_of_interest.txt": PAIRS[:1]}, number_of_splits=1, **keys)
    assert_same(one, three)
    rows = one.tables["Comparators"]
    width = np.log(rows["ci_upper"] / rows["ci_lower"]) / (2 * 1.96 * rows["se_log_score"])
    assert width.to_numpy() == pytest.approx(1, abs=0.2)


@pytest.mark.parametrize("method", METHODS[:2])
def test_nested_and_joint_are_equal_when_the_drugs_never_overlap(method):
    """Everyone takes both, but too far apart to share a window."""
    rng, ids, first = np.random.default_rng(1), range(1, 601), day("2020-01-01")
    eras = []
    for id in ids:
        start = first + int(rng.integers(400))
        one, other = rng.permutation(["aspirin", "statin"])
        eras += [f"{id} {one} {as_date(start)}", f"{id} {other} {as_date(start + 70)}"]
    onsets = [f"{id} bleed {as_date(first + int(rng.integers(100, 400)))}" for id in ids[::2]]
    data = cdm(";".join(eras), ";".join(onsets), persons=600)
    rows = run(data, {"comparators.txt": [(11, 12)]}, method=method).tables["Comparators"]
    assert rows["status"].to_list() == ["ok"] * 3
    simple, joint, nested = rows.select(
        "score", "se_log_score", "drug_score", "comparator_score"
    ).rows()
    assert nested == pytest.approx(joint, rel=1e-8)
    assert simple != pytest.approx(joint, rel=1e-3)


@pytest.mark.parametrize("method", METHODS)
def test_a_comparator_that_the_data_lacks_gets_a_status(claims, method):
    lists = {"comparators.txt": [(1000000, 7)], "pairs_of_interest.txt": [PAIRS[0], (1000000, 8)]}
    rows = run(claims, lists, method=method).tables["Comparators"]
    assert rows["score"].is_null().all()
    assert rows.filter(approach="simple-ratio")["status"].to_list() == [
        "no cases",
        "no comparator estimate",
    ]


@pytest.mark.parametrize("method", METHODS)
def test_nobody_enrolled_is_not_an_error(method):
    data = cdm("1 aspirin 2020-01-01", "1 bleed 2020-01-05")
    results = run(
        data,
        {"comparators.txt": [(11, 12)]},
        method=method,
        days_enrolled=99999,
        bootstrap_samples=5,
    )
    assert results.scores.is_empty()
    assert set(results.tables["Comparators"]["status"]) == {"no cases"}


def test_a_drug_cannot_be_its_own_comparator():
    data = cdm("1 aspirin 2020-01-01", "1 bleed 2020-01-05")
    with pytest.raises(surveil.InputError, match="drug 11 as its own comparator"):
        run(data, {"comparators.txt": [(11, 11)]}, method="case-crossover")


def test_the_weekly_density_counts_starts_per_case_under_observation():
    data = cdm(
        "1 aspirin 2020-06-23; 2 aspirin 2020-06-29; 3 aspirin 2020-06-29;"
        "1 statin 2020-06-30; 1 statin 2020-08-11; 2 statin 2020-08-11",
        "1 bleed 2020-06-30; 2 bleed 2020-06-30",
        "2 2010-01-01 2020-07-06",
        persons=3,
    )
    with study_files(data, {"comparators.txt": [(11, 12)]}) as (params, source, _):
        settings = read_settings(params, ["METHOD=case-crossover"])
        with prepared_job(settings, str(source), None) as (job, _):
            [[chart]] = [each.charts for each in density_exhibits(job, [(11, 21)])]
    drug, comparator = (
        {x: y for x, y in zip(chart.x, each.y, strict=True) if y} for each in chart.series
    )
    assert (drug, comparator) == ({-1: 1000}, {0: 500, 6: 1000})
    assert chart.series[0].counts[WEEKS - 1] == 2


@pytest.mark.parametrize("study", [*METHODS, "comparators"])
def test_ready_studies_run_on_simulated_data(study, tmp_path):
    write_scenario(tmp_path / "data", "transient-indication", 10_000, 1)
    params = Path(__file__).parents[2] / "params" / study / "parameters.txt"
    results = surveil.run(params, tmp_path / "data", tmp_path, set={"outputs": "text"}, quiet=True)
    assert len(results.scores.filter(pl.col("status") == "ok"))
    assert ("Comparators" in results.tables) == (study == "comparators")
