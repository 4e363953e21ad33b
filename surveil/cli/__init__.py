"""The command line: parse, call, print. Commands import late, so that --help is instant."""

import os
import signal
from typing import Any

import click

import surveil
from surveil.cli import examples, reports, studies
from surveil.errors import InputError, RunError


class Commands(click.Group):
    def invoke(self, context: click.Context) -> Any:
        os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # the workers are the parallelism
        signal.signal(signal.SIGTERM, signal.default_int_handler)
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


@click.group(cls=Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(surveil.__version__, prog_name="surveil")
def main() -> None:
    """Active drug-safety surveillance on OMOP databases."""


for command in (studies.run, studies.check, studies.sets, reports.compare, reports.report):
    main.add_command(command)
main.add_command(examples.simulate)
main.add_command(examples.demo)
