"""From a block's counts to its rows of results."""

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple, get_args

import numpy as np
import polars as pl

from surveil.designs.blocks import Block, reported, score_rows
from surveil.designs.comparators import Approach, comparator_rows
from surveil.designs.contract import IDS, Job, Tables
from surveil.designs.crossover import models
from surveil.designs.crossover.bootstrap import percentile_limits
from surveil.designs.crossover.patterns import PatternCounts
from surveil.designs.crossover.windows import possible_classes
from surveil.designs.matching import Attrition
from surveil.settings import Settings
from surveil.splits import Array
from surveil.stats.crossover import Classes, crossover_p, time_control_p
from surveil.stats.estimates import Estimates, Status
from surveil.stats.ratios import finite
from surveil.stats.two_drugs import DRUG, Patterns


class Collected(NamedTuple):
    counts: Array  # (conditions, drugs, groups, classes)
    attrition: Attrition
    compared: PatternCounts
    resampled: PatternCounts  # each drug alone, when there is a bootstrap


def drug_tables(job: Job, block: Block, collected: Collected) -> Tables:
    settings, classes = job.settings, possible_classes(job.settings)
    drug, condition = reported(job, block, np.asarray(collected.counts.any(axis=(2, 3))).T)
    counts = collected.counts[condition, drug].astype(np.int64)
    groups = models.alone(counts, settings)
    estimates = _with_sizes(models.score_of(groups), settings, collected.attrition, condition)
    if settings.bootstrap.samples:
        estimates = _bootstrap_drugs(job, block, collected, (drug, condition), estimates)
    more = _subjects("cases", counts[:, 0], classes, collected.attrition.cases[condition])
    if models.has_controls(settings):
        p = time_control_p(counts[:, 0], counts[:, 1], classes)
        more |= _subjects(
            "controls", counts[:, 1], classes, collected.attrition.controls[condition]
        )
        more |= {"case_score": finite(groups[0].score), "control_score": finite(groups[1].score)}
    else:
        p = crossover_p(counts[:, 0], classes)
    pairs = block.drugs[drug], block.conditions[condition]
    scores = score_rows(job, *pairs, estimates._replace(p=p), **more)
    return {"scores": scores} | _coefficients(job, pairs, models.terms_of("drug", groups))


def comparison_tables(job: Job, block: Block, collected: Collected) -> Iterator[Tables]:
    settings, attrition = job.settings, collected.attrition
    for comparison, observed in collected.compared.observed():
        conditions = block.conditions[comparison.conditions]
        pairs = np.full(conditions.size, comparison.drug), conditions
        comparator = int(job.population.drug_ids[comparison.comparator])
        for approach in get_args(Approach):
            fit = models.compare(observed.counts, observed.patterns, approach, settings)
            ratio = _with_sizes(fit.ratio, settings, attrition, comparison.conditions)
            if settings.bootstrap.samples:
                score, wanted = partial(_ratio, approach, settings), ratio.status == Status.OK
                lower, upper = percentile_limits(
                    job, block, comparison, observed, attrition.cases, score, wanted
                )
                ratio = ratio._replace(ci_lower=lower, ci_upper=upper)
            scores = fit.drug.score, fit.comparator.score
            rows = comparator_rows(job, block, comparison, approach, ratio, *scores)
            yield {"Comparators": rows} | _coefficients(job, pairs, fit.terms, comparator, approach)


def _subjects(group: str, counts: Array, classes: Classes, everyone: Array) -> dict[str, Array]:
    return {
        f"exposed_{group}": counts @ classes.focal,
        f"discordant_{group}": counts @ classes.discordant,
        group: everyone,
    }


def _with_sizes(
    estimates: Estimates, settings: Settings, attrition: Attrition, conditions: Array
) -> Estimates:
    """Says so when the lack of an estimate is down to a lack of subjects."""
    lacking = [attrition.cases == 0, (attrition.controls == 0) & models.has_controls(settings)]
    reasons = [Status.NO_CASES, Status.NO_CONTROLS]
    status = np.select([each[conditions] for each in lacking], reasons, estimates.status)
    return estimates._replace(status=status.astype(np.uint8))


def _bootstrap_drugs(
    job: Job, block: Block, collected: Collected, rows: tuple[Array, Array], estimates: Estimates
) -> Estimates:
    def score(counts: Array, patterns: Patterns) -> Array:
        return models.separately(counts, patterns, DRUG, job.settings).score

    wanted = np.zeros((block.drugs.size, block.conditions.size), np.bool_)
    wanted[rows] = estimates.status == Status.OK
    lower, upper = np.full((2, *wanted.shape), np.nan)
    for alone, observed in collected.resampled.observed():
        own = np.argmax(block.drugs == alone.drug), alone.conditions
        lower[own], upper[own] = percentile_limits(
            job, block, alone, observed, collected.attrition.cases, score, wanted[own]
        )
    return estimates._replace(ci_lower=lower[rows], ci_upper=upper[rows])


def _ratio(approach: Approach, settings: Settings, counts: Array, patterns: Patterns) -> Array:
    return models.compare(counts, patterns, approach, settings).ratio.score


def _coefficients(
    job: Job,
    pairs: tuple[Array, Array],
    terms: dict[str, Estimates],
    comparator: int | None = None,
    model: str = "drug alone",
) -> Tables:
    if job.targets.pairs is None or not terms:
        return {}
    rows = [
        score_rows(job, *pairs, estimates).select(
            *IDS,
            pl.lit(comparator, pl.Int64).alias("comparator_concept_id"),
            pl.lit(model).alias("model"),
            pl.lit(term).alias("term"),
            pl.when(status="ok").then(pl.col("score").log()).alias("coefficient"),
            pl.col("se_log_score").alias("se"),
            "status",
        )
        for term, estimates in terms.items()
    ]
    return {"Coefficients": pl.concat(rows)}
