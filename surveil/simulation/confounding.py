"""Confounding by indication."""

import numpy as np

from surveil.simulation.tables import (
    CONDITION_BASE,
    DRUG_BASE,
    FEMALE,
    FIRST_DAY,
    LAST_DAY,
    MALE,
    Simulated,
    draw_days,
    era_table,
    period_table,
    person_table,
)

DRUG, INDICATION = DRUG_BASE, CONDITION_BASE
RATIOS = {CONDITION_BASE + 1000: 1.0, CONDITION_BASE + 1001: 2.0}
OUTCOMES_PER_DAY = 0.002 / 365


def indication(persons: int, seed: int) -> Simulated:
    """A lasting illness makes two outcomes six times as likely, and only the ill take the drug.

    The drug does nothing to one outcome, and doubles the other.
    """
    rng = np.random.default_rng(seed)
    ids = np.arange(1, persons + 1)
    start, end = np.full(persons, FIRST_DAY), np.full(persons, LAST_DAY)
    ill = np.flatnonzero(rng.random(persons) < 0.3)
    onset = rng.integers(FIRST_DAY, LAST_DAY - 1000, ill.size)
    begins = onset + rng.integers(0, 1000, ill.size)
    stops = np.minimum(begins + rng.integers(200, 2000, ill.size), LAST_DAY)

    events = [(ids[ill], np.full(ill.size, INDICATION), onset)]
    for outcome, ratio in RATIOS.items():
        for who, first, last, rate in (
            (ids, start, end, 1),
            (ids[ill], onset, end[ill], 5),
            (ids[ill], begins, stops, 6 * (ratio - 1)),
        ):
            at, day = draw_days(rng, first, last, rate * OUTCOMES_PER_DAY)
            events.append((who[at], np.full(at.size, outcome), day))
    who, condition, day = (np.concatenate(column) for column in zip(*events, strict=True))
    sex, born = rng.choice([MALE, FEMALE], persons), rng.integers(1940, 1980, persons)
    tables = {
        "person": person_table(ids, sex, born),
        "observation_period": period_table(ids, start, end),
        "drug_era": era_table("drug", ids[ill], DRUG, begins, stops),
        "condition_era": era_table("condition", who, condition, day, day),
    }
    return Simulated(tables, [(DRUG, outcome, ratio) for outcome, ratio in RATIOS.items()])
