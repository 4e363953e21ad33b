"""The case-control screen of CC_v5."""

from functools import partial
from pathlib import Path

from surveil.designs.blocks import score_blocks
from surveil.designs.case_control.screen import build_indexes, score_block
from surveil.designs.contract import Design, Job, Needs
from surveil.designs.matching import shared_indexes
from surveil.engine import Engine
from surveil.notes import Notes
from surveil.settings import Settings


def stem(settings: Settings) -> str:
    data, matching, exposure = settings.data, settings.matching, settings.exposure
    return (
        f"CCv5_{settings.run.database_name}_s{exposure.risk_window}"
        f"d{data.drug_persistence}c{data.condition_persistence}"
        f"p{matching.passes}m{matching.matches}_vis_{matching.use_visits:d}"
        f"_nest_{settings.nesting.nest:d}_drug_{exposure.first_era_only:d}"
    )


def needs(settings: Settings) -> Needs:
    regression = settings.regression
    adjusts = regression.needs_covariates
    visits = settings.matching.use_visits or (adjusts and regression.visit_count)
    ancestors = adjusts and regression.charlson and not regression.charlson_concepts
    return Needs(("visit",) if visits else (), ("concept_ancestor",) if ancestors else ())


def run(job: Job, engine: Engine, notes: Notes) -> list[Path]:
    if not (job.settings.regression.fits_clr or job.settings.regression.fits_blr):
        score = partial(score_block, shared_indexes(job, engine, build_indexes))
        return score_blocks(job, engine, notes, score)
    from surveil.designs.case_control.regression.plan import make_plan

    plan = make_plan(job, notes)
    engine.journal.note(notes.remarks)
    score = partial(score_block, shared_indexes(job, engine, build_indexes), plan=plan)
    return score_blocks(
        job, engine, notes, score, plan.cost, onsets_per_block=plan.onsets_per_block
    )


DESIGN = Design(
    "odds ratio", stem, ("exposed_cases", "exposed_controls", "cases", "controls"), needs, run
)
