"""The commands that take a parameter file and a database."""

import sys
from contextlib import nullcontext
from pathlib import Path

import click

from surveil.cli.options import run_options, study_options


@click.command()
@study_options
@run_options
def run(
    params: Path,
    data: str,
    schema: str | None,
    overrides: tuple[str, ...],
    out: Path,
    workers: int | None,
    scheduler: str | None,
    overwrite: bool,
) -> None:
    """Run a study. The same command resumes one that was stopped."""
    from surveil.engine import Journal, start_engine
    from surveil.engine.tuning import tune_process
    from surveil.settings import read_settings

    tune_process()
    settings = read_settings(params, overrides)
    # Such a run may need no workers.
    targeted = settings.targets.conditions or settings.targets.pairs or settings.trial.table
    with (
        start_engine(Journal(), workers, scheduler) as engine,
        nullcontext() if targeted else engine.warming_up(),
    ):
        from surveil import study
        from surveil.cli.printing import print_outcome

        print_outcome(study.run(settings, data, schema, out, engine, overwrite))


@click.command()
@study_options
def check(params: Path, data: str, schema: str | None, overrides: tuple[str, ...]) -> None:
    """Show the settings as understood, the data notes and the size of the job."""
    from surveil.cli.printing import print_check
    from surveil.designs import design_for
    from surveil.inspection import prepared_job
    from surveil.settings import read_settings

    with prepared_job(read_settings(params, overrides), data, schema) as (job, notes):
        design_for(job.settings.run.method).check(job, notes)
        job.names()
        print_check(job, notes)


@click.command()
@study_options
@click.option("--condition", type=int, required=True, metavar="ID")
@click.option("--drug", type=int, metavar="ID", help="Needed when NEST is 1.")
def sets(
    params: Path,
    data: str,
    schema: str | None,
    overrides: tuple[str, ...],
    condition: int,
    drug: int | None,
) -> None:
    """Print the matched sets that a run scores for one condition, as CSV."""
    from surveil.inspection import sets_of
    from surveil.settings import read_settings

    chunks = sets_of(read_settings(params, overrides), data, schema, condition, drug)
    for number, chunk in enumerate(chunks):
        sys.stdout.write(chunk.write_csv(include_header=not number))
