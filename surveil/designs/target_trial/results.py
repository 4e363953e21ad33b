"""A pair's findings and bootstrap replicates, as the tables that a run writes."""

import math
from pathlib import Path

import numpy as np
import polars as pl

from surveil.designs.contract import Pair, Tables
from surveil.designs.target_trial.findings import Findings, Row
from surveil.designs.target_trial.outcome import COUNTS
from surveil.splits import Array, load
from surveil.stats.estimates import Z_95, Status

MOST_FAILED = 0.05  # the share of replicates without an estimate that still leaves an interval

_CURVES = ("risk_untreated", "risk_treated", "risk_difference")
_RISKS = [name + end for name in _CURVES for end in ("", "_ci_lower", "_ci_upper")]
_RATIO = dict.fromkeys(("score", "ci_lower", "ci_upper", "se_log_score", "p"), pl.Float64())
_ESTIMATE = {**_RATIO, "status": pl.String(), **dict.fromkeys(COUNTS, pl.Int64())}
_TERMS = dict.fromkeys(("model", "term"), pl.String())
_NUMBERS = dict.fromkeys(("coefficient", "se"), pl.Float64())


def result_tables(pair: Pair, findings: Findings, resampled: list[Path]) -> Tables:
    steps, remarks = [_estimate(step) for step in findings.steps], _remarks(pair, findings)
    log_ratios, risks = _replicates(resampled)
    failed = np.isnan(log_ratios)
    if failed.sum() > MOST_FAILED * failed.size:
        log_ratios = risks = np.zeros(0)
        remarks.append(
            f"{_about(pair)}too many resamples had no estimate, so the bootstrap is not used."
        )
    elif log_ratios.size:
        low, high = (math.exp(end) for end in _interval(log_ratios))
        steps[0] |= {"ci_lower": low, "ci_upper": high if math.isfinite(high) else None}
    curves = _curves(findings, risks)
    score = steps[0] | (curves[-1] if curves else {})
    score["score_with_deviations"] = steps[-1].get("score") if steps[1:] else None
    floats = dict.fromkeys(["follow_up_periods", *_RISKS], pl.Float64())
    tables = {
        "scores": _frame(
            pair, [score], _ESTIMATE | floats | {"score_with_deviations": pl.Float64()}
        ),
        "Coefficients": _frame(
            pair, findings.coefficients, {**_TERMS, **_NUMBERS, "status": pl.String()}
        ),
        "Risks": _frame(pair, curves, dict(floats)),
        "Deviations": _frame(pair, steps if steps[1:] else [], {"step": pl.String(), **_ESTIMATE}),
        "remarks": pl.DataFrame({"remark": remarks}),
    }
    return {name: table for name, table in tables.items() if len(table)}


def _replicates(folders: list[Path]) -> tuple[Array, Array]:
    found = [load(folder, "replicates", ("log_ratios", "risks")) for folder in folders]
    log_ratios, risks = zip(*found or [[np.zeros(0), np.zeros(0)]], strict=True)
    return np.concatenate(log_ratios), np.concatenate(risks)


def _estimate(step: Row) -> Row:
    row, log_ratio, se = (
        step | {"status": str(Status(step["status"]))},
        step["log_ratio"],
        step["se"],
    )
    if log_ratio is None or not se:
        return row
    return row | {
        "score": math.exp(log_ratio),
        "ci_lower": math.exp(log_ratio - Z_95 * se),
        "ci_upper": math.exp(min(log_ratio + Z_95 * se, 700)),
        "se_log_score": se,
        "p": math.erfc(abs(log_ratio / se) / math.sqrt(2)),
    }


def _curves(findings: Findings, replicates: Array) -> list[Row]:
    """`replicates` is (replicates, arms, periods), or empty."""
    rows = []
    for time, (untreated, treated) in enumerate(zip(*findings.risks or ([], []), strict=True)):
        row = dict(zip(_CURVES, (untreated, treated, treated - untreated), strict=True))
        if replicates.size:
            arms = replicates[:, :, time].T
            for name, values in zip(_CURVES, (*arms, arms[1] - arms[0]), strict=True):
                row[f"{name}_ci_lower"], row[f"{name}_ci_upper"] = _interval(values)
        rows.append(row | {"follow_up_periods": time + 1})
    if rows and not replicates.size and findings.difference_se is not None:
        difference, margin = rows[-1]["risk_difference"], Z_95 * findings.difference_se
        rows[-1]["risk_difference_ci_lower"] = difference - margin
        rows[-1]["risk_difference_ci_upper"] = difference + margin
    return rows


def _interval(values: Array) -> tuple[float, float]:
    """Order statistics, since some values may be infinite."""
    if not (values := np.sort(values[~np.isnan(values)])).size:
        return math.nan, math.nan
    outside = max((values.size + 1) // 40 - 1, 0)
    return float(values[outside]), float(values[-1 - outside])


def _remarks(pair: Pair, findings: Findings) -> list[str]:
    separated = dict.fromkeys(
        row["term"]
        for row in findings.coefficients
        if "denominator" in row["model"] and row["status"] == str(Status.SEPARATION)
    )
    if not separated:
        return []
    return [
        f"{_about(pair)}a weight model predicts some periods perfectly from {', '.join(separated)}."
        " Weights cannot stand in for people who never follow a strategy: look at Coefficients."
    ]


def _about(pair: Pair) -> str:
    return "In the trial, " if pair == (0, 0) else f"For drug {pair[0]} and condition {pair[1]}, "


def _frame(pair: Pair, rows: list[Row], types: dict[str, pl.DataType]) -> pl.DataFrame:
    ids = dict(zip(("drug_concept_id", "condition_concept_id"), pair, strict=True))
    schema = dict.fromkeys(ids, pl.Int64()) | types
    cells = [[(ids | row).get(name) for name in schema] for row in rows]
    return pl.DataFrame(cells, schema, orient="row").fill_nan(None)
