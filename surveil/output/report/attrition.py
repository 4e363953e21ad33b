"""Who was left out at each step, over all conditions and for each."""

from pathlib import Path

import polars as pl

from surveil.output.report.listings import (
    Cell,
    Column,
    Listing,
    Row,
    concept_cell,
    count_cell,
    words,
)

MOST_CONDITIONS = 300
LABELS = ("condition_concept_id", "drug_concept_id", "indications")
STEPS = {
    "had_condition": "Had the condition",
    "enrolled": "Enrolled at the onset",
    "within_limits": "Within the study's limits",
    "found_any_control": "Found a control",
    "found_all_controls": "Found every control",
}


def attrition_listings(rows: list[Row], scores: Path) -> list[Listing]:
    steps = [name for name in rows[0] if name not in LABELS] if rows else []
    if not steps:
        return []
    return [_totals(rows, steps), *([_by_condition(rows, steps, scores)] if len(rows) > 1 else [])]


def shortfall(rows: list[Row]) -> str:
    """A sentence on matching, for the designs that match."""
    steps = ("within_limits", "found_any_control", "found_all_controls")
    known = [row for row in rows if all(row.get(step) is not None for step in steps)]
    cases, any_control, all_controls = (sum(row[step] for row in known) for step in steps)
    if not cases:
        return ""
    # As shares, since a difference of two counts may be one that MIN CELL COUNT forbids.
    return (
        f"Of the cases, {_percent(1 - any_control / cases)} found no control, and"
        f" {_percent((any_control - all_controls) / cases)} found some, but fewer than asked for."
        " A short set costs precision, and a case with no control may be unlike the rest."
    )


def _totals(rows: list[Row], steps: list[str]) -> Listing:
    totals = [sum(row[step] or 0 for row in rows) for step in steps]
    partial = [any(row[step] is None for row in rows) for step in steps]
    cells = []
    for step, total, masked in zip(steps, totals, partial, strict=True):
        share = None if masked or partial[0] or not totals[0] else total / totals[0]
        count = (
            Cell(f"at least {total:,}")
            if masked and total
            else count_cell(None if masked else total)
        )
        bar = Cell(bar=min(total / (totals[0] or 1), 1))
        cells.append([Cell(_step(step)), count, _share_cell(share), bar])
    columns = [Column("Step", "text"), Column("Left"), Column("Share"), Column("", "forest")]
    caption = "A person counts once for each condition." if len(rows) > 1 else ""
    return Listing("Over all conditions" * (len(rows) > 1), columns, cells, caption)


def _by_condition(rows: list[Row], steps: list[str], scores: Path) -> Listing:
    first, last = steps[0], steps[-1]
    shown = sorted(rows, key=lambda row: (row[last] or 0) - (row[first] or 0))[:MOST_CONDITIONS]
    names = _condition_names(scores, [row[LABELS[0]] for row in shown])
    labels = [name for name in LABELS[1:] if name in rows[0]]
    columns = [
        Column("Condition", "name"),
        *(Column(words(name), "text") for name in labels),
        *(Column(_step(step)) for step in steps),
        Column("Share left"),
    ]
    cells = [
        [
            concept_cell({**row, "condition_name": names.get(row[LABELS[0]])}, "condition"),
            *(Cell(str(row[name])) for name in labels),
            *(count_cell(row[step]) for step in steps),
            _share_cell(row[last] / row[first] if row[first] and row[last] is not None else None),
        ]
        for row in shown
    ]
    caption = f"The {len(shown)} of {len(rows):,} that lose most. The manifest has them all."
    return Listing("By condition", columns, cells, caption if len(shown) < len(rows) else "")


def _condition_names(scores: Path, ids: list[int]) -> dict[int, str]:
    if "condition_name" not in pl.read_parquet_schema(scores):
        return {}
    rows = pl.scan_parquet(scores).filter(pl.col(LABELS[0]).is_in(ids))
    names = rows.group_by(LABELS[0]).agg(pl.col("condition_name").first())
    return dict(names.collect(engine="streaming").iter_rows())


def _step(name: str) -> str:
    return STEPS.get(name, words(name))


def _share_cell(share: float | None) -> Cell:
    return Cell() if share is None else Cell(_percent(share), share)


def _percent(share: float) -> str:
    return "<0.1%" if 0 < share < 0.001 else f"{share:.1%}"
