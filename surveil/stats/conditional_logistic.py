"""Conditional logistic regression on matched sets that each hold one case."""

from typing import NamedTuple

import numpy as np

from surveil.stats.estimates import Array, Estimates, Status, with_wald_interval
from surveil.stats.tails import binomial_tail_p

MOST_STEPS = 100
SETTLED = 1e-8  # the most that a last step may change anybody's log odds
FLAT = 1e-11  # a promised gain in log likelihood that counts as none
SINGULAR = 1e-10  # the least eigenvalue of the information, scaled to a diagonal of ones


class SetClasses(NamedTuple):
    """Pair p has classes offsets[p] to offsets[p + 1] - 1. Unexposed sets may be left out."""

    offsets: Array  # (pairs + 1)
    size: Array  # subjects in each such set, the case among them
    exposed: Array  # how many of those are exposed
    sets: Array  # how many such sets there are


class Fit(NamedTuple):
    """NaN throughout unless the status is OK."""

    coefficients: Array
    covariance: Array
    status: Status


def fit_classes(classes: SetClasses, exposed_cases: Array) -> Estimates:
    """The odds ratio of one exposure, for many pairs at once.

    `exposed_cases` (pairs) counts the sets in `classes` whose case is exposed. The p-value is that
    of the score test, from a binomial tail.
    """
    from surveil.stats.conditional_logistic_kernels import solve_classes

    whole = (np.ascontiguousarray(each, np.int64) for each in (*classes, exposed_cases))
    ratio, information, observed, mean, variance, exposed = solve_classes(*whole)
    status = exposure_status(exposed_cases, exposed - exposed_cases, ratio)
    with np.errstate(divide="ignore"):
        se = 1 / np.sqrt(information)
    return with_wald_interval(ratio, se, binomial_tail_p(observed, mean, variance), status)


def exposure_status(exposed_cases: Array, exposed_controls: Array, ratio: Array) -> Array:
    """`ratio` is NaN where no set holds both the exposed and the unexposed."""
    reasons = {
        Status.NO_EXPOSED_SUBJECTS: exposed_cases + exposed_controls == 0,
        Status.NO_EXPOSED_CASES: exposed_cases == 0,
        Status.NO_EXPOSED_CONTROLS: exposed_controls == 0,
        Status.NO_CONTRAST: np.isnan(ratio),
        Status.SEPARATION: (ratio == 0) | np.isinf(ratio),
    }
    return np.select(list(reasons.values()), list(reasons), Status.OK)


def fit_sets(
    design: Array, offsets: Array, weights: Array | None = None, start: Array | None = None
) -> Fit:
    """Set s is rows offsets[s] to offsets[s + 1] - 1 of `design`, with its case first.

    `weights` (sets) say how many times each set counts. `start` is a guess at the coefficients.
    """
    from surveil.stats.conditional_logistic_kernels import largest_change, likelihood

    design = np.ascontiguousarray(design, np.float64)
    offsets = np.ascontiguousarray(offsets, np.int64)
    weights = np.ones(offsets.size - 1) if weights is None else np.array(weights, np.float64)
    coefficients = np.zeros(design.shape[1]) if start is None else np.array(start, np.float64)
    height, score, information = likelihood(design, offsets, weights, coefficients)
    if not np.all(information.diagonal() > 0):
        return _failed(design, Status.CONSTANT_COVARIATE)
    if _is_singular(information):
        return _failed(design, Status.COLLINEAR)
    for steps in range(1, MOST_STEPS):
        covariance = np.linalg.inv(information)
        step = covariance @ score
        change = largest_change(design, offsets, weights, step)
        if change < SETTLED:
            return Fit(coefficients + step, covariance, Status.OK)
        # Where there is no maximum, Newton's step changes some log odds by 1 or more for ever.
        if change > 0.5 and step @ score < FLAT:
            return _failed(design, Status.SEPARATION)
        step *= min(1, 5 * steps / change)  # a leap could land where the likelihood is flat
        while True:
            higher, score, information = likelihood(design, offsets, weights, coefficients + step)
            # A short step always climbs, though rounding may hide that.
            if change < 0.1 or higher >= height - FLAT:
                break
            step, change = step / 2, change / 2
        coefficients, height = coefficients + step, higher
        if _is_singular(information):
            return _failed(design, Status.SEPARATION)
    return _failed(design, Status.NOT_CONVERGED)


def _is_singular(information: Array) -> bool:
    scale = np.sqrt(information.diagonal())
    if not np.all(scale > 0):
        return True
    return bool(np.linalg.eigvalsh(information / np.outer(scale, scale))[0] < SINGULAR)


def _failed(design: Array, status: Status) -> Fit:
    terms = design.shape[1]
    return Fit(np.full(terms, np.nan), np.full((terms, terms), np.nan), status)
