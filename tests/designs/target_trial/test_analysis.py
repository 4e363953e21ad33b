import math

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

from surveil.designs.target_trial import cohort, spool, table
from surveil.settings.target_trial import DEVIATIONS
from tests.reference import target_trial as reference

PER_PROTOCOL = {"estimand": "per-protocol", "time_varying_covariates": "z"}


@pytest.mark.parametrize(
    ("per_protocol", "sequential", "stabilised", "excuses", "censoring", "truncation"),
    [
        (False, False, False, False, True, 100),
        (True, False, False, False, False, 99),
        (True, False, True, True, True, 90),
        (True, True, False, True, False, 99),
        (True, True, True, True, True, 100),
    ],
)
def test_agrees_with_the_reference(
    periods, run_table, per_protocol, sequential, stabilised, excuses, censoring, truncation
):
    keys = {
        "trials": "sequential" if sequential else "first",
        "weights": "stabilised" if stabilised else "nonstabilised",
        "censoring_covariates": "z" if censoring else "none",
        "excuses_for_starting": "indication" if excuses else "none",
        "excuses_for_stopping": "contraindication" if excuses else "none",
        "weight_truncation_percentile": truncation,
    }
    (row,) = run_table(periods, **keys, **PER_PROTOCOL if per_protocol else {}).scores.to_dicts()
    expected = reference.emulate(
        periods.to_dicts(), 8, per_protocol, sequential, stabilised, excuses, censoring, truncation
    )
    difference_se = (row["risk_difference_ci_upper"] - row["risk_difference"]) / 1.959964
    found = [row[name] for name in ("se_log_score", "risk_untreated", "risk_treated")]
    assert [math.log(row["score"]), *found, difference_se] == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("flaws", [DEVIATIONS, ("duration", "later-reading")])
def test_deviations_agree_with_the_reference_and_leave_the_score_alone(periods, run_table, flaws):
    results = run_table(periods, deviations=flaws, survival_periods=2, duration_periods=3)
    steps = results.tables["Deviations"]
    assert steps["step"].to_list() == ["target trial", *flaws]
    expected = [
        reference.deviate(periods.to_dicts(), 8, flaws[:count], 2, 3) for count in range(len(steps))
    ]
    assert steps["score"].log().to_list() == pytest.approx(expected, abs=1e-6)
    assert results.scores.select("score", "score_with_deviations").row(0) == (
        steps["score"][0],
        steps["score"][-1],
    )


def test_sample_takes_every_case_and_that_many_controls(periods, run_table):
    whole, sample = (run_table(periods, controls_per_case=n).scores for n in ("none", 3))
    assert sample["events"].item() == whole["events"].item()
    assert sample["person_periods"].item() == 4 * whole["events"].item()
    assert sample["risk_difference"].item() is None


def test_sample_of_every_period_is_the_cohort(periods, run_table):
    whole, sample = (run_table(periods, controls_per_case=n).scores for n in ("none", 1000))
    assert sample["score"].item() == pytest.approx(whole["score"].item())


def test_sample_fits_weights_on_controls_and_their_histories_alone(periods, run_table):
    """When every other period is a control, only the cases' own periods are left out."""
    keys = PER_PROTOCOL | {"controls_per_case": 1000}
    found = run_table(periods, **keys).tables["Coefficients"]
    trials = reference.trials_of(reference.histories(periods.to_dicts()), 8, sequential=False)
    rows = [row for trial in trials for row in trial if not row["outcome"] and row["previous"]]
    terms = [[1, r["entry"]["x"], r["entry"]["z"], r["time"], r["time"] ** 2, r["z"]] for r in rows]
    expected = reference.logistic(terms, [row["treatment"] for row in rows])
    found = found.filter(model="adherence denominator, treated")["coefficient"]
    assert found.to_list() == pytest.approx(expected, abs=1e-6)


def test_weight_models_use_no_time_before_first_eligibility(periods, run_table):
    early = pl.col("eligible").cum_sum().over("id") == 0
    altered = periods.with_columns(z=pl.when(early).then(99).otherwise("z"))
    found, expected = (run_table(each, **PER_PROTOCOL).tables for each in (altered, periods))
    assert_frame_equal(found["Coefficients"], expected["Coefficients"])


def test_row_order_and_spilling_to_disk_change_nothing(periods, run_table, monkeypatch):
    keys = PER_PROTOCOL | {"trials": "sequential", "controls_per_case": 5}
    monkeypatch.setattr(cohort, "PART_ROWS", 1000)
    expected = run_table(periods, **keys).scores
    monkeypatch.setattr(spool, "BYTES_IN_MEMORY", 20_000)
    monkeypatch.setattr(table, "ROWS_AT_ONCE", 500)
    found = run_table(periods.sample(fraction=1, shuffle=True, seed=1), **keys).scores
    assert_frame_equal(found, expected, check_exact=True)


