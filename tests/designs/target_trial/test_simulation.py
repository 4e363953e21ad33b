"""The paper's findings, on a simulation in which the drug does nothing."""

import math
from pathlib import Path

import pytest
from polars.testing import assert_frame_equal

import surveil
from surveil.simulation.tables import write
from surveil.simulation.trial import time_varying_confounding

STUDY = Path(__file__).parents[3] / "params" / "target-trial"


def simulate(folder, persons):
    write(time_varying_confounding(persons, seed=1), folder)

    def run(params="paper.txt", **keys):
        keys = {"outputs": "parquet", "deviations": "none"} | keys
        return surveil.run(
            STUDY / params, folder, folder / "out", set=keys, overwrite=True, quiet=True
        )

    return run


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    """Four years of follow-up, to keep the tests short."""
    run = simulate(tmp_path_factory.mktemp("trial"), 24_000)
    return lambda **keys: run(follow_up_periods=48, treatment_by_time=0, **keys)


@pytest.fixture(scope="module")
def weighted(run):
    return run(deviations="survival, duration, later-reading", duration_periods=40)


def test_unweighted_per_protocol_estimate_is_biased(run):
    assert run(weights="none").scores["ci_upper"].item() < 1


def test_weighted_estimate_is_not(weighted):
    (row,) = weighted.scores.to_dicts()
    assert row["ci_lower"] < 1 < row["ci_upper"]
    assert row["risk_difference_ci_lower"] < 0 < row["risk_difference_ci_upper"]


def test_case_control_sample_agrees_with_the_cohort(run, weighted):
    sample, cohort = run(controls_per_case=50).scores, weighted.scores
    gap = math.log(sample["score"].item() / cohort["score"].item())
    assert abs(gap) < cohort["se_log_score"].item() / 2


def test_deviations_make_the_drug_look_protective(weighted):
    steps = {row["step"]: row for row in weighted.tables["Deviations"].to_dicts()}
    start = steps["unweighted intention-to-treat"]
    assert start["ci_lower"] < 1 < start["ci_upper"]
    assert steps["later-reading"]["ci_upper"] < 1
    assert steps["later-reading"]["score"] < 0.8 * steps["duration"]["score"]


def test_splits_change_nothing(tmp_path):
    run = simulate(tmp_path, 2000)
    one, many = (run("parameters.txt", number_of_splits=n, controls_per_case=9) for n in (1, 3))
    assert one.scores["status"].item() == "ok"
    assert_frame_equal(one.scores, many.scores, check_exact=True)
