"""Target-trial emulation, after Dickerman and others (2020)."""

from functools import partial
from pathlib import Path

import numpy as np
import polars as pl

from surveil.designs.blocks import some
from surveil.designs.contract import Design, Job, Needs, Pair, save_tables
from surveil.designs.exhibits import Exhibit
from surveil.designs.target_trial.exhibits import exhibit
from surveil.designs.target_trial.findings import Findings
from surveil.designs.target_trial.outcome import COUNTS
from surveil.designs.target_trial.results import result_tables
from surveil.designs.target_trial.tasks import check_table, emulate_pair, resample_pair
from surveil.engine import Engine
from surveil.errors import InputError
from surveil.files import read_json
from surveil.notes import Notes
from surveil.settings import Settings

REPLICATES_PER_TASK = 10
ENOUGH_REPLICATES = 200


def stem(settings: Settings) -> str:
    trial = settings.trial
    return (
        f"TTE_{settings.run.database_name}_{'pp' if trial.per_protocol else 'itt'}"
        f"_{trial.trials}_f{trial.follow_up}m{trial.controls or 0}"
    )


def needs(settings: Settings) -> Needs:
    trial, targets = settings.trial, settings.targets
    if trial.table:
        return Needs(tables=(trial.table,), splits=False)
    if not targets.pairs and not (targets.drugs and targets.conditions):
        raise InputError(
            "METHOD is target-trial, which emulates a trial for each pair of interest, but none is"
            " named. Put pairs_of_interest.txt beside the parameter file, or name a"
            " PERSON PERIOD TABLE."
        )
    kinds = {each.kind for each in trial.defined()} | (
        {"death"} if trial.death != "ignored" else set()
    )
    return Needs(
        kinds=tuple(sorted(kinds - {"drug", "condition"})),
        drug_ids=tuple(trial.concept_ids("drug")),
        condition_ids=tuple(trial.concept_ids("condition")),
    )


def run(job: Job, engine: Engine, notes: Notes) -> list[Path]:
    pairs = {_name(pair): pair for pair in _pairs(job)}
    _note_absent_measurements(job, notes)
    if job.settings.trial.table and job.settings.population != Settings().population:
        notes.remark("A PERSON PERIOD TABLE is not limited by ages, study dates or DAYS ENROLLED.")
    if 0 < job.settings.bootstrap.samples < ENOUGH_REPLICATES:
        notes.remark(f"With BOOTSTRAP SAMPLES below {ENOUGH_REPLICATES}, the intervals are rough.")
    tasks = {name: partial(emulate_pair, job, pair) for name, pair in pairs.items()}
    emulated = engine.run("Emulating", job.folder / "emulated", tasks, light=len(tasks) == 1)
    for folder in emulated:
        notes.add(Notes(**read_json(folder / "notes.json")))
    resampled = _bootstrap(job, engine, dict(zip(pairs.values(), emulated, strict=True)))
    tasks = {
        name: partial(_score, pair, folder, resampled[pair])
        for (name, pair), folder in zip(pairs.items(), emulated, strict=True)
    }
    return engine.run("Scoring", job.folder / "scoring", tasks, light=True)


def exhibits(job: Job, pairs: list[Pair]) -> list[Exhibit]:
    def page(pair: Pair) -> Exhibit:
        files = (job.folder / "scoring" / _name(pair)).glob("*.arrow")
        tables = {file.stem: pl.read_ipc(file.read_bytes()) for file in files}
        return exhibit(pair, Findings.load(job.folder / "emulated" / _name(pair)), tables)

    emulated = set(_pairs(job))
    return [page(pair) for pair in pairs if pair in emulated]


def _pairs(job: Job) -> list[Pair]:
    if job.settings.trial.table:
        return [(0, 0)]
    targets, population = job.targets, job.population
    drug, condition = np.nonzero(targets.wanted(targets.drugs, targets.conditions))
    drugs = population.drug_ids[targets.drugs[drug]].tolist()
    conditions = population.condition_ids[targets.conditions[condition]].tolist()
    return list(zip(drugs, conditions, strict=True))


def _name(pair: Pair) -> str:
    return f"pair_{pair[0]}_{pair[1]}"


def _note_absent_measurements(job: Job, notes: Notes) -> None:
    present = set(job.population.measurement_ids.tolist())
    if absent := [id for id in job.settings.trial.concept_ids("measurement") if id not in present]:
        notes.remark(f"Listed, but not in the data: {some('measurement', absent)}.")


def _bootstrap(job: Job, engine: Engine, emulated: dict[Pair, Path]) -> dict[Pair, list[Path]]:
    replicates = range(job.settings.bootstrap.samples)
    tasks, folders = {}, dict[Pair, list[Path]]()
    for pair, folder in emulated.items():
        has_estimate = Findings.load(folder).steps[0]["log_ratio"] is not None
        folders[pair] = []
        for first in replicates[::REPLICATES_PER_TASK] if has_estimate else ():
            name, own = f"{_name(pair)}_{first}", replicates[first : first + REPLICATES_PER_TASK]
            tasks[name] = partial(resample_pair, job, pair, folder, own)
            folders[pair].append(job.folder / "resampled" / name)
    if tasks:
        engine.run("Resampling", job.folder / "resampled", tasks)
    return folders


def _score(pair: Pair, emulated: Path, resampled: list[Path], folder: Path) -> None:
    save_tables(result_tables(pair, Findings.load(emulated), resampled), folder)


DESIGN = Design("hazard ratio", stem, COUNTS[:4], needs, run, exhibits, check_table)
