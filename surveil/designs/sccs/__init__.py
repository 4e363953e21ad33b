"""The self-controlled case series."""

from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from surveil.designs.blocks import score_blocks, some
from surveil.designs.contract import Design, Job, Needs, Pair, stem_of
from surveil.designs.exhibits import Exhibit
from surveil.designs.sccs.charts import exhibit
from surveil.designs.sccs.fitting import is_plain
from surveil.designs.sccs.plan import Plan, make_plan
from surveil.designs.sccs.scoring import score_block
from surveil.engine import Engine
from surveil.notes import Notes
from surveil.settings import Listed, Settings


def needs(settings: Settings) -> Needs:
    sccs = settings.sccs
    tables = [sccs.censoring_table] if sccs.censoring_table else []
    if sccs.drug_classes == "concept_ancestor":
        tables.append("concept_ancestor")
    adjustment = sccs.adjust_for.column(0) if isinstance(sccs.adjust_for, Listed) else []
    classes = sccs.drug_classes.column(0) if isinstance(sccs.drug_classes, Listed) else []
    return Needs(tables=tuple(tables), drug_ids=tuple(adjustment), class_ids=tuple(classes))


def run(job: Job, engine: Engine, notes: Notes) -> list[Path]:
    plan = _plan(job, notes)
    # An adjusted model passes over all the cases once for each drug.
    cost = 2 if is_plain(job.settings) else 10 + plan.job.targets.drugs.size
    return score_blocks(plan.job, engine, notes, partial(score_block, plan), cost)


def _plan(job: Job, notes: Notes) -> Plan:
    plan, settings, usual = make_plan(job), job.settings, Settings().exposure
    if plan.classes:
        ids = sorted(plan.job.population.drug_ids[list(plan.classes)].tolist())
        notes.remark(f"Taken as classes, which need no eras of their own: {some('id', ids)}.")
    if settings.sccs.event_dependent:
        notes.remark(
            f"The database is taken to end on {np.datetime64(plan.closing_day, 'D')}. Observation"
            " that ends sooner counts as cut short, unless STUDY END DATE, MAX AGE or a CENSORING"
            " TABLE says otherwise."
        )
    if settings.sccs.risk_windows and replace(settings.exposure, first_era_only=False) != usual:
        notes.remark(
            "RISK WINDOWS takes the place of RISK WINDOW IN DAYS and DAYS FROM THE DRUG ERA START."
        )
    return plan


def exhibits(job: Job, pairs: list[Pair]) -> list[Exhibit]:
    return exhibit(make_plan(job), pairs)


DESIGN = Design(
    "incidence rate ratio",
    partial(stem_of, "SCCS"),
    ("exposed_events", "unexposed_events", "exposed_cases", "cases"),
    needs,
    run,
    exhibits,
    _plan,
)
