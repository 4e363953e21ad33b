"""A pair's page of the report."""

import math
from itertools import pairwise

import polars as pl

from surveil.designs.contract import Pair, Tables
from surveil.designs.exhibits import Chart, Exhibit, Series, Table
from surveil.designs.target_trial.findings import PERCENTS, WEIGHT_EDGES, Findings

ARMS = ("Non-initiators", "Initiators")


def exhibit(pair: Pair, findings: Findings, results: Tables) -> Exhibit:
    tables, charts = [_flow(findings), _baseline(findings)], []
    if "Risks" in results:
        charts.append(_risk_curves(results["Risks"]))
    if findings.weight_percentiles:
        tables.append(_weight_table(findings))
        charts.append(_weight_chart(findings))
    if "Deviations" in results:
        tables.append(_deviation_table(results["Deviations"]))
        charts.append(_deviation_chart(results["Deviations"]))
    return Exhibit(*pair, tables, charts)


def _flow(findings: Findings) -> Table:
    return Table(
        "Eligibility",
        ["Criterion", "Persons"],
        [[step, persons] for step, persons in findings.flow],
        "Persons with some period that meets this criterion and all those above it.",
    )


def _baseline(findings: Findings) -> Table:
    rows: list[list[str | int | float | None]] = [["Person-trials", *findings.arms, None]]
    for row in findings.baseline:
        means, spread = row["mean"], math.sqrt(sum(row["variance"]) / 2)
        difference = (means[1] - means[0]) / spread if spread and all(findings.arms) else None
        cells = [
            round(mean * size) if row["binary"] else mean if size else None
            for mean, size in zip(means, findings.arms, strict=True)
        ]
        rows.append([row["term"] + (", number" if row["binary"] else ", mean"), *cells, difference])
    return Table(
        "The arms at baseline",
        ["Covariate", *ARMS, "Standardised difference"],
        rows,
        "The whole cohort, before any adjustment. The outcome model adjusts for these covariates.",
    )


def _risk_curves(risks: pl.DataFrame) -> Chart:
    def curve(name: str, column: str) -> Series:
        y, low, high = (100 * risks[column + end] for end in ("", "_ci_lower", "_ci_upper"))
        if low.has_nulls():
            return Series(name, [0.0, *y])
        return Series(name, [0.0, *y], "line", [0.0, *low], [0.0, *high])

    return Chart(
        "Standardised risk",
        "Periods of follow-up",
        "Risk (%)",
        [0.0, *risks["follow_up_periods"]],
        [curve("Had nobody started", "risk_untreated"), curve("Had all started", "risk_treated")],
        "Both curves are for the same people: everybody who was eligible.",
    )


def _weight_table(findings: Findings) -> Table:
    names = [f"Percentile {percent:g}" for percent in PERCENTS[:-1]] + ["Highest"]
    rows: list[list[str | int | float | None]] = [
        [name, weight] for name, weight in zip(names, findings.weight_percentiles, strict=True)
    ]
    return Table(
        "Weights",
        ["", "Weight"],
        [*rows, ["Truncated at", findings.highest_weight]],
        "Of the periods in the outcome model, before truncation.",
    )


def _weight_chart(findings: Findings) -> Chart:
    labels = [f"{low:g} to {high:g}" for low, high in pairwise(WEIGHT_EDGES)]
    labels = [f"under {WEIGHT_EDGES[0]:g}", *labels, f"{WEIGHT_EDGES[-1]:g} or more"]
    used = [
        at for at, counts in enumerate(zip(*findings.weight_counts, strict=True)) if any(counts)
    ]
    shown = slice(used[0], used[-1] + 1)
    series = [
        Series(
            arm,
            [100 * n / max(sum(counts), 1) for n in counts[shown]],
            "bars",
            counts=counts[shown],
        )
        for arm, counts in zip(ARMS, findings.weight_counts, strict=True)
    ]
    return Chart(
        "Distribution of weights",
        "Weight, before truncation",
        "Periods of the arm (%)",
        labels[shown],
        series,
        "A long tail means that a few people stand in for many, and that truncation matters.",
    )


def _deviation_table(steps: pl.DataFrame) -> Table:
    columns = ("step", "exposed_events", "events", "score", "ci_lower", "ci_upper", "status")
    return Table(
        "The estimate as each deviation is added",
        ["Step", "Exposed events", "Events", "Ratio", "95% from", "to", "Status"],
        [list(row) for row in steps.select(columns).rows()],
        "Each row keeps the deviations above it. Only the first is an estimate of the effect.",
    )


def _deviation_chart(steps: pl.DataFrame) -> Chart:
    score, low, high = (steps[name].to_list() for name in ("score", "ci_lower", "ci_upper"))
    return Chart(
        "How far the deviations move the estimate",
        "Step",
        "Hazard ratio",
        steps["step"].to_list(),
        [Series("Estimate", score, "points", low, high, steps["exposed_events"].to_list())],
        "A move away from the first point comes from the design, and not from the drug.",
        log_y=True,
        mark_y=1.0,
    )
