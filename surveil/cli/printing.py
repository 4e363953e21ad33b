"""What the commands print on stdout."""

from collections.abc import Sequence
from typing import Any

import click

from surveil.designs.contract import Job
from surveil.notes import Notes
from surveil.output.masking import mask_count, mask_notes
from surveil.study import Outcome, stems_of

SIGNALS_SHOWN = 12
LONGEST_NAME = 36


def print_outcome(outcome: Outcome) -> None:
    manifest = outcome.manifest
    click.echo(f"\nScored {manifest['rows']:,} rows by {manifest['method']}.")
    if cases := manifest["data_notes"]["rows"].get("cases"):
        unmatched = cases.get("kept: found no control", 0)
        click.echo(
            f"Cases: {_count(cases['in all'])}, of whom {_count(unmatched)} found no control."
        )
    if strongest := manifest["strongest"][:SIGNALS_SHOWN]:
        click.echo("\nThe strongest signals. Each is a hypothesis, not a finding.")
        count = manifest["counts"][0]
        heading = [
            "drug",
            "condition",
            f"{manifest['ratio']} (95% CI)",
            "p",
            count.replace("_", " "),
        ]
        print_table([heading, *(_signal(row, count) for row in strongest)])
    else:
        click.echo("No pair has a raised score with p below 0.05.")
    click.echo(f"\nFiles in {outcome.files[0].parent}:")
    print_table([[file.name] for file in outcome.files])


def print_check(job: Job, notes: Notes) -> None:
    population, targets, least = job.population, job.targets, job.settings.signals.min_cell_count
    onsets = int(population.onset_counts[targets.conditions].sum())
    click.echo("Settings as understood")
    print_table(list(job.settings.as_understood().items()))
    click.echo(f"\nData: {job.database.label}")
    rows = mask_notes(notes, least)
    print_table([[table, _count(n), what] for table in rows for what, n in rows[table].items()])
    for remark in notes.remarks:
        click.echo(f"  Note: {remark}")
    click.echo("\nSize of the job")
    kept = sum(file.stat().st_size for folder in population.folders for file in folder.iterdir())
    sizes = {
        "persons": mask_count(population.persons, least),
        "splits": len(population.folders),
        "MB of splits": round(kept / 1e6),
        "drugs": targets.drugs.size,
        "conditions": targets.conditions.size,
        "pairs": targets.count(),
        "onsets of those conditions": mask_count(onsets, least),
    }
    print_table([[name, _count(size)] for name, size in sizes.items() if population.folders])
    click.echo(f"\nThe files will be named {stems_of(job.settings).main}.*")


def print_table(rows: Sequence[Sequence[str]]) -> None:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        cells = (cell.ljust(width) for cell, width in zip(row, widths, strict=True))
        click.echo("  " + "  ".join(cells).rstrip())


def with_interval(row: dict[str, Any]) -> str:
    if row["score"] is None:
        return "."
    if row["ci_lower"] is None or row["ci_upper"] is None:
        return f"{row['score']:.2f}"
    return f"{row['score']:.2f} ({row['ci_lower']:.2f} to {row['ci_upper']:.2f})"


def _signal(row: dict[str, Any], count: str) -> list[str]:
    p = f"{row['p']:.1e}" if row["p"] else "<1e-300"
    return [_name(row, "drug"), _name(row, "condition"), with_interval(row), p, _count(row[count])]


def _name(row: dict[str, Any], kind: str) -> str:
    """A name from the data must not be able to steer the terminal."""
    name = "".join(c if c.isprintable() else " " for c in row.get(f"{kind}_name") or "")
    return f"{row[f'{kind}_concept_id']} {name[:LONGEST_NAME]}".strip()


def _count(count: object) -> str:
    return f"{count:,}" if isinstance(count, int) else "masked"
