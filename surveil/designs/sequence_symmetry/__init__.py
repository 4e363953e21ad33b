"""Sequence symmetry: does a condition begin more often just after a drug than just before it?"""

from functools import partial
from pathlib import Path

from surveil.designs.blocks import score_blocks
from surveil.designs.comparators import density_exhibits
from surveil.designs.contract import Design, Job, Needs, stem_of
from surveil.designs.sequence_symmetry.screen import score_block
from surveil.engine import Engine
from surveil.notes import Notes
from surveil.settings import Settings


def needs(settings: Settings) -> Needs:
    return Needs()


def run(job: Job, engine: Engine, notes: Notes) -> list[Path]:
    return score_blocks(job, engine, notes, score_block, cost=0.5)


DESIGN = Design(
    "sequence ratio",
    partial(stem_of, "SSA"),
    ("drug_first", "condition_first"),
    needs,
    run,
    density_exhibits,
)
