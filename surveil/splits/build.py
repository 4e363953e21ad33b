"""From a database to splits, in three steps whose tasks can run anywhere."""

import math
import shutil
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from surveil.cdm import Database, Piece
from surveil.errors import InputError
from surveil.files import check_room, read_json, write_json
from surveil.notes import Notes
from surveil.settings import DataSettings
from surveil.splits.assemble import Scattered, assemble
from surveil.splits.directory import Layout, write_directory
from surveil.splits.scatter import concepts_in, last_day_in, scatter
from surveil.splits.split import Population
from surveil.splits.storage import load, save

FORMAT_VERSION = 1
CORE_KINDS = ("period", "drug", "condition")
ROWS_PER_SPLIT = 3_000_000  # larger ones are no faster
BYTES_PER_ROW = 200  # a worker's peak, with room to spare
DISK_PER_ROW = 40
LIGHT_ROWS = 2_000_000

Pieces = dict[str, list[Piece]]


class Runner(Protocol):
    """What building needs of the engine."""

    def run(
        self, stage: str, folder: Path, tasks: Mapping[str, Callable[[Path], None]], light: bool
    ) -> list[Path]: ...

    def finished(self, folder: Path) -> bool: ...

    def memory_per_worker(self) -> int: ...


def reuse_splits(folder: Path, runner: Runner) -> tuple[Population, Notes] | None:
    if not runner.finished(folder / "population"):
        return None
    population, notes = _read_population(folder / "population")
    return (population, notes) if all(map(runner.finished, population.folders)) else None


def build_splits(
    database: Database, settings: DataSettings, layout: Layout, folder: Path, runner: Runner
) -> tuple[Population, Notes]:
    notes = Notes()
    pieces = {kind: database.pieces(kind, notes) for kind in layout.kinds}
    rows = sum(piece.rows for of_kind in pieces.values() for piece in of_kind)
    check_room(folder, rows * DISK_PER_ROW)
    run = partial(runner.run, light=rows < LIGHT_ROWS)

    wanted = layout.splits or choose_splits(rows, runner.memory_per_worker())
    task = partial(write_directory, database, layout, wanted)
    [directory] = runner.run("Reading persons", folder, {"directory": task}, light=True)
    [plan] = _facts([directory], notes)
    # A resumed run keeps its directory, which may have been cut for another amount of memory.
    spill, home = (folder / f"{step}-{plan['asked']}" for step in ("rows", "splits"))

    tasks = {
        f"{kind}-{number}": partial(scatter, piece, kind, directory, plan["splits"])
        for kind in pieces
        for number, piece in enumerate(pieces[kind])
    }
    spilled = dict(zip(tasks, run("Reading tables", spill, tasks), strict=True))
    _facts(list(spilled.values()), notes)
    last_day = last_day_in([spilled[name] for name in tasks if name.startswith(CORE_KINDS)])
    tables = _scattered(pieces, spilled, settings)

    tasks = {
        str(n): partial(assemble, directory, tables, last_day, n) for n in range(plan["splits"])
    }
    splits = run("Building splits", home, tasks)
    summary = partial(_write_population, database.label, splits, tables, notes)
    shutil.rmtree(folder / "population", ignore_errors=True)
    [population] = runner.run("Counting", folder, {"population": summary}, light=True)
    shutil.rmtree(spill)
    return _read_population(population)


def choose_splits(rows: int, memory: int) -> int:
    most_rows = max(min(ROWS_PER_SPLIT, memory // BYTES_PER_ROW), 10_000)
    return max(math.ceil(rows / most_rows), 1)


def _scattered(
    pieces: Pieces, spilled: dict[str, Path], settings: DataSettings
) -> dict[str, Scattered]:
    gaps = {
        "period": 1,  # periods that touch are one
        "drug": settings.drug_persistence,
        "condition": settings.condition_persistence,
    }
    tables = {}
    for kind, of_kind in pieces.items():
        folders = tuple(spilled[f"{kind}-{number}"] for number in range(len(of_kind)))
        name = of_kind[0].table if of_kind else kind
        tables[kind] = Scattered(name, folders, concepts_in(folders), gaps.get(kind))
    return tables


def _facts(folders: Sequence[Path], notes: Notes) -> list[dict[str, Any]]:
    facts = [read_json(folder / "facts.json") for folder in folders]
    for each in facts:
        notes.add(Notes(**each["notes"]))
    return facts


def _write_population(
    label: str, splits: list[Path], tables: dict[str, Scattered], earlier: Notes, folder: Path
) -> None:
    notes = Notes()
    notes.add(earlier)
    facts = _facts(splits, notes)
    for kind, table in tables.items():
        if kind != "death" and not any(each[kind] for each in facts):
            fate = "; ".join(f"{n:,} {what}" for what, n in notes.rows.get(table.table, {}).items())
            raise InputError(
                f"{label}: {table.table} has no usable rows ({fate or 'it is empty'})."
            )
    none = np.zeros(0, np.int64)
    arrays = {
        f"{kind}_ids": tables[kind].concept_ids if kind in tables else none
        for kind in ("drug", "condition", "measurement")
    }
    onsets = np.sum([np.diff(load(split, "onsets", ("offsets",))[0]) for split in splits], axis=0)
    save(folder, "population", arrays | {"onset_counts": onsets})
    summary = {
        "splits": [f"{split.parent.name}/{split.name}" for split in splits],
        "persons": sum(each["persons"] for each in facts),
        "first_day": min(each["first_day"] for each in facts),
        "last_day": max(each["last_day"] for each in facts),
    }
    write_json(folder / "facts.json", summary | {"notes": asdict(notes)})


def _read_population(folder: Path) -> tuple[Population, Notes]:
    notes = Notes()
    [facts] = _facts([folder], notes)
    parts = ("drug_ids", "condition_ids", "measurement_ids", "onset_counts")
    population = Population(
        tuple(folder.parent / split for split in facts["splits"]),
        facts["persons"],
        facts["first_day"],
        facts["last_day"],
        *(np.array(array) for array in load(folder, "population", parts)),
    )
    return population, notes
