"""Maxima and profile intervals of concave log-likelihoods, for many models side by side.

A vanishing ridge gives every model a finite maximum. A term that is collinear, or that runs off
to infinity, then shows itself by a huge variance and leaves the other terms at their limits.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from surveil.stats.estimates import Z_95, Array

RIDGE = 1e-9
LARGEST_VARIANCE = 500.0**2
MOST_STEPS = 100


class Surface(NamedTuple):
    value: Array  # (models)
    gradient: Array  # (models, terms)
    information: Array  # (models, terms, terms)


# Takes which models are wanted, and their coefficients (models, terms).
Likelihood = Callable[[Array, Array], Surface]


class Fit(NamedTuple):
    coefficients: Array  # (models, terms)
    # (models, terms, terms). A held term has on the diagonal its information net of the free ones.
    covariance: Array
    value: Array
    gradient: Array
    free: Array  # bool (models, terms)
    converged: Array

    def standard_errors(self) -> Array:
        """NaN for a term without a finite estimate."""
        variance = np.diagonal(self.covariance, axis1=1, axis2=2)
        finite = (
            self.free & self.converged[:, None] & (variance > 0) & (variance < LARGEST_VARIANCE)
        )
        return np.asarray(np.sqrt(np.where(finite, variance, np.nan)))


def maximise(likelihood: Likelihood, start: Array, free: Array) -> Fit:
    """Newton's method with step halving. Terms that are not `free` stay at their `start`."""
    from surveil.stats.profile_likelihood_kernels import climb

    count, terms = start.shape
    fit = Fit(
        start.copy(),
        np.zeros((count, terms, terms)),
        np.full(count, -np.inf),
        np.zeros((count, terms)),
        free.copy(),
        np.zeros(count, np.bool_),
    )
    models, step = np.arange(count), np.zeros((count, terms))
    for _ in range(MOST_STEPS):
        if not models.size:
            break
        models = climb(fit, step, models, likelihood(models, fit.coefficients.take(models, axis=0)))
    return fit


def profile_limit(
    likelihood: Likelihood, fit: Fit, term: int, side: int, start: Array, wanted: Array
) -> Array:
    """Where the profile has fallen to its 95% bound, below (`side` -1) or above (1); else NaN.

    Each step goes to the Wald limit of the local quadratic (Venzon and Moolgavkar).
    """
    from surveil.stats.profile_likelihood_kernels import approach

    coefficients, free = start.copy(), fit.free.copy()
    free[:, term] = True
    target = fit.value - Z_95**2 / 2
    limit = np.full(wanted.size, np.nan)
    models = np.flatnonzero(wanted)
    for done in range(MOST_STEPS):
        if not models.size:
            break
        surface = likelihood(models, coefficients.take(models, axis=0))
        longest = 3 / (1 + done / 8)  # shrinks, so that steps cannot cycle
        models = approach(coefficients, free, limit, models, surface, target, term, side, longest)
    return limit


def wald_point(fit: Fit, term: int, side: int) -> Array:
    """The coefficients at a term's Wald limit, or short of it when that is far."""
    variance = np.maximum(fit.covariance[:, term, term, None], RIDGE)
    step = side * Z_95 * fit.free * fit.covariance[:, term] / np.sqrt(variance)
    return np.asarray(
        fit.coefficients + step / np.maximum(np.abs(step).max(axis=1) / 3, 1)[:, None]
    )