def test_size_of_parts_changes_nothing(periods, run_table, monkeypatch):
    expected = run_table(periods, **PER_PROTOCOL, trials="sequential").scores
    monkeypatch.setattr(cohort, "PART_ROWS", 300)
    assert_frame_equal(run_table(periods, **PER_PROTOCOL, trials="sequential").scores, expected)


def test_bootstrap_is_near_the_clustered_interval(periods, run_table):
    clustered, resampled = (
        run_table(periods, workers=1, trials="sequential", bootstrap_samples=n) for n in (0, 120)
    )
    for ends, scale in {"ci_": np.log, "risk_difference_ci_": np.array}.items():
        (low, high), found = (
            scale(each.scores.select(f"{ends}lower", f"{ends}upper").row(0))
            for each in (clustered, resampled)
        )
        assert found == pytest.approx([low, high], abs=(high - low) / 6)
        assert found[0] != low
    assert resampled.tables["Risks"].null_count().sum_horizontal().item() == 0


def test_bootstrap_is_the_same_on_workers(periods, run_table):
    keys = PER_PROTOCOL | {"bootstrap_samples": 12}
    alone, shared = (run_table(periods, workers=workers, **keys).scores for workers in (1, 2))
    assert_frame_equal(alone, shared, rel_tol=1e-10, abs_tol=0)  # BLAS may use threads in this one


@pytest.mark.parametrize(
    ("change", "status"),
    [
        ({"eligible": 0}, "no cases"),
        ({"outcome": 0}, "no cases"),
        ({"treatment": 0}, "no exposed subjects"),
        ({"treatment": 1}, "no contrast"),
        ({"outcome": pl.col("outcome") * (1 - pl.col("id") % 2)}, "no exposed events"),
        ({"outcome": pl.col("outcome") * (pl.col("id") % 2)}, "no unexposed events"),
        ({"x": pl.col("id") % 2 * 3}, "collinear"),
    ],
)
def test_no_estimate_is_a_status(periods, run_table, change, status):
    table = periods.with_columns(treatment=pl.col("id") % 2).with_columns(**change)
    keys = PER_PROTOCOL | {"bootstrap_samples": 5, "deviations": "survival"}
    (row,) = run_table(table, **keys, outputs="parquet, text, report").scores.to_dicts()
    assert (row["status"], row["score"], row["risk_difference"]) == (status, None, None)


@pytest.mark.parametrize("weights", ["nonstabilised", "stabilised"])
def test_weights_undo_loss_that_follows_from_stopping_the_drug(run_table, weights):
    rng, shape = np.random.default_rng(1), (20_000, 12)
    treated = np.cumprod(rng.random(shape) < [0.5, *[0.8] * 11], axis=1)
    person, period = np.indices(shape)
    columns = {"id": person, "period": period, "eligible": period == 0, "x": person % 2}
    columns |= {"treatment": treated, "outcome": rng.random(shape) < 0.01 + 0.05 * treated}
    columns["censored"] = rng.random(shape) < 0.25 - 0.23 * treated
    table = pl.DataFrame({name: column.ravel().astype(int) for name, column in columns.items()})

    def difference(table, **keys):
        keys |= {"baseline_covariates": "x", "follow_up_periods": 12}
        keys |= {"weight_truncation_percentile": "none"}
        return run_table(table, **keys).scores["risk_difference"].item()

    truth = difference(table.with_columns(censored=0))
    assert difference(table) > truth + 0.025
    weighted = difference(table, weights=weights, censoring_covariates="x")
    assert weighted == pytest.approx(truth, abs=0.015)


@pytest.mark.parametrize(
    ("keys", "remark"),
    [
        ({"weights": "none", "censoring_covariates": "z"}, "CENSORING COVARIATES is not used"),
        ({"adherence_covariates": "z"}, "ADHERENCE COVARIATES is not used"),
        ({"censoring_numerator_covariates": "z"}, "CENSORING NUMERATOR COVARIATES is not used"),
        ({"death": "outcome"}, "DEATH is not used"),
        ({"min_age": 18}, "not limited by ages"),
    ],
)
def test_a_key_with_no_effect_gets_a_note(periods, run_table, keys, remark):
    assert remark in " ".join(run_table(periods, **keys).manifest["data_notes"]["remarks"])


def test_a_masked_deviation_is_not_given_away_by_the_scores(periods, run_table):
    even = periods.with_columns(treatment=pl.col("id") % 2)
    results = run_table(even, deviations="duration", duration_periods=8, min_cell_count=11)
    assert results.tables["Deviations"]["status"][-1] == "masked"
    assert results.scores.select("status", "score_with_deviations").row(0) == ("ok", None)
