"""The commands that end in a page."""

from pathlib import Path

import click

from surveil.cli.options import run_options, study_options

RUNS_SHOWN = 12


@click.command()
@click.argument("folder", metavar="DIR", type=click.Path(path_type=Path))
def report(folder: Path) -> None:
    """Draw the report of every run in DIR again."""
    from surveil.output.report.redrawing import redraw

    for page in redraw(folder):
        click.echo(page)


@click.command()
@study_options
@run_options
@click.option(
    "--vary",
    "varied",
    multiple=True,
    required=True,
    metavar="KEY=A,B,C",
    help="A key and the values to try. Repeat it for a grid.",
)
def compare(
    params: Path,
    data: str,
    schema: str | None,
    overrides: tuple[str, ...],
    out: Path,
    workers: int | None,
    scheduler: str | None,
    overwrite: bool,
    varied: tuple[str, ...],
) -> None:
    """Run a study under several settings or designs, and rank them. The same command resumes."""
    from surveil import comparison
    from surveil.cli.printing import print_table
    from surveil.engine import Journal, start_engine
    from surveil.output.report.comparison_page import ERROR, measures, ranked

    cells = comparison.read_grid(params, overrides, varied)
    with start_engine(Journal(), workers, scheduler) as engine:
        runs = comparison.compare(cells, data, schema, out, engine, overwrite)
    titles = {"auc": "AUC", ERROR: "systematic error", "seconds": "seconds"}
    lines = [[*runs[0].values, *titles.values()]]
    for run in ranked(runs)[:RUNS_SHOWN]:
        found = map(measures(run).get, titles)
        lines.append([*run.values.values(), *("." if x is None else f"{x:.3f}" for x in found)])
    print_table(lines)
    click.echo(f"\nThe table: {out / 'comparison.csv'}\nThe page:  {out / 'comparison.html'}")
