"""One run, from settings to files."""

from collections.abc import Iterable
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import polars as pl

from surveil.cdm import Database, open_database
from surveil.designs import design_for
from surveil.designs.blocks import some
from surveil.designs.contract import Design, Job, Needs
from surveil.designs.targets import find_targets
from surveil.engine import Engine
from surveil.engine.workspace import Workspace, claim
from surveil.errors import InputError
from surveil.files import digest
from surveil.notes import Notes
from surveil.output.manifest import Identity
from surveil.output.publishing import publish, refuse_to_replace
from surveil.output.results import Staging, write_results
from surveil.output.stems import Stems
from surveil.settings import Listed, Settings
from surveil.splits import Population
from surveil.splits.build import CORE_KINDS, FORMAT_VERSION, build_splits, reuse_splits
from surveil.splits.directory import Layout

FEW_ROWS = 30


@dataclass(frozen=True)
class Outcome:
    manifest: dict[str, Any]
    files: list[Path]
    frames: dict[str, pl.DataFrame]


def run(
    settings: Settings,
    source: str,
    schema: str | None,
    out: Path,
    engine: Engine,
    overwrite: bool = False,
    load: bool = False,
) -> Outcome:
    """The outcome holds every table of results with `load`, or when there are few."""
    design = design_for(settings.run.method)
    needs, stems = design.needs(settings), stems_of(settings)
    database = open_database(source, schema, settings.data)
    with claim(out, stems.main, engine.journal) as workspace:
        identity = identify(settings, database, needs)
        if not overwrite:
            refuse_to_replace(out, stems, identity, workspace)
        folder = workspace.begin(digest(asdict(identity)))
        job, notes = prepare(settings, database, design, workspace, folder, engine)
        staging = Staging.begin(job, design, stems, notes, workspace.own / "staging")
        scored = design.run(job, engine, notes)
        with engine.journal.stage("Writing results"):
            staged = write_results(staging, scored, identity, engine.journal)
        load = load or staged.manifest["rows"] <= FEW_ROWS
        frames = {name: pl.read_parquet(path) for name, path in staged.tables.items() if load}
        files = publish(staged, out, stems, workspace)
        workspace.end(delete=settings.run.delete_intermediate)
    return Outcome(staged.manifest, files, frames)


def stems_of(settings: Settings) -> Stems:
    return Stems(design_for(settings.run.method).stem(settings), settings.run.run_number)


def identify(settings: Settings, database: Database, needs: Needs) -> Identity:
    tables = ["person", *CORE_KINDS, *needs.kinds, "concept"] if needs.splits else []
    return Identity(settings.choices(), database.fingerprint([*tables, *needs.tables]))


def prepare(
    settings: Settings,
    database: Database,
    design: Design,
    workspace: Workspace,
    folder: Path,
    engine: Engine,
) -> tuple[Job, Notes]:
    """Build or reuse the splits, and work out which pairs to score."""
    needs = design.needs(settings)
    lists = [
        f"{key.name}: {value}" for key, value in settings.in_use() if isinstance(value, Listed)
    ]
    notes = Notes(remarks=[*settings.remarks, *(f"Using the list {each}." for each in lists)])
    engine.journal.note(notes.remarks)
    in_data = Population.empty()
    if needs.splits:
        in_data, found = _splits(settings, database, needs, workspace, engine)
        notes.add(found)
    drug_ids, condition_ids = _listed_ids(settings, needs)
    population = in_data.including(drug_ids, condition_ids)
    for noun, ids in {
        "drug": population.drug_ids[in_data.drug_ids.size :],
        "condition": population.condition_ids[in_data.condition_ids.size :],
    }.items():
        absent = [id for id in ids.tolist() if id not in needs.class_ids]
        if absent and needs.splits:
            notes.remark(f"Listed, but not in the data: {some(noun, absent)}.")
    targets = find_targets(settings.targets, population, in_data)
    if needs.splits and not targets.count():
        raise InputError("The target lists have no pair in common. Lists given together intersect.")
    engine.journal.note(notes.remarks)
    return Job(settings, database, population, targets, folder), notes


def _splits(
    settings: Settings, database: Database, needs: Needs, workspace: Workspace, engine: Engine
) -> tuple[Population, Notes]:
    kinds = (*CORE_KINDS, *sorted(set(needs.kinds)))
    matching = settings.matching
    layout = Layout(settings.run.splits, matching.age_band, matching.match_also_on, kinds)
    fingerprint = database.fingerprint(["person", *kinds])
    key = digest(FORMAT_VERSION, fingerprint, asdict(settings.data), asdict(layout))
    with workspace.splits(key) as folder:
        if kept := reuse_splits(folder, engine):
            engine.journal.say("Reusing the splits of an earlier run")
        return kept or build_splits(database, settings.data, layout, folder, engine)


def _listed_ids(settings: Settings, needs: Needs) -> tuple[list[int], list[int]]:
    targets, comparators = settings.targets, settings.comparators.pairs
    indications = settings.nesting.indications if settings.nesting.nest else None
    drugs = [(targets.drugs, 0), (targets.pairs, 0), (comparators, 0), (comparators, 1)]
    conditions = [(targets.conditions, 0), (targets.pairs, 1), (indications, 1)]
    return [*needs.drug_ids, *_ids(drugs)], [*needs.condition_ids, *_ids(conditions)]


def _ids(columns: Iterable[tuple[Listed | None, int]]) -> list[int]:
    return [id for listed, position in columns if listed for id in listed.column(position)]
