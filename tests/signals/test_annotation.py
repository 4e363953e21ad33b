import json

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal
from scipy.optimize import minimize
from scipy.stats import false_discovery_control, norm

from surveil.designs.contract import IDS
from surveil.settings import Listed
from surveil.settings.signals import SignalSettings
from surveil.signals.annotation import annotate, fit_families
from surveil.stats.tails import binomial_tail_p

CALIBRATED = ["calibrated_score", "calibrated_ci_lower", "calibrated_ci_upper", "calibrated_p"]


def wald_rows(log_score, se):
    """Drug i is row i."""
    log_score, se = np.asarray(log_score, float), np.asarray(se, float)
    with np.errstate(divide="ignore"):
        p = 2 * norm.sf(np.abs(log_score / se))
    ids = {IDS[0]: np.arange(se.size), IDS[1]: np.zeros(se.size, int)}
    columns = {"score": np.exp(log_score), "se_log_score": se, "p": p}
    return pl.DataFrame(ids | columns, nan_to_null=True)


def reference(ratios):
    """Row i has that true ratio, or is no control."""
    rows = [(i, 0, int(ratio != 1), ratio) for i, ratio in enumerate(ratios) if ratio]
    return SignalSettings(Listed("reference_set.txt", tuple(rows)))


def calibrate(rows, settings=None, size=10**9):
    families = fit_families(lambda: rows.iter_slices(size), settings or SignalSettings())
    return annotate(rows, families), families[0].calibration


def biased(size, seed=1, mean=0.4):
    rng = np.random.default_rng(seed)
    se = rng.uniform(0.05, 0.4, size)
    return wald_rows(rng.normal(mean, np.hypot(0.2, se)), se)


def known(shared, name, positives=False):
    folder = shared / "known" / f"calibration_{name}"
    data = pl.read_csv(folder / "data.csv", null_values=["", "NA"])
    if name == "sccs":
        data = data.with_columns(true_log_rr=pl.when(negative_control=1).then(0.0))
    truth = data["true_log_rr"]
    ratios = [ratio if positives or ratio == 1 else None for ratio in truth.exp()]
    rows, calibration = calibrate(wald_rows(data["log_rr"], data["se_log_rr"]), reference(ratios))
    row = rows.filter(truth.is_null()).row(0, named=True)
    found = calibration.describe() | {
        "calibrated_p": row["calibrated_p"],
        "calibrated_log_rr": np.log(row["calibrated_score"]),
        "calibrated_log_lower95": np.log(row["calibrated_ci_lower"]),
        "calibrated_log_upper95": np.log(row["calibrated_ci_upper"]),
    }
    return found, json.loads((folder / "expected.json").read_text())


def agree(found, expected):
    for source, tolerance in {"package": 1e-3, "converged": 1e-5}.items():
        own = {name: found[name] for name in expected[source]}
        assert own == pytest.approx(expected[source], abs=tolerance)


@pytest.mark.parametrize("name", ["sccs", "southworth"])
def test_null_is_that_of_the_r_package(shared, name):
    found, expected = known(shared, name)
    assert found["controls"] == expected["null"]["n_negative_controls_used"]
    agree(found | {"ease": found["expected_absolute_systematic_error"]}, expected["null"])


def test_systematic_error_model_is_that_of_the_r_package(shared):
    found, expected = known(shared, "southworth", positives=True)
    model = expected["systematic_error_model"]
    assert found["controls"] == model["n_controls_used"]
    names = [(a, b) for a in ("mean", "sd") for b in ("intercept", "slope")]
    agree(found | {a + b.title(): found[f"{a}_{b}"] for a, b in names}, model)
    p = expected["null"]["converged"]["calibrated_p"]
    assert found["calibrated_p"] == pytest.approx(p, abs=1e-5)


def test_each_control_is_judged_by_the_others():
    rows = biased(12)
    found, _ = calibrate(rows, reference([1] * 12))
    log_score, se = np.log(rows["score"].to_numpy()), rows["se_log_score"].to_numpy()
    for out in range(12):
        others = np.delete(log_score, out), np.delete(se, out)
        mean, sd = minimize(
            lambda x, y, se: -norm.logpdf(y, x[0], np.hypot(x[1], se)).sum(), [0, 0.3], others
        ).x
        z = (log_score[out] - mean) / np.hypot(sd, se[out])
        assert found["calibrated_p"][out] == pytest.approx(2 * norm.sf(abs(z)), abs=1e-4)
        assert found["calibrated_score"][out] == pytest.approx(np.exp(log_score[out] - mean), 1e-4)


