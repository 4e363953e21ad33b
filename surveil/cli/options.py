"""The arguments that several commands share."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

import click

Command = TypeVar("Command", bound=Callable[..., None])


def study_options(command: Command) -> Command:
    for option in (
        click.option(
            "--set",
            "overrides",
            multiple=True,
            metavar="KEY=VALUE",
            help="Override a key of the parameter file. May be repeated.",
        ),
        click.option("--schema", help="The schema of a database that holds the tables."),
        click.option(
            "--data",
            required=True,
            metavar="SOURCE",
            help="A folder or zip of tables, a SQLite or DuckDB file, or a database URL.",
        ),
        click.argument("params", type=click.Path(path_type=Path)),
    ):
        command = option(command)
    return command


def run_options(command: Command) -> Command:
    for option in (
        click.option(
            "--overwrite", is_flag=True, help="Replace results made with other settings or data."
        ),
        click.option("--scheduler", metavar="ADDRESS", help="Run on this Dask cluster."),
        click.option(
            "--workers",
            type=int,
            callback=_limit_threads,
            help="Processes to use. By default, one for each core.",
        ),
        click.option(
            "--out",
            required=True,
            type=click.Path(path_type=Path),
            metavar="DIR",
            help="The folder for the results.",
        ),
    ):
        command = option(command)
    return command


def _limit_threads(
    _context: click.Context, _option: click.Parameter, workers: int | None
) -> int | None:
    """polars reads this once, when it is first imported."""
    if workers and workers > 0:
        os.environ.setdefault("POLARS_MAX_THREADS", str(min(workers, os.cpu_count() or 1)))
    return workers
