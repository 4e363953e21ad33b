"""What the self-controlled designs share about active comparators."""

from typing import Literal, NamedTuple

import numpy as np
import polars as pl

from surveil.designs import time_at_risk
from surveil.designs.blocks import Block, nest, score_rows
from surveil.designs.contract import IDS, Job, Pair, Tables
from surveil.designs.exhibits import Chart, Exhibit, Series
from surveil.notes import Notes
from surveil.splits import Array, Spans, Split
from surveil.stats.estimates import Estimates
from surveil.stats.ratios import finite

Approach = Literal["simple-ratio", "joint-ratio", "nested"]

WEEKS = 30  # either side of the onset, as in Hallas's Figure 2


class Comparison(NamedTuple):
    drug: int  # a position in the population's drugs
    comparator: int  # the same; it need not be a drug of interest
    conditions: Array  # positions in the block's conditions: those wanted with the drug


def comparisons(job: Job, block: Block) -> list[Comparison]:
    """In order of drug id, then comparator id. The drug's indications nest both."""
    listed = job.settings.comparators.pairs
    if listed is None:
        return []
    positions = job.population.drugs(id for row in sorted(set(listed.rows)) for id in row)
    wanted = dict(zip(block.drugs, job.targets.wanted(block.drugs, block.conditions), strict=True))
    return [
        Comparison(drug, comparator, np.flatnonzero(wanted[drug]))
        for drug, comparator in positions.reshape(-1, 2).tolist()
        if drug in wanted and wanted[drug].any()
    ]


def comparator_rows(
    job: Job,
    block: Block,
    comparison: Comparison,
    approach: Approach,
    estimates: Estimates,
    drug_score: Array,
    comparator_score: Array,
    window: str = "risk",
    **more: Array,
) -> pl.DataFrame:
    """A row for each of the comparison's conditions. The two scores are those of this approach."""
    conditions = block.conditions[comparison.conditions]
    own = {"drug_score": finite(drug_score), "comparator_score": finite(comparator_score)}
    drugs = np.full(conditions.size, comparison.drug)
    rows = score_rows(job, drugs, conditions, estimates, **own, **more)
    comparator_id = int(job.population.drug_ids[comparison.comparator])
    return rows.select(
        *rows.columns[:2],
        pl.lit(comparator_id, pl.Int64).alias("comparator_concept_id"),
        pl.lit(approach).alias("approach"),
        pl.lit(window).alias("window"),
        *rows.columns[2:],
    )


def comparator_table(rows: list[pl.DataFrame]) -> Tables:
    """To join to a task's tables. Approaches and windows stay in the order given."""
    if not rows:
        return {}
    return {"Comparators": pl.concat(rows).sort(*IDS, "comparator_concept_id", maintain_order=True)}


def density_exhibits(job: Job, pairs: list[Pair]) -> list[Exhibit]:
    """For each pair, how often its cases start the drug, and its comparators, week by week."""
    population, listed = job.population, job.settings.comparators.pairs
    compared = sorted(set(listed.rows)) if listed else []
    ids = [[drug, *(other for own, other in compared if own == drug)] for drug, _ in pairs]
    drugs = [population.drugs(each) for each in ids]
    conditions = population.conditions(condition for _, condition in pairs)
    indications = {drug: each.indications for each in nest(job, Notes()) for drug in each.drugs}
    starts = [np.zeros((each.size, 2 * WEEKS), np.int64) for each in drugs]
    observed = np.zeros((len(pairs), 2 * WEEKS))
    for split in population.splits() if pairs else ():
        eras = split.drugs.where(np.isin(split.drugs.concept, np.concatenate(drugs)))
        user = eras.person()
        for at, condition in enumerate(conditions):
            eligible = time_at_risk.eligible(split, job.settings, indications[drugs[at][0]])
            cases = _cases(split, condition, eligible)
            observed[at] += _weeks_observed(cases)
            for row, drug in enumerate(drugs[at]):
                own = eras.concept == drug
                starts[at][row] += _weekly_starts(cases, user[own], eras.start[own])
    return [
        Exhibit(*pair, charts=[_density_chart(ids[at], starts[at], observed[at])])
        for at, pair in enumerate(pairs)
    ]


class _Cases(NamedTuple):
    person: Array  # ascending
    onset: Array
    first: Array  # of the observation period, in days from the onset
    last: Array


def _cases(split: Split, condition: int, eligible: Spans) -> _Cases:
    rows = slice(*split.onsets.offsets[condition : condition + 2])
    person, onset = split.onsets.person[rows], split.onsets.day[rows]
    is_case = time_at_risk.contain(eligible, person, onset) >= 0
    person, onset = person[is_case], onset[is_case]
    period = time_at_risk.contain(split.periods, person, onset)
    return _Cases(
        person, onset, split.periods.start[period] - onset, split.periods.end[period] - onset
    )


def _weeks_observed(cases: _Cases) -> Array:
    days = np.arange(-7 * WEEKS, 7 * WEEKS)
    come = np.searchsorted(np.sort(cases.first), days, side="right")
    gone = np.searchsorted(np.sort(cases.last), days)
    return np.asarray((come - gone).reshape(-1, 7).sum(axis=1) / 7)


def _weekly_starts(cases: _Cases, user: Array, start: Array) -> Array:
    is_case = np.isin(user, cases.person)
    case = np.searchsorted(cases.person, user[is_case])
    day = start[is_case] - cases.onset[case]
    week = day[(cases.first[case] <= day) & (day <= cases.last[case])] // 7 + WEEKS
    return np.bincount(week[(week >= 0) & (week < 2 * WEEKS)], minlength=2 * WEEKS)


def _density_chart(ids: list[int], starts: Array, observed: Array) -> Chart:
    weeks = observed.tolist()
    series = [
        Series(
            f"{'Comparator' if row else 'Drug'} {id}",
            [1000 * n / weeks[at] if weeks[at] else None for at, n in enumerate(counts)],
            counts=counts,
        )
        for row, (id, counts) in enumerate(zip(ids, starts.tolist(), strict=True))
    ]
    return Chart(
        "Prescriptions around the outcome",
        "Weeks from the onset",
        "Eras begun per 1,000 cases",
        [float(week) for week in range(-WEEKS, WEEKS)],
        series,
        "Week 0 begins on the day of onset. A rise before it that a comparator shares points to the"
        " indication, not the drug. A peak or a dip after it means that the outcome changes"
        " prescribing, which biases the case series and sequence symmetry.",
        mark_x=0.0,
    )
