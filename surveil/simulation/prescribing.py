"""Two harmless drugs, prescribed in ways that mislead a self-controlled design."""

import numpy as np
import polars as pl

from surveil.simulation.tables import (
    CONDITION_BASE,
    DRUG_BASE,
    FEMALE,
    LAST_DAY,
    MALE,
    Array,
    Simulated,
    draw_days,
    era_table,
    period_table,
    person_table,
)

DRUG, COMPARATOR = DRUG_BASE, DRUG_BASE + 1
INFECTION, OUTCOME = CONDITION_BASE, CONDITION_BASE + 1000

YEAR = 365
COURSE_DAYS = 7
OUTCOMES_A_DAY = 0.05 / YEAR
INFECTED_DAYS, INFECTION_RATIO = 28, 3.0
GROWTH_A_DAY = np.log(3) / YEAR


def transient_indication(persons: int, seed: int) -> Simulated:
    """An infection triples the outcome's rate for the next 28 days, as in Hallas's example.

    It is treated on its first day, three times in five with the drug and otherwise with the
    comparator.
    """
    rng = np.random.default_rng(seed)
    start, end = _observed(persons, years=4)
    infected, day = draw_days(rng, start, end, 0.4 / YEAR)
    drug = np.where(rng.random(day.size) < 0.6, DRUG, COMPARATOR)
    recovered = np.minimum(day + INFECTED_DAYS, LAST_DAY)
    ill, onset = draw_days(rng, start, end, OUTCOMES_A_DAY)
    cause, caused = draw_days(rng, day + 1, recovered, (INFECTION_RATIO - 1) * OUTCOMES_A_DAY)
    outcome = np.r_[onset, caused]
    conditions = era_table(
        "condition",
        np.r_[infected, ill, infected[cause]] + 1,
        np.repeat([INFECTION, OUTCOME], [day.size, outcome.size]),
        np.r_[day, outcome],
        np.r_[recovered, outcome],
    )
    return _database(rng, start, end, _courses(infected, drug, day), conditions)


def exposure_trend(persons: int, seed: int) -> Simulated:
    """Use of the drug triples each year, while that of the comparator falls as fast."""
    rng = np.random.default_rng(seed)
    start, end = _observed(persons, years=3)
    user, day = draw_days(rng, start, end, 4 / YEAR)
    drug = np.where(rng.random(day.size) < 0.5, DRUG, COMPARATOR)
    from_peak = np.where(drug == DRUG, end[user] - day, day - start[user])
    taken = rng.random(day.size) < np.exp(-GROWTH_A_DAY * from_peak)
    ill, onset = draw_days(rng, start, end, OUTCOMES_A_DAY)
    conditions = era_table("condition", ill + 1, OUTCOME, onset, onset)
    return _database(rng, start, end, _courses(user[taken], drug[taken], day[taken]), conditions)


def _observed(persons: int, years: int) -> tuple[Array, Array]:
    return np.full(persons, LAST_DAY - years * YEAR + 1), np.full(persons, LAST_DAY)


def _courses(person: Array, drug: Array, day: Array) -> pl.DataFrame:
    return era_table("drug", person + 1, drug, day, np.minimum(day + COURSE_DAYS - 1, LAST_DAY))


def _database(
    rng: np.random.Generator,
    start: Array,
    end: Array,
    drugs: pl.DataFrame,
    conditions: pl.DataFrame,
) -> Simulated:
    ids = np.arange(1, start.size + 1)
    sex, born = rng.choice([MALE, FEMALE], ids.size), rng.integers(1940, 1990, ids.size)
    tables = {
        "person": person_table(ids, sex, born),
        "observation_period": period_table(ids, start, end),
        "drug_era": drugs,
        "condition_era": conditions,
    }
    return Simulated(tables, [(DRUG, OUTCOME, 1.0), (COMPARATOR, OUTCOME, 1.0)])
