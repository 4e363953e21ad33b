"""What the commands print on stdout."""

from collections.abc import Sequence
from typing import Any

import click

from surveil.designs.contract import Job
from surveil.notes import Notes
from surveil.output.masking import mask_count, mask_notes
from surveil.study import FEW_ROWS, Outcome, stems_of

SIGNALS_SHOWN = 12
LONGEST_NAME = 36
TITLES = {
    "scores": "Estimates. A signal is a hypothesis, not a finding.",
    "clr": "By conditional logistic regression",
    "blr": "By Bayesian logistic regression",
    "Comparators": "Against active comparators",
}

Row = dict[str, Any]


def print_outcome(outcome: Outcome) -> None:
    manifest = outcome.manifest
    click.echo(
        f"\nScored {manifest['rows']:,} row{'s' * (manifest['rows'] != 1)} by {manifest['method']}."
    )
    if cases := manifest["data_notes"]["rows"].get("cases"):
        unmatched = cases.get("kept: found no control", 0)
        click.echo(
            f"Cases: {_count(cases['in all'])}, of whom {_count(unmatched)} found no control."
        )
    if manifest["rows"] <= FEW_ROWS:
        _print_every_row(outcome)
    else:
        _print_strongest(manifest)
    click.echo(f"\nFiles in {outcome.files[0].parent}:")
    print_table([[file.name] for file in outcome.files])


def print_check(job: Job, notes: Notes) -> None:
    population, targets, least = job.population, job.targets, job.settings.signals.min_cell_count
    click.echo("Settings as understood")
    print_table(list(job.settings.as_understood().items()))
    click.echo(f"\nData: {job.database.label}")
    rows = mask_notes(notes, least)
    print_table([[table, _count(n), what] for table in rows for what, n in rows[table].items()])
    for remark in notes.remarks:
        click.echo(f"  Note: {remark}")
    if population.folders:
        click.echo("\nSize of the job")
    kept = sum(file.stat().st_size for folder in population.folders for file in folder.iterdir())
    sizes = {
        "persons": mask_count(population.persons, least),
        "splits": len(population.folders),
        "MB of splits": round(kept / 1e6),
        "drugs": targets.drugs.size,
        "conditions": targets.conditions.size,
        "pairs": targets.count(),
        "onsets of those conditions": mask_count(job.onsets(), least),
    }
    print_table([[name, _count(size)] for name, size in sizes.items() if population.folders])
    click.echo(f"\nThe files will be named {stems_of(job.settings).main}.*")


def print_table(rows: Sequence[Sequence[str]]) -> None:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        cells = (cell.ljust(width) for cell, width in zip(row, widths, strict=True))
        click.echo("  " + "  ".join(cells).rstrip())


def with_interval(row: Row) -> str:
    if row["score"] is None:
        return "."
    if row["ci_lower"] is None or row["ci_upper"] is None:
        return f"{row['score']:.2f}"
    return f"{row['score']:.2f} ({row['ci_lower']:.2f} to {row['ci_upper']:.2f})"


def _print_every_row(outcome: Outcome) -> None:
    for name, title in TITLES.items():
        if name in outcome.frames and (rows := outcome.frames[name].to_dicts()):
            click.echo(f"\n{title}")
            _print_estimates(rows, outcome.manifest, ["p"])


def _print_strongest(manifest: Row) -> None:
    if not manifest["strongest"]:
        click.echo("No pair has a raised score with p below 0.05.")
        return
    click.echo("\nThe strongest signals. Each is a hypothesis, not a finding.")
    is_calibrated = manifest["calibration"]["on"] != "none"
    tests = ["q", "calibrated_q"] if is_calibrated else ["p", "q"]
    _print_estimates(manifest["strongest"][:SIGNALS_SHOWN], manifest, tests)
    doubt = "calibrated q above 0.05 may be chance or bias"
    click.echo(f"A pair with a {doubt if is_calibrated else 'q above 0.05 may be chance'}.")


def _print_estimates(rows: list[Row], manifest: Row, tests: list[str]) -> None:
    kinds = [
        kind for kind in ("drug", "condition", "comparator") if f"{kind}_concept_id" in rows[0]
    ]
    varied = [name for name in ("approach", "window") if len({row.get(name) for row in rows}) > 1]
    counts = [name for name in manifest["counts"][:1] if name in rows[0]]
    ratio = "ratio" if "comparator" in kinds else manifest["ratio"]
    heading = [*kinds, *varied, f"{ratio} (95% CI)", *tests, *counts, ""]
    lines = [
        [
            *(_name(row, kind) for kind in kinds),
            *(str(row[name]) for name in varied),
            with_interval(row),
            *(_probability(row[name]) for name in tests),
            *(_count(row[name]) for name in counts),
            _caveat(row),
        ]
        for row in rows
    ]
    print_table([[name.replace("_", " ") for name in heading], *lines])


def _caveat(row: Row) -> str:
    if row["status"] != "ok":
        return str(row["status"])
    return f"fails: {row['failed_diagnostics']}" if row.get("failed_diagnostics") else ""


def _probability(p: float | None) -> str:
    if p is None:
        return "."
    return f"{p:#.2g}" if p >= 0.001 else f"{p:.1e}" if p else "<1e-300"


def _name(row: Row, kind: str) -> str:
    """A name from the data must not be able to steer the terminal."""
    name = "".join(c if c.isprintable() else " " for c in row.get(f"{kind}_name") or "")
    return f"{row[f'{kind}_concept_id']} {name[:LONGEST_NAME]}".strip()


def _count(count: object) -> str:
    return f"{count:,}" if isinstance(count, int) else "masked"
