"""Scoring one block of pairs."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import polars as pl

from surveil.designs.blocks import Block, attrition_rows, reported, score_rows
from surveil.designs.comparators import Approach, comparator_rows, comparator_table, comparisons
from surveil.designs.contract import Job, Tables
from surveil.designs.sequence_symmetry import starts
from surveil.designs.sequence_symmetry.onset_rates import OnsetRates, onset_rates
from surveil.designs.sequence_symmetry.sequences import Sequences, count_sequences
from surveil.splits import Array
from surveil.stats.estimates import Estimates
from surveil.stats.ratios import finite, simple_ratio
from surveil.stats.sequence_ratio import sequence_ratio

# The nested model is logistic, of the order on which drug began the use of either. With each
# drug's null effect as an offset it is saturated, and its term is the ratio of the two scores.
APPROACHES: dict[Approach, tuple[int, int]] = {
    "simple-ratio": (starts.DRUG, starts.COMPARATOR),
    "nested": (starts.DRUG_OF_EITHER, starts.COMPARATOR_OF_EITHER),
}


def score_block(job: Job, block: Block) -> Tables:
    rates = onset_rates(job, block)
    attrition = attrition_rows(
        job,
        block,
        had_condition=job.population.onset_counts[block.conditions],
        enrolled=rates.enrolled,
        followed=rates.followed,
    )
    compared = comparator_table(list(_compare(job, block, rates)))
    return {"scores": _score(job, block, rates), "attrition": attrition} | compared


def _score(job: Job, block: Block, rates: OnsetRates) -> pl.DataFrame:
    starts_in = partial(starts.first_starts, job, block, block.drugs)
    seen = count_sequences(job, block, rates, starts_in, block.drugs.size)
    drug, condition = reported(job, block, (seen.drug_first + seen.condition_first).T > 0)
    drug_first, condition_first, null_effect = (each[condition, drug] for each in seen)
    with np.errstate(divide="ignore", invalid="ignore"):
        crude = drug_first / condition_first
    return score_rows(
        job,
        block.drugs[drug],
        block.conditions[condition],
        sequence_ratio(drug_first, condition_first, null_effect, rates.followed[condition]),
        drug_first=drug_first,
        condition_first=condition_first,
        crude_score=finite(crude),
        null_effect_ratio=finite(null_effect),
    )


def _compare(job: Job, block: Block, rates: OnsetRates) -> Iterator[pl.DataFrame]:
    if not (compared := comparisons(job, block)):
        return
    starts_in = partial(starts.compared_starts, job, block, compared)
    seen = count_sequences(job, block, rates, starts_in, starts.SERIES * len(compared))
    for at, comparison in enumerate(compared):
        for approach, series in APPROACHES.items():
            drug, comparator = (
                _estimate(seen, rates, comparison.conditions, starts.SERIES * at + each)
                for each in series
            )
            ratio = simple_ratio(drug, comparator)
            yield comparator_rows(
                job, block, comparison, approach, ratio, drug.score, comparator.score
            )


def _estimate(seen: Sequences, rates: OnsetRates, conditions: Array, series: int) -> Estimates:
    drug_first, condition_first, null_effect = (each[conditions, series] for each in seen)
    return sequence_ratio(drug_first, condition_first, null_effect, rates.followed[conditions])
