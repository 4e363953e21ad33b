"""The commands that make their own data."""

from pathlib import Path

import click

from surveil.simulation import SCENARIOS

DEMO_SIZE = {"persons": 500_000, "drugs": 100, "conditions": 200}
DEMO_PARAMETERS = """\
# The planted effects last from the first to the last day of each drug era.
DAYS FROM THE DRUG ERA START: 0
RISK WINDOW IN DAYS: 0
NUMBER OF MATCHES: 10
DATABASE NAME: DEMO
"""


@click.command()
@click.argument("folder", metavar="DIR", type=click.Path(path_type=Path))
@click.option("--persons", type=click.IntRange(1, 10**9), default=100_000, show_default=True)
@click.option("--drugs", type=click.IntRange(1, 100_000), default=1000, show_default=True)
@click.option("--conditions", type=click.IntRange(1, 100_000), default=2000, show_default=True)
@click.option("--seed", type=click.IntRange(0), default=1, show_default=True)
@click.option("--frailty", is_flag=True, help="Sicker persons take more drugs and fall ill more.")
@click.option("--visits", is_flag=True, help="Write visit_occurrence as well.")
@click.option(
    "--scenario",
    type=click.Choice(list(SCENARIOS)),
    help="In place of claims, a few drugs and conditions under one source of bias.",
)
@click.pass_context
def simulate(
    context: click.Context,
    folder: Path,
    persons: int,
    drugs: int,
    conditions: int,
    seed: int,
    frailty: bool,
    visits: bool,
    scenario: str | None,
) -> None:
    """Write a simulated OMOP database. DIR/truth.csv lists the planted effects."""
    from surveil.simulation.writing import write_claims, write_scenario

    if scenario is None:
        write_claims(folder, persons, drugs, conditions, seed, frailty, visits)
    else:
        for name in ("drugs", "conditions", "frailty", "visits"):
            if context.get_parameter_source(name) != click.core.ParameterSource.DEFAULT:
                raise click.UsageError(f"--scenario does not take --{name}.")
        write_scenario(folder, scenario, persons, seed)
    click.echo(f"Wrote {persons:,} simulated persons to {folder}")


@click.command()
@click.option(
    "--out",
    type=click.Path(path_type=Path),
    default="surveil-demo",
    show_default=True,
    metavar="DIR",
    help="The folder for the database and the results.",
)
def demo(out: Path) -> None:
    """Simulate a database, screen it, and show that the planted effects are found."""
    import polars as pl

    from surveil import study
    from surveil.cli.printing import print_outcome, print_table, with_interval
    from surveil.engine import Journal, start_engine
    from surveil.settings import read_settings
    from surveil.simulation.writing import write_claims

    data, params, journal = out / "data", out / "parameters.txt", Journal()
    with journal.stage(f"Simulating {DEMO_SIZE['persons']:,} persons"):
        write_claims(data, **DEMO_SIZE, seed=1, frailty=False, visits=False)
    params.write_text(DEMO_PARAMETERS)
    journal.say("A first run compiles its kernels, which takes up to a minute.")
    with start_engine(journal, None, None) as engine:
        settings = read_settings(params)
        outcome = study.run(settings, str(data), None, out / "results", engine, True, load=True)
    print_outcome(outcome)

    scores, ids = outcome.frames["scores"], ["drug_concept_id", "condition_concept_id"]
    scores = scores.with_columns(found=(pl.col("p") < 0.05 / len(scores)) & (pl.col("score") > 1))
    planted = scores.join(pl.read_csv(data / "truth.csv"), on=ids).sort(ids)
    click.echo(f"\nThe planted pairs. Found means raised, with p below 0.05 / {len(scores):,}.")
    lines = [
        [
            *(str(row[id]) for id in ids),
            str(row["rate_ratio"]),
            with_interval(row),
            "found" if row["found"] else "missed",
        ]
        for row in planted.iter_rows(named=True)
    ]
    print_table([["drug", "condition", "true ratio", "odds ratio (95% CI)", ""], *lines])
    found = int(planted["found"].sum())
    others = int(scores["found"].sum()) - found
    click.echo(
        f"Found {found} of {len(planted)} planted pairs,"
        f" and {others} of the {len(scores) - len(planted):,} others."
    )
    for report in (file for file in outcome.files if file.suffix == ".html"):
        click.echo(f"\nOpen the report: {report.resolve()}")
