"""Writing a simulated database to a folder."""

import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from pathlib import Path

from surveil.errors import InputError
from surveil.simulation import SCENARIOS
from surveil.simulation.claims import PERSONS_PER_PART, claims
from surveil.simulation.tables import write

TABLES = (
    "person",
    "observation_period",
    "drug_era",
    "condition_era",
    "visit_occurrence",
    "measurement",
    "death",
)


def write_claims(
    folder: Path, persons: int, drugs: int, conditions: int, seed: int, frailty: bool, visits: bool
) -> None:
    with _emptied(folder):
        for number, part in enumerate(claims(persons, drugs, conditions, seed, frailty, visits)):
            write(part, folder, number if persons > PERSONS_PER_PART else None)


def write_scenario(folder: Path, scenario: str, persons: int, seed: int) -> None:
    module, function = SCENARIOS[scenario].split(".")
    with _emptied(folder):
        write(
            getattr(import_module(f"surveil.simulation.{module}"), function)(persons, seed), folder
        )


@contextmanager
def _emptied(folder: Path) -> Iterator[None]:
    """An earlier simulation, known by its truth.csv, is replaced. A real database never is."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        if any(folder.iterdir()) and not (folder / "truth.csv").exists():
            raise InputError(
                f"{folder} holds files that are not a simulation's. Name a new folder."
            )
        for table in TABLES:
            (folder / f"{table}.parquet").unlink(missing_ok=True)
            shutil.rmtree(folder / table, ignore_errors=True)
        (folder / "truth.csv").touch()
        yield
    except OSError as error:
        raise InputError(f"Cannot write to {folder}: {error.strerror or error}.") from None
