"""The tables of estimates: signals, comparators, and the reference set's verdict."""

from collections.abc import Collection, Sequence
from pathlib import Path

import polars as pl

from surveil.designs.contract import IDS, Pair
from surveil.output.manifest import Manifest
from surveil.output.report.listings import (
    CI,
    Cell,
    Column,
    Listing,
    Row,
    concept_cell,
    count_cell,
    estimate_cell,
    forest_column,
    interval,
    number_cell,
    p_cell,
    ratio,
    words,
)
from surveil.output.report.reading import rows_of

MOST_COMPARED = 200
METRICS = {
    "auc": ("AUC", "The chance that a positive control outscores a negative one; 0.5 is luck"),
    "average_precision": ("Average precision", "1 when every positive control comes first"),
    "coverage": ("Coverage", "The share of 95% intervals that hold the true ratio"),
    "type_1_error": ("Type 1 error", "The share of negative controls with p below 0.05"),
    "type_2_error": ("Type 2 error", "The share of positive controls that are missed"),
    "bias": ("Bias", "The mean error of the log ratio"),
    "mean_squared_error": ("Mean squared error", "Of the log ratio"),
}


def anchor(ids: Pair) -> str:
    return "pair_{}_{}".format(*ids)


def signal_listing(manifest: Manifest, listed: pl.DataFrame, detailed: Collection[Pair]) -> Listing:
    rows, counts = listed.to_dicts(), manifest["counts"]
    filled = {column.name for column in listed if column.count()}
    calibrated = ["calibrated_"] if "calibrated_score" in filled else []
    tests = [prefix for prefix in ("", "calibrated_") if f"{prefix}p" in filled]
    forest = forest_column(words(manifest["ratio"]), rows)
    columns = [
        Column("#"),
        Column("Drug", "name"),
        Column("Condition", "name"),
        *(Column(words(name)) for name in counts),
        Column(f"{words(manifest['ratio'])} {CI}"),
        *(Column(f"Calibrated {CI}") for _ in calibrated),
        forest,
        *(Column("Calibrated p" if prefix else "p") for prefix in tests),
    ]

    def cells(rank: int, row: Row) -> list[Cell]:
        ids = (row[IDS[0]], row[IDS[1]])
        lines = interval(row, forest, "raw") + interval(row, forest, "calibrated", "calibrated_", 1)
        return [
            count_cell(rank),
            concept_cell(row, "drug", f"#{anchor(ids)}" if ids in detailed else ""),
            concept_cell(row, "condition"),
            *(count_cell(row[name]) for name in counts),
            *(estimate_cell(row, prefix) for prefix in ("", *calibrated)),
            Cell(forest=lines, levels=1 + len(calibrated)),
            *(p_cell(row[f"{prefix}p"], row[f"{prefix}q"]) for prefix in tests),
        ]

    return Listing("", columns, [cells(rank, row) for rank, row in enumerate(rows, 1)])


def comparator_listing(parquet: Path, listed: Sequence[Pair]) -> Listing:
    """The run's strongest pairs come first, then those that stand out against their comparator."""
    table = pl.scan_parquet(parquet)
    outstanding = table.top_k(MOST_COMPARED, by=["ci_lower", *IDS]).collect(engine="streaming")
    others = outstanding.sort("ci_lower", *IDS, descending=True, nulls_last=True).select(IDS).rows()
    first = rows_of(parquet, listed).select(IDS).unique(maintain_order=True).rows()
    pairs = list(dict.fromkeys([*first[: MOST_COMPARED // 2], *others]))[:MOST_COMPARED]
    rows = rows_of(parquet, pairs).to_dicts()
    forest = forest_column("Against the comparator", rows)
    columns = [
        *(Column(title, "name") for title in ("Drug", "Condition", "Comparator")),
        *(Column(title, "text") for title in ("Approach", "Window")),
        *map(Column, ("Drug's score", "Comparator's score", f"Ratio {CI}")),
        forest,
        Column("p"),
    ]
    cells = [
        [
            *(concept_cell(row, kind) for kind in ("drug", "condition", "comparator")),
            *(Cell(row[name]) for name in ("approach", "window")),
            *(Cell(ratio(row[name]), row[name]) for name in ("drug_score", "comparator_score")),
            estimate_cell(row),
            Cell(forest=interval(row, forest, "raw")),
            p_cell(row["p"], row.get("q")),
        ]
        for row in rows
    ]
    total = table.select(pl.len()).collect().item()
    shown = f"The strongest {len(rows):,} of the {total:,} rows of {parquet.name}."
    return Listing("", columns, cells, shown if len(rows) < total else "")


def metric_listing(reference_set: Row) -> Listing:
    stages = [stage for stage in ("before", "after") if _has_metrics(reference_set[stage])]
    columns = [
        Column("Measure", "text"),
        *(Column(f"{words(stage)} calibration") for stage in stages),
        Column("Meaning", "text"),
    ]
    rows = [
        [Cell(name), *(number_cell(reference_set[s].get(key)) for s in stages), Cell(meaning)]
        for key, (name, meaning) in METRICS.items()
    ]
    return Listing("Against the reference set", columns, rows)


def _has_metrics(metrics: Row) -> bool:
    return any(value is not None for value in metrics.values())
