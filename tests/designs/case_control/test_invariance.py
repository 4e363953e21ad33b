"""Nothing but the settings and the data decides a result."""

import polars as pl
import pytest
from polars.testing import assert_frame_equal

from surveil.designs import blocks
from surveil.designs.matching import selection
from surveil.output import ordering
from tests.databases import run

STUDIES = {
    "plain": {},
    "risk sets and visits": {"control_sampling": "risk-set", "use_visits": 1},
}


@pytest.fixture(scope="module", params=STUDIES)
def screened(request, claims):
    keys = STUDIES[request.param] | {"calibrate_on": "none"}
    return keys, run(claims, number_of_splits=1, **keys).scores


def assert_same(left, right):
    assert_frame_equal(left, right, check_exact=True)


@pytest.mark.parametrize(("splits", "workers"), [(7, None), (3, 2), (1000, None)])
def test_any_number_of_splits_or_workers(claims, screened, splits, workers):
    keys, scores = screened
    assert_same(run(claims, workers=workers, number_of_splits=splits, **keys).scores, scores)


def test_any_row_order(claims, screened, tmp_path):
    keys, scores = screened
    for file in claims.glob("*.parquet"):
        rows = pl.read_parquet(file)
        rows.sample(len(rows), shuffle=True, seed=1).write_parquet(tmp_path / file.name)
    assert_same(run(tmp_path, number_of_splits=2, **keys).scores, scores)


def test_any_size_of_block_or_batch(claims, screened, monkeypatch):
    keys, scores = screened
    monkeypatch.setattr(blocks, "LIGHT_ONSETS", 0)
    monkeypatch.setattr(selection, "PERSONS_AT_ONCE", 500)
    monkeypatch.setattr(selection, "ONSETS_AT_ONCE", 300)
    monkeypatch.setattr(ordering, "ROWS_PER_CHUNK", 100)
    assert_same(run(claims, workers=1, **keys).scores, scores)


def test_a_targeted_run_repeats_the_screen(claims, screened):
    keys, scores = screened
    chosen = scores.gather_every(97).drop("q")
    pairs = chosen.select("drug_concept_id", "condition_concept_id").rows()
    assert_same(run(claims, {"pairs_of_interest.txt": pairs}, **keys).scores.drop("q"), chosen)


def test_another_seed_draws_other_controls(claims, screened):
    keys, scores = screened
    other = run(claims, seed=2, **keys).scores
    assert other["exposed_cases"].equals(scores["exposed_cases"])
    assert not other["exposed_controls"].equals(scores["exposed_controls"])
