"""The case-control screen of CC_v5."""

from functools import partial
from pathlib import Path

from surveil.designs.blocks import score_blocks
from surveil.designs.case_control.indexes import store_indexes
from surveil.designs.case_control.screen import score_block
from surveil.designs.contract import Design, Job, Needs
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
    return Needs(kinds=("visit",) if settings.matching.use_visits else ())


def run(job: Job, engine: Engine, notes: Notes) -> list[Path]:
    return score_blocks(job, engine, notes, partial(score_block, store_indexes(job, engine)))


DESIGN = Design(
    "odds ratio", stem, ("exposed_cases", "exposed_controls", "cases", "controls"), needs, run
)
