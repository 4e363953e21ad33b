"""Simulations in which the plain model is wrong, and the matching adjustment is right."""

import polars as pl
import pytest

from surveil.simulation import time_effects
from surveil.simulation.prescribing import transient_indication
from surveil.simulation.tables import write
from tests.databases import run

DURING_ERAS = {"method": "sccs", "risk_windows": "start+0 .. end+0", "days_enrolled": 0}


@pytest.mark.parametrize(
    ("scenario", "adjustment", "diagnostic"),
    [
        ("age", {"age_knots": 5}, None),
        ("season", {"season_knots": 5}, "time stability"),
        ("calendar", {"calendar_knots": 7}, "time stability"),
        ("censoring", {"event_dependent_observation": 1}, "end of observation"),
    ],
)
def test_adjustment_removes_the_bias(tmp_path, scenario, adjustment, diagnostic):
    write(getattr(time_effects, scenario)(30_000, 1), tmp_path)
    keys = DURING_ERAS | {"condition_persistence_window": 0}
    plain = run(tmp_path, **keys).scores.row(0, named=True)
    adjusted = run(tmp_path, **keys, **adjustment).scores.row(0, named=True)
    assert plain["ci_lower"] > 1.2 * time_effects.RATIO
    assert adjusted["ci_lower"] < time_effects.RATIO < adjusted["ci_upper"]
    assert adjusted["ci_upper"] / adjusted["ci_lower"] < 1.6
    assert adjusted["passes_diagnostics"]
    if diagnostic:
        assert diagnostic in plain["failed_diagnostics"]


def test_a_stray_late_end_does_not_make_everybody_else_cut_short(tmp_path):
    write(time_effects.censoring(30_000, 1), tmp_path)
    periods = pl.read_parquet(file := tmp_path / "observation_period.parquet")
    end = pl.col("observation_period_end_date")
    late = (pl.row_index() == end.arg_max()).cast(int)
    periods.with_columns(end + pl.duration(days=late)).write_parquet(file)
    keys = DURING_ERAS | {"condition_persistence_window": 0, "event_dependent_observation": 1}
    found = run(tmp_path, **keys).scores.row(0, named=True)
    assert found["ci_lower"] < time_effects.RATIO < found["ci_upper"]


def test_a_comparator_removes_a_transient_indication(tmp_path):
    write(transient_indication(50_000, 1), tmp_path)
    lists = {"comparators.txt": [(1000000, 1000001)], "pairs_of_interest.txt": [(1000000, 4001000)]}
    results = run(tmp_path, lists, method="sccs", risk_window_in_days=-28)
    ratios = results.tables["Comparators"]
    assert results.scores["score"].item() == pytest.approx(3, rel=0.15)
    assert ratios["approach"].to_list() == ["simple-ratio", "joint-ratio", "nested"]
    assert ratios["score"].to_list() == pytest.approx([1, 1, 1], abs=0.15)
    assert ((ratios["ci_lower"] < 1) & (ratios["ci_upper"] > 1)).all()
