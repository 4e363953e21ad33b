"""The command line: parse, call, print. Commands import late, so that --help is instant."""

import os
import signal
import threading
import warnings
from typing import Any

import click

from surveil.cli import examples, reports, studies
from surveil.errors import InputError, RunError
from surveil.version import VERSION


class Commands(click.Group):
    def invoke(self, context: click.Context) -> Any:
        os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # the workers are the parallelism
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, _stop)
        try:
            return super().invoke(context)
        except InputError as error:
            message, status = str(error), 2
        except RunError as error:
            message, status = str(error), 1
        except KeyboardInterrupt:
            message, status = "Stopped. What is done is kept: the same command resumes a run.", 1
        click.echo(message, err=True)
        raise SystemExit(status)


def _stop(_signal: int, _frame: object) -> None:
    # joblib warns of the tasks that it drops, and its own thread may trip as its workers die.
    warnings.simplefilter("ignore")
    threading.excepthook = lambda _: None
    raise KeyboardInterrupt


@click.group(cls=Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(VERSION, prog_name="surveil")
def main() -> None:
    """Active drug-safety surveillance on OMOP databases."""


for command in (studies.run, studies.check, studies.sets, reports.compare, reports.report):
    main.add_command(command)
main.add_command(examples.simulate)
main.add_command(examples.demo)
