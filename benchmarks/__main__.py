"""python -m benchmarks [NAME]...: measure each figure beside its baseline, and print the ratios."""

import os
import shutil
import sys
from importlib import import_module
from pathlib import Path

import click

from benchmarks.harness import Bench

NAMES = (
    "screen",
    "scale",
    "inputs",
    "regressions",
    "signals",
    "sccs",
    "self_controlled",
    "target_trial",
)


@click.command(help=__doc__)
@click.argument("names", nargs=-1, type=click.Choice(NAMES))
@click.option("--work", type=click.Path(path_type=Path), default=Path(__file__).with_name("work"))
@click.option("--cores", default=2, show_default=True)
@click.option("--repeats", default=3, show_default=True)
def main(names: tuple[str, ...], work: Path, cores: int, repeats: int) -> None:
    if hasattr(os, "sched_setaffinity"):  # inherited, so that both sides get the same cores
        os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:cores])
    work.mkdir(parents=True, exist_ok=True)
    bench, missed = Bench(work.resolve(), cores, repeats), 0
    for name in names or NAMES:
        for figure in import_module(f"benchmarks.{name}").figures(bench):
            verdict = {True: "met", False: "MISSED", None: ""}[figure.met]
            target = f" [{verdict}: {figure.target}]" if figure.target else ""
            click.echo(f"{figure.what}: {figure.measured}{target}")
            missed += figure.met is False
    shutil.rmtree(bench.out, ignore_errors=True)
    sys.exit(bool(missed))


main()
