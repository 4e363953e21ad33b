"""Four ways in which time biases a case series.

Each has one drug, which doubles the rate of one condition from the start to the end of an era.
"""

from collections.abc import Callable

import numpy as np

from surveil.simulation.tables import (
    CONDITION_BASE,
    DRUG_BASE,
    FEMALE,
    FIRST_DAY,
    LAST_DAY,
    MALE,
    Array,
    Simulated,
    dates,
    draw_days,
    era_table,
    period_table,
    person_table,
)

DRUG, CONDITION, RATIO = DRUG_BASE, CONDITION_BASE + 1000, 2.0
YEAR = 365.25
ERA_DAYS, PERSISTENCE = 28, 30

# How much of its peak rate a person has on a day, from the day and the day of birth.
Shape = Callable[[Array, Array], Array]


def age(persons: int, seed: int) -> Simulated:
    """Children, whose prescriptions and outcomes both grow rarer with age."""
    return _children(persons, seed, lambda day, born: np.exp(-(day - born) / YEAR / 1.5))


def season(persons: int, seed: int) -> Simulated:
    """Prescriptions and outcomes both peak in mid-January."""
    return _children(
        persons, seed, lambda day, _: np.exp(np.cos(2 * np.pi * (day - 14) / YEAR) - 1)
    )


def calendar(persons: int, seed: int) -> Simulated:
    """Prescriptions and outcomes both surge for a few years round 2014."""
    middle = (FIRST_DAY + LAST_DAY) / 2
    return _children(
        persons, seed, lambda day, _: 0.1 + 0.9 * np.exp(-(((day - middle) / 700) ** 2))
    )


def censoring(persons: int, seed: int) -> Simulated:
    """An outcome that kills half its cases within months, and a drug that is taken for life."""
    rng = np.random.default_rng(seed)
    start = rng.integers(FIRST_DAY, FIRST_DAY + 1500, persons)
    born = start - rng.integers(int(35 * YEAR), int(55 * YEAR), persons)
    begins = rng.integers(start, LAST_DAY + 1500)
    rate, wait = 0.004 / YEAR, rng.exponential(1, persons)
    before = rate * (begins - start)
    onset = np.where(wait < before, start + wait / rate, begins + (wait - before) / (RATIO * rate))
    onset = onset.astype(int)
    scale, shape = 88 * YEAR, 9
    lifetime = scale * (((start - born) / scale) ** shape + rng.exponential(1, persons)) ** (
        1 / shape
    )
    end = np.minimum(born + np.ceil(lifetime).astype(int), LAST_DAY)
    case = np.flatnonzero(onset <= end)
    fatal = case[rng.random(case.size) < 0.5]
    end[fatal] = np.minimum(onset[fatal] + rng.exponential(60, fatal.size).astype(int), LAST_DAY)
    user = np.flatnonzero(begins <= end)
    return _tables(rng, born, start, end, (user, begins[user], end[user]), (case, onset[case]))


def _children(persons: int, seed: int, shape: Shape) -> Simulated:
    rng = np.random.default_rng(seed)
    born = rng.integers(FIRST_DAY, LAST_DAY - int(2 * YEAR), persons)
    end = np.minimum(born + int(6 * YEAR), LAST_DAY)

    def draw(person: Array, first: Array, last: Array, per_year: float) -> tuple[Array, Array]:
        at, day = draw_days(rng, first, last, per_year / YEAR)
        kept = rng.random(at.size) < shape(day, born[person[at]])
        return person[at[kept]], day[kept]

    everyone = np.arange(persons)
    user, begins = draw(everyone, born, end, 2.0)
    order = np.lexsort((begins, user))
    user, begins = user[order], begins[order]
    # Eras that a persistence window would merge are left out, so that the truth holds under any.
    apart = (np.diff(user, prepend=-1) > 0) | (np.diff(begins, prepend=0) > ERA_DAYS + PERSISTENCE)
    user, begins = user[apart], begins[apart]
    eras = user, begins, np.minimum(begins + ERA_DAYS - 1, end[user])
    usual, extra = draw(everyone, born, end, 0.1), draw(*eras, 0.1 * (RATIO - 1))
    events = np.append(usual[0], extra[0]), np.append(usual[1], extra[1])
    return _tables(rng, born, born, end, eras, events)


def _tables(
    rng: np.random.Generator,
    born: Array,
    start: Array,
    end: Array,
    eras: tuple[Array, Array, Array],
    events: tuple[Array, Array],
) -> Simulated:
    ids, birth = np.arange(1, born.size + 1), dates(born).dt
    persons = person_table(ids, rng.choice([MALE, FEMALE], ids.size), birth.year().to_numpy())
    tables = {
        "person": persons.with_columns(month_of_birth=birth.month(), day_of_birth=birth.day()),
        "observation_period": period_table(ids, start, end),
        "drug_era": era_table("drug", ids[eras[0]], DRUG, *eras[1:]),
        "condition_era": era_table("condition", ids[events[0]], CONDITION, events[1], events[1]),
    }
    return Simulated(tables, [(DRUG, CONDITION, RATIO)])
