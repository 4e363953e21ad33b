"""Looking at a study without running it: what `check` and `sets` need."""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np
import polars as pl

from surveil.cdm import open_database
from surveil.designs import design_for
from surveil.designs.blocks import Block, nest
from surveil.designs.contract import Job
from surveil.engine import Journal, start_engine
from surveil.engine.workspace import claim
from surveil.errors import InputError
from surveil.notes import Notes
from surveil.settings import Listed, Settings
from surveil.settings.general import TargetSettings
from surveil.study import prepare

SET_COLUMNS = {"set_id": pl.Int64, "person_id": pl.Int64, "is_case": pl.Int8, "index_date": pl.Date}


@contextmanager
def prepared_job(
    settings: Settings, source: str, schema: str | None
) -> Iterator[tuple[Job, Notes]]:
    """Reads every row, as a run would, into splits in a private temporary folder."""
    database = open_database(source, schema, settings.data)
    with (
        tempfile.TemporaryDirectory(prefix="surveil-") as scratch,
        start_engine(Journal(), None, None) as engine,
        claim(Path(scratch), "check", engine.journal) as workspace,
    ):
        design = design_for(settings.run.method)
        job, notes = prepare(settings, database, design, workspace, workspace.begin(""), engine)
        nest(job, notes)
        yield job, notes


def sets_of(
    settings: Settings, source: str, schema: str | None, condition: int, drug: int | None
) -> Iterator[pl.DataFrame]:
    from surveil.designs.matching import build_pool, matched_sets

    if settings.run.method != "case-control":
        raise InputError(f"METHOD is {settings.run.method}, but `sets` shows case-control sets.")
    if settings.nesting.nest and drug is None:
        raise InputError("NEST is 1, so the sets depend on the drug's indications. Give --drug.")
    with prepared_job(_only(settings, condition, drug), source, schema) as (job, _):
        block, risk_set, count = _block(job, condition), settings.matching.sampling == "risk-set", 0
        yield pl.DataFrame(schema=SET_COLUMNS)
        for split in job.population.splits():
            pool = build_pool(split, settings, block.indications)
            for sets in matched_sets(job, block, split, pool, risk_set):
                columns = [
                    count + np.cumsum(sets.is_case),
                    split.persons.id[sets.person],
                    sets.is_case,
                    sets.day,
                ]
                yield pl.DataFrame(dict(zip(SET_COLUMNS, columns, strict=True))).cast(
                    pl.Schema(SET_COLUMNS)
                )
                count += sets.offsets.size - 1


def _only(settings: Settings, condition: int, drug: int | None) -> Settings:
    if max(abs(condition), abs(drug or 0)) >= 2**63:
        raise InputError("--condition and --drug must be 64-bit concept ids.")
    drugs = None if drug is None else Listed("--drug", ((drug,),))
    return replace(settings, targets=TargetSettings(drugs, Listed("--condition", ((condition,),))))


def _block(job: Job, condition: int) -> Block:
    if not job.onsets():
        raise InputError(f"--condition is {condition}, which nobody in the data has.")
    return nest(job, Notes())[0]
