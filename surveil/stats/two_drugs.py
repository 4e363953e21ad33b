"""Conditional logistic regression on windows that hold neither of two drugs, one, or both.

A term that has no finite estimate, such as that for the few windows with both drugs, must not cost
the others theirs. So it is left to run off until the likelihood is flat, and a contrast has an
estimate when it does not lean on a flat direction.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from surveil.stats.estimates import Array, Estimates, Status
from surveil.stats.ratios import contrast

NEITHER, DRUG, COMPARATOR, BOTH = range(4)

DAMPING = 1e-9  # added to the information, so that a flat direction has a variance of 1e9
FLAT_VARIANCE = 1e6
LONGEST_STEP = 1.5  # in any log odds ratio; up to 1.79, a Newton step cannot lower the likelihood
LEAST_GAIN = 1e-10
MOST_STEPS = 200


class Patterns(NamedTuple):
    windows: Array  # (patterns, 4): how many windows are in each state, with the focal one
    focal: Array  # (patterns): the state of the focal window


class Fits(NamedTuple):
    coefficients: Array  # (fits, terms)
    covariance: Array  # (fits, terms, terms)
    sandwich: Array
    informed: Array  # (fits, terms, terms): the information at no effect
    converged: Array

    def estimate(self, weights: Sequence[float], robust: bool) -> Estimates:
        """Of exp(weights . coefficients). `robust` takes the larger of the two variances."""
        vector = np.array(weights, float)
        model, sandwich, at_first = (
            (each * np.outer(vector, vector)).sum(axis=(1, 2))
            for each in (self.covariance, self.sandwich, _invert(self.informed))
        )
        reasons = {
            Status.NO_CONTRAST: at_first > FLAT_VARIANCE,
            Status.NOT_CONVERGED: ~self.converged,
            Status.SEPARATION: model > FLAT_VARIANCE,
        }
        status = np.select(list(reasons.values()), list(reasons), Status.OK)
        wider = (robust & (sandwich > model))[:, None, None]
        covariance = np.where(wider, self.sandwich, self.covariance)
        return contrast(self.coefficients, covariance, vector, status)


def fit_two_drugs(counts: Array, patterns: Patterns, design: Array) -> Fits:
    """`counts` of subjects is (fits, patterns), and `design` is (4 states, terms)."""
    coefficients = np.zeros((len(counts), design.shape[1]))
    score, informed, spread = _derivatives(counts, patterns, design, coefficients)
    information, moving = informed.copy(), np.arange(len(counts))
    for _ in range(MOST_STEPS):
        step = (_invert(information[moving]) * score[:, None]).sum(axis=2)
        length = np.ptp((step[:, None] * design).sum(axis=2), axis=1, keepdims=True)
        coefficients[moving] += step / np.maximum(length / LONGEST_STEP, 1)
        gaining = (step * score).sum(axis=1) > LEAST_GAIN
        score, information[moving], spread[moving] = _derivatives(
            counts[moving], patterns, design, coefficients[moving]
        )
        moving, score = moving[gaining], score[gaining]
        if not moving.size:
            break
    covariance = _invert(information)
    converged = ~np.isin(np.arange(len(counts)), moving)
    return Fits(coefficients, covariance, covariance @ spread @ covariance, informed, converged)


def _derivatives(
    counts: Array, patterns: Patterns, design: Array, coefficients: Array
) -> tuple[Array, Array, Array]:
    """Each fit's score, its information, and the sum of squares of its subjects' scores."""
    fit, pattern = np.nonzero(counts)
    log_odds = (coefficients[:, None] * design).sum(axis=2)
    chance = patterns.windows[pattern] * np.exp(log_odds - log_odds.max(axis=1)[:, None])[fit]
    chance /= chance.sum(axis=1, keepdims=True)
    centred = design - np.einsum("rs,st->rt", chance, design)[:, None]
    score = centred[np.arange(fit.size), patterns.focal[pattern]]
    information = (centred * chance[:, :, None]).transpose(0, 2, 1) @ centred
    subjects = counts[fit, pattern]

    def total(rows: Array) -> Array:
        sums = np.zeros((len(counts), *rows.shape[1:]))
        for term in np.ndindex(*rows.shape[1:]):
            sums[:, *term] = np.bincount(fit, subjects * rows[:, *term], len(counts))
        return sums

    return total(score), total(information), total(score[:, :, None] * score[:, None])


def _invert(information: Array) -> Array:
    return np.linalg.inv(information + DAMPING * np.eye(information.shape[-1]))