@pytest.mark.parametrize("out", [0, 25])
def test_with_slopes_a_control_gets_what_it_would_were_it_not_one(out):
    ratios = [1] * 20 + [2] * 5 + [4] * 5
    rows = biased(30)
    rows = wald_rows(np.log(rows["score"] * pl.Series(ratios)), rows["se_log_score"])
    as_control, calibration = calibrate(rows, reference(ratios))
    as_other, _ = calibrate(rows, reference([r * (i != out) for i, r in enumerate(ratios)]))
    assert calibration.slopes
    assert as_control[CALIBRATED].row(out) == pytest.approx(as_other[CALIBRATED].row(out), 1e-5)


def test_too_few_usable_controls_give_a_remark():
    rows = wald_rows([0.1, 0.2, 0.3, 0.4, 0.5, 0.6, -np.inf], [0.1] * 4 + [0, np.nan, np.nan])
    found, calibration = calibrate(rows, reference([1] * 9))
    assert calibration.on == "none"
    assert "needs 5 negative controls" in calibration.remarks[0]
    assert calibration.remarks[0].endswith("there are 4.")
    assert found["calibrated_q"].null_count() == 7


def test_controls_without_a_standard_error_are_counted_and_left_out():
    rows = wald_rows([0.1, 0.2, 0.3, 0.4, 0.5, 9, 9], [0.1] * 5 + [0, np.nan])
    found, calibration = calibrate(rows, reference([1] * 7))
    assert (calibration.controls, calibration.null.mean) == (5, pytest.approx(0.3))
    assert "standard error: 2. Sparse pairs" in calibration.remarks[0]
    assert found["calibrated_p"].is_null().to_list() == [False] * 5 + [True] * 2


@pytest.mark.parametrize(("positives", "why"), [(3, "fewer than 5"), (10, "hardly follow")])
def test_positives_that_cannot_give_slopes_leave_the_null(positives, why):
    rows = pl.concat([biased(20), biased(30, mean=0)[20:]])
    _, calibration = calibrate(rows, reference([1] * 20 + [3] * positives))
    assert (calibration.slopes, calibration.controls) == (None, 20)
    assert why in calibration.remarks[0]


@pytest.mark.parametrize("settings", [None, reference([1] * 300)])
def test_rows_that_fail_diagnostics_neither_calibrate_nor_are_calibrated(settings):
    fails = pl.col(IDS[0]) % 3 == 0
    rows = biased(600).with_columns(
        score=pl.when(fails).then(50).otherwise("score"), passes_diagnostics=~fails
    )
    found, calibration = calibrate(rows, settings)
    assert calibration.null == calibrate(rows.filter(~fails), settings)[1].null
    assert found["calibrated_score"].is_not_null().equals(found["passes_diagnostics"])
    assert not found["q"].has_nulls()


@pytest.mark.parametrize("settings", [None, reference([1] * 30)])
def test_results_do_not_depend_on_how_the_rows_arrive(settings):
    rows = biased(30_000)
    whole, _ = calibrate(rows, settings)
    shuffled, _ = calibrate(rows.sample(fraction=1, shuffle=True, seed=1), settings, size=7000)
    assert_frame_equal(whole, shuffled.sort(IDS), check_exact=True)
    for p, q in (("p", "q"), ("calibrated_p", "calibrated_q")):
        assert np.allclose(whole[q], false_discovery_control(whole[p]))


def test_each_window_has_its_own_null_and_its_own_q():
    windows = {"risk": biased(300), "pre": biased(300, seed=2, mean=-1)}
    rows = pl.concat(each.with_columns(window=pl.lit(name)) for name, each in windows.items())
    found, first = calibrate(rows.sort(IDS, maintain_order=True), size=100)
    assert first.null.mean == pytest.approx(0.4, abs=0.1)
    for name, alone in windows.items():
        assert_frame_equal(found.filter(window=name).drop("window"), calibrate(alone)[0])


@pytest.mark.parametrize("on", ["screen", "reference-set"])
def test_sparse_null_pairs_give_no_flood_of_discoveries(on):
    """Exposed cases against fifty times as many controls, where Wald's test finds hundreds."""
    rng = np.random.default_rng(1)
    expected = np.r_[np.full(100, 200), 0.01 * (1 + rng.pareto(0.7, 200_000))]
    a, b = rng.poisson(expected), rng.poisson(50 * expected)
    a, b = a[(a > 0) & (b > 0)], b[(a > 0) & (b > 0)]
    rows = wald_rows(np.log(50 * a / b), np.sqrt(1 / a + 1 / b))
    assert (false_discovery_control(rows["p"]) < 0.05).sum() > 100
    rows = rows.with_columns(p=binomial_tail_p(a, (a + b) / 51, (a + b) * 50 / 51**2))
    found, _ = calibrate(rows, reference([1] * 100) if on == "reference-set" else None)
    assert found["calibrated_p"].count() == len(rows)
    assert (found["calibrated_q"] < 0.05).sum() <= 1
