"""A claims-like database of many drugs and conditions, with a few planted effects.

The planted rate ratios hold from the start to the end of a drug era; every other pair is null.
With frailty, sicker persons take more drugs and have more conditions, which biases any
between-person design upward, as real claims do.

This is the benchmark's workload: changing a rate, or the order of the draws, changes its figures.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import polars as pl

from surveil.simulation.tables import (
    CONDITION_BASE,
    DRUG_BASE,
    FEMALE,
    FIRST_DAY,
    LAST_DAY,
    MALE,
    Array,
    Simulated,
    draw_days,
    era_table,
    period_table,
    person_table,
    visit_table,
)

PERSISTENCE = 30
PERSONS_PER_PART = 1_000_000
PLANTED_RATIOS = (1.5, 2.0, 4.0) * 4


class Rows(NamedTuple):
    person: Array
    concept: Array
    start: Array
    end: Array


def claims(
    persons: int, drugs: int, conditions: int, seed: int, frailty: bool, visits: bool
) -> Iterator[Simulated]:
    """In parts of at most a million persons."""
    rng = np.random.default_rng(seed)
    for done in range(0, persons, PERSONS_PER_PART):
        size = min(PERSONS_PER_PART, persons - done)
        part = _part(rng, done * 10, size, drugs, conditions, frailty, visits)
        for name in part.tables.keys() - {"person"}:
            part.tables[name] = part.tables[name].with_columns(pl.col(f"{name}_id") + done * 1000)
        yield part


def _part(
    rng: np.random.Generator,
    first_id: int,
    persons: int,
    drugs: int,
    conditions: int,
    frailty: bool,
    visits: bool,
) -> Simulated:
    ids = first_id + np.cumsum(rng.integers(1, 9, persons))
    born = rng.triangular(1925, 1965, 2007, persons).astype(int)
    sick = np.exp((1965 - born) / 45) * (rng.gamma(2, 0.5, persons) if frailty else 1)
    takes = sick * (1 if frailty else rng.gamma(2, 0.5, persons))
    who, start, end = _periods(rng, persons)
    taken = _drug_eras(rng, who, start, end, takes, drugs)
    planted = [(n, conditions // 2 + n, ratio) for n, ratio in enumerate(PLANTED_RATIOS)]
    planted = planted[: min(drugs, conditions // 2)]
    had = _condition_eras(rng, who, start, end, sick, conditions, taken, planted)
    tables = {
        "drug_era": era_table("drug", ids[taken.person], taken.concept + DRUG_BASE, *taken[2:]),
        "condition_era": era_table(
            "condition", ids[had.person], had.concept + CONDITION_BASE, *had[2:]
        ),
        "person": person_table(ids, np.where(rng.random(persons) < 0.5, MALE, FEMALE), born),
        "observation_period": period_table(ids[who], start, end),
    }
    if visits:
        at, day = draw_days(rng, start, end, 3.0 / 365 * sick[who])
        tables["visit_occurrence"] = visit_table(ids[who[at]], day)
    return Simulated(tables, [(DRUG_BASE + d, CONDITION_BASE + c, r) for d, c, r in planted])


def _zipf(size: int) -> Array:
    weights = 1 / (np.arange(size) + 10.0)
    return np.asarray(weights / weights.sum())


def _periods(rng: np.random.Generator, persons: int) -> tuple[Array, Array, Array]:
    start = rng.integers(FIRST_DAY - 700, LAST_DAY - 60, persons).clip(FIRST_DAY)
    end = (start + 60 + rng.exponential(1800, persons).astype(int)).clip(max=LAST_DAY)
    again = np.flatnonzero((rng.random(persons) < 0.2) & (end < LAST_DAY - 500))
    return_start = end[again] + rng.integers(60, 400, again.size)
    return_end = (return_start + 60 + rng.exponential(900, again.size).astype(int)).clip(
        max=LAST_DAY
    )
    return np.r_[np.arange(persons), again], np.r_[start, return_start], np.r_[end, return_end]


def _drug_eras(
    rng: np.random.Generator, who: Array, start: Array, end: Array, takes: Array, drugs: int
) -> Rows:
    at, day = draw_days(rng, start, end, 3.0 / 365 * takes[who])
    drug = rng.choice(drugs, at.size, p=_zipf(drugs))
    refills = rng.geometric(0.6, at.size)
    at, day, drug = (np.repeat(column, refills) for column in (at, day, drug))
    day = start[at] + (day - start[at] + rng.integers(0, 900, at.size)) % (end - start + 1)[at]
    until = np.minimum(day + rng.lognormal(3.4, 1.0, at.size).astype(int), end[at])
    return _merge(Rows(who[at], drug, day, until))


def _condition_eras(
    rng: np.random.Generator,
    who: Array,
    start: Array,
    end: Array,
    sick: Array,
    conditions: int,
    taken: Rows,
    planted: list[tuple[int, int, float]],
) -> Rows:
    rate = 4.5 / 365 * _zipf(conditions)
    at, day = draw_days(rng, start, end, rate.sum() * sick[who])
    events = [(who[at], rng.choice(conditions, at.size, p=_zipf(conditions)), day)]
    for drug, condition, ratio in planted:
        eras = Rows(*(column[taken.concept == drug] for column in taken))
        extra = (ratio - 1) * rate[condition] * sick[eras.person]
        at, day = draw_days(rng, eras.start, eras.end, extra)
        events.append((eras.person[at], np.full(at.size, condition), day))
    person, concept, day = (np.concatenate(column) for column in zip(*events, strict=True))
    return _merge(Rows(person, concept, day, day))


def _merge(rows: Rows) -> Rows:
    ordered = pl.DataFrame(rows._asdict()).cast(pl.Int32).sort("person", "concept", "start")
    person, concept, start, end = (column.to_numpy() for column in ordered)
    if not person.size:
        return Rows(person, concept, start, end)
    new = np.r_[True, (person[1:] != person[:-1]) | (concept[1:] != concept[:-1])]
    apart = np.cumsum(new) * 100_000  # lays each person's concept on a stretch of days of its own
    reach = np.maximum.accumulate(apart + end)
    first = np.flatnonzero(np.r_[True, (apart + start)[1:] > reach[:-1] + PERSISTENCE])
    return Rows(person[first], concept[first], start[first], np.maximum.reduceat(end, first))
