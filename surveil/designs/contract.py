"""What a design is given, and what it must give back."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import polars as pl

from surveil.cdm import Database
from surveil.designs.exhibits import Exhibit
from surveil.designs.targets import Targets
from surveil.engine import Engine
from surveil.notes import Notes
from surveil.settings import Settings
from surveil.splits import Population

# A task's results, by name:
#   "scores", "clr", "blr"        rows from `score_rows`; each gets a whole set of output files
#   "Coefficients", "Comparators" rows with both concept ids, for {name}_STEM.parquet
#   "attrition"                   condition_concept_id, then counts that can only fall
#   "remarks"                     a column of sentences, "remark", for the data notes
# Rows with a drug must be in order of drug id, then condition id.
Tables = dict[str, pl.DataFrame]
Pair = tuple[int, int]  # a drug id and a condition id
IDS = ["drug_concept_id", "condition_concept_id"]


@dataclass(frozen=True)
class Needs:
    kinds: tuple[str, ...] = ()  # for the splits to hold as well: "visit", "death", "measurement"
    tables: tuple[str, ...] = ()  # that the design reads by itself, for the fingerprint
    drug_ids: tuple[int, ...] = ()  # named by its own settings, so that absent ones are reported
    condition_ids: tuple[int, ...] = ()
    class_ids: tuple[int, ...] = ()  # that stand for several drugs, and so are never absent
    splits: bool = True  # without them, the job's population is empty


@dataclass(frozen=True)
class Job:
    """Picklable, and small enough to send with every task."""

    settings: Settings
    database: Database
    population: Population
    targets: Targets
    folder: Path  # for checkpoints: only these settings on this data ever use it

    def onsets(self) -> int:
        """Of the conditions to score."""
        return int(self.population.onset_counts[self.targets.conditions].sum())

    def names(self) -> dict[int, str]:
        ids = self.population.drug_ids.tolist(), self.population.condition_ids.tolist()
        return self.database.names(*ids)


@dataclass(frozen=True)
class Design:
    ratio: str  # what the score is, such as "odds ratio"
    stem: Callable[[Settings], str]  # without the run number
    counts: tuple[str, ...]  # the columns of the Summary file, after the two ids
    needs: Callable[[Settings], Needs]
    # Runs tasks on the engine, and gives the folders in which they did `save_tables`.
    run: Callable[[Job, Engine, Notes], list[Path]]
    # Charts and tables about a few pairs, for the report. Called after `run`, in the same process.
    exhibits: Callable[[Job, list[Pair]], list[Exhibit]] | None = None
    # Reads what `run` would read beyond the splits, and so raises or notes the same, but sooner.
    check: Callable[[Job, Notes], object] = lambda job, notes: None


def save_tables(tables: Tables, folder: Path) -> None:
    for name, table in tables.items():
        table.write_ipc(folder / f"{name}.arrow")


def stem_of(prefix: str, settings: Settings) -> str:
    """The stem of every design but case-control, whose stem is the SAS program's."""
    data, exposure = settings.data, settings.exposure
    return (
        f"{prefix}_{settings.run.database_name}_s{exposure.risk_window}"
        f"d{data.drug_persistence}c{data.condition_persistence}"
        f"_nest_{settings.nesting.nest:d}_drug_{exposure.first_era_only:d}"
    )
