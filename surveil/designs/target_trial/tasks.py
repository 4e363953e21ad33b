"""The work that goes to the engine: a pair's emulation, and its bootstrap."""

from collections.abc import Iterator
from dataclasses import asdict
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from surveil.designs.contract import Job, Pair
from surveil.designs.target_trial.cohort import Cohort, Periods, store_cohort
from surveil.designs.target_trial.deviations import add_deviations
from surveil.designs.target_trial.emulation import emulate
from surveil.designs.target_trial.findings import Findings, describe
from surveil.designs.target_trial.table import read_table
from surveil.designs.target_trial.trials import Trials, find_trials
from surveil.files import write_json
from surveil.notes import Notes
from surveil.splits import save

NEW_USERS, ALL_USERS = "new-users", "all-users"


def emulate_pair(job: Job, pair: Pair, folder: Path) -> None:
    settings, notes = job.settings.trial, Notes()
    cohort = _build(job, pair, NEW_USERS, folder, notes)

    def all_users() -> Iterator[Trials]:
        wider = _build(job, pair, ALL_USERS, folder, Notes())
        return find_trials(wider.read, settings, _random(job, pair))

    with emulate(cohort.read, settings, _random(job, pair), folder) as emulation:
        steps = add_deviations(emulation.trials, all_users, settings, folder)
        describe(emulation, cohort.flow, steps if settings.deviations else (), settings).save(
            folder
        )
    write_json(folder / "notes.json", asdict(notes))
    # Only the bootstrap reads a cohort again, and those of many pairs would fill the disk.
    for file in folder.glob(f"{ALL_USERS}.*" if job.settings.bootstrap.samples else "*-users.*"):
        file.unlink()


def resample_pair(job: Job, pair: Pair, emulated: Path, replicates: range, folder: Path) -> None:
    """Each replicate draws persons, then repeats everything: controls, weights and truncation."""
    cohort, risks = Cohort.load(emulated, NEW_USERS), Findings.load(emulated).risks
    periods = len(risks[0]) if risks else 0
    log_ratios = np.full(len(replicates), np.nan)
    curves = np.full((len(replicates), 2, periods), np.nan)
    for at, replicate in enumerate(replicates):
        rng = _random(job, pair, replicate + 1)
        times = np.bincount(rng.integers(cohort.persons, size=cohort.persons), None, cohort.persons)

        def parts(times: np.ndarray = times) -> Iterator[Periods]:
            for part in cohort.read():
                own, times = np.split(times, [part.starts().size])
                if own.any():
                    yield part.repeated(own)

        with emulate(parts, job.settings.trial, rng, folder, periods) as emulation:
            log_ratios[at] = emulation.effect.log_ratio
            if emulation.risks and periods:
                curves[at] = emulation.risks.untreated, emulation.risks.treated
    save(folder, "replicates", {"log_ratios": log_ratios, "risks": curves})


def check_table(job: Job, notes: Notes) -> None:
    if job.settings.trial.table:
        with TemporaryDirectory(dir=job.folder) as scratch:
            _build(job, (0, 0), NEW_USERS, Path(scratch), notes)


def _build(job: Job, pair: Pair, name: str, folder: Path, notes: Notes) -> Cohort:
    settings, prevalent = job.settings.trial, name == ALL_USERS
    if settings.table:
        candidates = read_table(job.database, settings, prevalent, folder, notes)
    else:
        from surveil.designs.target_trial.months import build_months  # loads numba

        candidates = build_months(job, pair, prevalent)
    return store_cohort(candidates, settings, folder, name)


def _random(job: Job, pair: Pair, replicate: int = 0) -> np.random.Generator:
    return np.random.default_rng([job.settings.run.seed, *(id % 2**64 for id in pair), replicate])
