"""Case-crossover and case-time-control: are cases exposed more just before onset than earlier?"""

from dataclasses import replace
from functools import partial
from pathlib import Path

from surveil.designs.blocks import PAIRS_PER_BLOCK, score_blocks
from surveil.designs.comparators import density_exhibits
from surveil.designs.contract import Design, Job, Needs, stem_of
from surveil.designs.crossover.indexes import build_indexes
from surveil.designs.crossover.screen import score_block
from surveil.designs.crossover.windows import possible_classes
from surveil.designs.matching import Indexer, shared_indexes
from surveil.engine import Engine
from surveil.errors import InputError
from surveil.notes import Notes
from surveil.settings import Settings

USUAL_CLASSES = 10
BOOTSTRAPPED_PAIRS_PER_BLOCK = 1000


def stem(settings: Settings) -> str:
    return stem_of("CCO" if settings.run.method == "case-crossover" else "CTC", settings)


def needs(settings: Settings) -> Needs:
    if settings.crossover.treated_controls:
        if not (settings.targets.pairs or settings.targets.drugs):
            raise InputError(
                "TREATED CONTROLS ONLY is 1, which draws new controls for each drug, but no drug is"
                " named. Give PAIRS OF INTEREST or DRUGS OF INTEREST."
            )
        if settings.matching.control_index_date == "visit":
            raise InputError(
                "TREATED CONTROLS ONLY is 1, which looks back from the case's date, but CONTROL"
                " INDEX DATE is visit. Set CONTROL INDEX DATE to case."
            )
    return Needs(kinds=("visit",) if settings.matching.use_visits else ())


def run(job: Job, engine: Engine, notes: Notes) -> list[Path]:
    settings = job.settings
    if settings.run.method == "case-crossover":  # whose matched sets are the cases alone
        settings = replace(settings, matching=replace(settings.matching, matches=0))
        job = replace(job, settings=settings)
    cost = (1 + settings.matching.matches) / 5 + settings.bootstrap.samples / 10
    pairs = PAIRS_PER_BLOCK * USUAL_CLASSES // possible_classes(settings).focal.size
    pairs = min(
        pairs, BOOTSTRAPPED_PAIRS_PER_BLOCK if settings.bootstrap.samples else PAIRS_PER_BLOCK
    )
    indexer: Indexer = build_indexes
    if not settings.crossover.treated_controls:  # which gives each drug a pool of its own
        indexer = shared_indexes(job, engine, indexer, cost)
    return score_blocks(job, engine, notes, partial(score_block, indexer), cost, pairs)


DESIGN = Design(
    "odds ratio",
    stem,
    ("exposed_cases", "discordant_cases", "cases"),
    needs,
    run,
    density_exhibits,
)
