"""A cohort like that of Dickerman and others (2020), in which the drug does nothing.

Spells of illness raise the risk of the outcome. The ill seldom start the drug and often stop it, so
those who keep to it are healthier than those who keep off it, in a way that baseline cannot show.
"""

from typing import NamedTuple

import numpy as np
import polars as pl

from surveil.simulation.tables import (
    CONDITION_BASE,
    DRUG_BASE,
    FEMALE,
    MALE,
    Array,
    Simulated,
    dates,
    era_table,
    period_table,
    person_table,
    visit_table,
)

DRUG, OUTCOME = DRUG_BASE, CONDITION_BASE + 1000
ILLNESS, MYOPATHY = CONDITION_BASE + 1, CONDITION_BASE + 2
LDL = 3028437
FIRST_TEST, MONTHS = 12, 88  # months of observation, counted from 0
MONTH_STARTS = np.arange("2008-01", "2020-02", dtype="M8[M]").astype("M8[D]").astype(np.int64)


class History(NamedTuple):
    """Each is (months, persons)."""

    observed: Array
    treated: Array
    ill: Array
    myopathy: Array  # its onset
    outcome: Array  # its onset
    dies: Array
    ldl: Array  # NaN in a month without a test


def time_varying_confounding(persons: int, seed: int) -> Simulated:
    rng = np.random.default_rng(seed)
    ids, age = np.arange(1, persons + 1), rng.integers(40, 80, persons)
    entry = rng.integers(0, MONTH_STARTS.size - MONTHS, persons)
    history = _live(rng, (age - 60) / 10)
    months = history.observed.sum(axis=0)

    def days(flag: Array, day: int) -> tuple[Array, Array]:
        person, month = np.nonzero(flag.T)
        return ids[person], MONTH_STARTS[entry[person] + month] + day - 1

    def spells(flag: Array, first_day: int, last_day: int) -> tuple[Array, Array, Array]:
        around = np.pad(flag, ((1, 1), (0, 0)))
        return *days(flag & ~around[:-2], first_day), days(flag & ~around[2:], last_day)[1]

    # A last prescription runs out in the month before treatment ends with its 30 days of grace.
    users, started, ended = spells(history.treated, 10, -15)
    conditions = [
        era_table("condition", who, concept, start, end)
        for concept, (who, start, end) in {
            ILLNESS: spells(history.ill, 1, 31),
            MYOPATHY: spells(history.myopathy, 2, 2),
            OUTCOME: spells(history.outcome, 15, 15),
        }.items()
    ]
    tested, (dead, death_day) = ~np.isnan(history.ldl), days(history.dies, 28)
    patients, test_day = days(tested, 3)
    last_day = MONTH_STARTS[entry + months] - 1
    last_day[dead - 1] = death_day
    tables = {
        "person": person_table(ids, rng.choice([MALE, FEMALE], persons), 2008 + entry // 12 - age),
        "observation_period": period_table(ids, MONTH_STARTS[entry], last_day),
        "drug_era": era_table("drug", users, DRUG, started, np.maximum(ended, started)),
        "condition_era": pl.concat(conditions).with_columns(condition_era_id=pl.row_index() + 1),
        "visit_occurrence": visit_table(patients, test_day),
        "death": pl.DataFrame({"person_id": dead, "death_date": dates(death_day)}),
        "measurement": pl.DataFrame(
            {
                "measurement_id": np.arange(1, patients.size + 1),
                "person_id": patients,
                "measurement_concept_id": np.full(patients.size, LDL),
                "measurement_date": dates(test_day),
                "value_as_number": history.ldl.T[tested.T],
            }
        ),
    }
    return Simulated(tables, [(DRUG, OUTCOME, 1.0)])


def _live(rng: np.random.Generator, age: Array) -> History:
    """`age` is in decades from 60. Each month's outcome follows the health of the month before."""
    persons = age.size
    flags = np.zeros((6, MONTHS, persons), np.bool_)
    history = History._make([*flags, np.full((MONTHS, persons), np.nan, np.float32)])
    usual_ldl, ldl = rng.normal(3.4, 0.6, persons), np.full(persons, 3.4)
    observed, treated = np.ones(persons, np.bool_), rng.random(persons) < 0.08
    ill, myopathy, diagnosed, started, recovered = np.zeros((5, persons), np.bool_)

    def happens(log_odds: Array | float) -> Array:
        return np.asarray(rng.random(persons) * (1 + np.exp(-log_odds)) < 1)

    for month in range(MONTHS):
        outcome = ~diagnosed & happens(-6.7 + 0.3 * age + 2.5 * ill + 0.2 * (usual_ldl - 3.4))
        diagnosed = diagnosed | outcome
        # Spells of illness less than two months apart would be read as one era.
        was_ill, ill = ill, np.where(ill, ~happens(-2.2), ~recovered & happens(-3.7 + 0.2 * age))
        recovered = was_ill & ~ill
        aches = ~myopathy & happens(-7.5 + 0.7 * treated)
        myopathy = myopathy | aches
        tested = (month == FIRST_TEST) | ((month > FIRST_TEST) & happens(-2.4))
        result = usual_ldl - 1.0 * treated + rng.normal(0, 0.3, persons)
        ldl = np.where(tested, result.round(1), ldl)

        wish = 0.2 * age + 0.5 * (ldl - 3.4) + 2 * (ldl >= 5) - 2 * ill - 3 * myopathy
        starts = (
            ~treated & (month >= FIRST_TEST) & happens(wish + (-0.4 if month == FIRST_TEST else -5))
        )
        stops = ~started & happens(-5.5 + 2.8 * ill + 3 * myopathy)
        treated, started = (treated & ~stops) | starts, starts
        dies = happens(-7.5 + 0.6 * age + 3.5 * diagnosed)
        for record, now in zip(flags, (observed, treated, ill, aches, outcome, dies), strict=True):
            record[month] = now & observed
        history.ldl[month] = np.where(tested & observed, ldl, np.nan)
        observed = observed & ~dies & ~happens(np.full(persons, -6.0))
    return history
