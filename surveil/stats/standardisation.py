"""Risks from a pooled logistic model, averaged over a population's baseline covariates."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from surveil.stats.estimates import Array


class Standardised(NamedTuple):
    risks: Array  # (periods): of the outcome by the end of each
    gradient: Array  # (terms): of the last risk, by the coefficients


def standardise(persons: Iterable[Array], times: Array, coefficients: Array) -> Standardised:
    """A person's terms in a period are the sum of their column and the period's.

    `persons` are batches of (terms, persons), and `times` is (terms, periods).
    """
    survival, gradient, count = np.zeros(times.shape[1]), np.zeros(coefficients.size), 0
    for terms in persons:
        odds = np.exp(np.minimum((coefficients @ times)[:, None] + coefficients @ terms, 700))
        spared = 1 / (1 + odds)
        alive = np.cumprod(spared, axis=0)
        pull = odds * spared * alive[-1]
        gradient += terms @ pull.sum(axis=0) + times @ pull.sum(axis=1)
        survival, count = survival + alive.sum(axis=1), count + terms.shape[1]
    return Standardised(1 - survival / count, gradient / count)
