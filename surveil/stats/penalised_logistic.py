"""The posterior mode of a sparse logistic regression with a free intercept in each stratum.

Newton's method, without ever forming the information. The intercepts are taken out of each step
by centring within strata, so that their number does not matter.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack
from scipy.sparse import csc_array

from surveil.stats.estimates import Array

MOST_STEPS = 200
SETTLED = 1e-6  # the most that a last step may change a coefficient or anybody's log odds
MOST_DIRECTIONS = 500
RIDGE = 1e-9  # keeps a step finite where terms are collinear and the prior has no curvature


class Prior(NamedTuple):
    """Minus its log density is precision * x^2 / 2 + rate * |x|."""

    precision: float
    rate: float

    @classmethod
    def of(cls, shape: str, variance: float) -> "Prior":
        return cls(1 / variance, 0.0) if shape == "normal" else cls(0.0, (2 / variance) ** 0.5)

    def penalty(self, coefficients: Array) -> float:
        squares, sizes = coefficients @ coefficients, np.abs(coefficients).sum()
        return float(self.precision * squares / 2 + self.rate * sizes)


class Mode(NamedTuple):
    coefficients: Array
    log_odds: Array  # (subjects), with their intercepts
    converged: bool


@dataclass(frozen=True)
class _Curvature:
    """The information at some log odds, once the intercepts have adjusted themselves."""

    design: csc_array
    strata: Array
    weights: Array
    totals: Array  # of the weights, by stratum

    def averages(self, weighted: Array) -> Array:
        return np.repeat(
            np.add.reduceat(weighted, self.strata[:-1]) / self.totals, np.diff(self.strata)
        )

    def change(self, step: Array) -> Array:
        """What a step of the coefficients does to each subject's log odds."""
        change: Array = self.design @ step
        change -= self.averages(self.weights * change)
        return change


def posterior_mode(design: csc_array, is_case: Array, strata: Array, prior: Prior) -> Mode:
    """Stratum s is rows strata[s] to strata[s + 1] - 1, and must hold a case and a control."""
    cases, sizes = np.add.reduceat(is_case, strata[:-1], dtype=np.int64), np.diff(strata)
    log_odds = np.repeat(np.log(cases / (sizes - cases)), sizes)
    coefficients, squares = np.zeros(design.shape[1]), design.power(2).T
    sign = 1.0 - 2.0 * is_case
    loss, wrong, weights = _likelihood(sign * log_odds)
    moved = 1.0
    for steps in range(1, MOST_STEPS):
        curvature = _Curvature(design, strata, weights, np.add.reduceat(weights, strata[:-1]))
        residuals = sign * wrong
        drift = curvature.averages(residuals)  # the intercepts' own step, negated
        gradient = design.T @ (residuals - weights * drift) + prior.precision * coefficients
        diagonal = squares @ weights + prior.precision + 1e-300
        accuracy = float(np.clip(moved / 10, 1e-3, 0.1))
        if prior.rate:
            step = _laplace_step(curvature, gradient, diagonal, coefficients, prior.rate, accuracy)
        else:
            step = _solve(curvature, -gradient, diagonal, prior.precision, accuracy)
        change = curvature.change(step) - drift
        moved = max(np.abs(change).max(), np.abs(step).max(initial=0))
        if not moved >= SETTLED:
            return Mode(coefficients + step, log_odds + change, bool(moved < SETTLED))
        length, ceiling = min(1, 5 * steps / moved), loss + prior.penalty(coefficients)
        while True:
            loss, wrong, weights = _likelihood(sign * (log_odds + length * change))
            # A short step always descends, though rounding may hide that.
            if (
                length * moved < 0.01
                or loss + prior.penalty(coefficients + length * step) < ceiling
            ):
                break
            length /= 2
        coefficients, log_odds = coefficients + length * step, log_odds + length * change
    return Mode(coefficients, log_odds, False)


def posterior_sd(design: csc_array, strata: Array, log_odds: Array, precision: float) -> Array:
    """From the curvature at the mode, under a normal prior. This takes terms^2 of memory."""
    from surveil.stats.penalised_logistic_kernels import information

    rows, weights = design.tocsr(), _likelihood(log_odds)[2]
    matrix = information(*_parts(rows), strata, weights, design.shape[1])
    matrix[np.diag_indices_from(matrix)] += precision
    factor, failed = lapack.dpotrf(matrix.T, overwrite_a=True, clean=False)
    if failed:
        return np.full(design.shape[1], np.nan)
    inverse, _ = lapack.dtrtri(factor, overwrite_c=True)
    return np.asarray(np.sqrt(np.einsum("ij,ij->i", inverse, inverse)))


def _likelihood(margin: Array) -> tuple[float, Array, Array]:
    """Minus the log likelihood, the chance of the other outcome, and the variance.

    `margin` is each subject's log odds of the outcome that they did not have.
    """
    odds = np.exp(np.minimum(margin, 300))
    right = 1 / (1 + odds)
    wrong = odds * right
    return float(np.log1p(odds).sum()), wrong, wrong * right + 1e-300


def _solve(
    curvature: _Curvature, target: Array, diagonal: Array, ridge: Array | float, accuracy: float
) -> Array:
    """Conjugate gradients. A term whose `diagonal` is infinite stays where it is."""
    step, left, transposed = np.zeros(target.size), target.copy(), curvature.design.T
    direction = left / diagonal
    size = left @ direction
    goal = size * accuracy**2
    for _ in range(MOST_DIRECTIONS):
        if size <= goal:
            break
        product = transposed @ (curvature.weights * curvature.change(direction)) + ridge * direction
        length = size / (direction @ product)
        step += length * direction
        left -= length * product
        scaled = left / diagonal
        earlier, size = size, left @ scaled
        direction = scaled + size / earlier * direction
    return step


def _laplace_step(
    curvature: _Curvature,
    gradient: Array,
    diagonal: Array,
    coefficients: Array,
    rate: float,
    accuracy: float,
) -> Array:
    """Coordinate descent finds which terms are zero, and conjugate gradients move the rest."""
    from surveil.stats.penalised_logistic_kernels import sweep

    design, weights, ridge = curvature.design, curvature.weights, RIDGE * diagonal

    def foreseen(point: Array) -> float:
        step, growth = point - coefficients, np.abs(point) - np.abs(coefficients)
        change = curvature.change(step)
        return float(gradient @ step + (weights * change) @ change / 2 + rate * growth.sum())

    swept = sweep(
        *_parts(design), curvature.strata, weights, curvature.totals, gradient, coefficients, rate
    )
    signs = np.sign(swept)
    slope = gradient + design.T @ (weights * curvature.change(swept - coefficients)) + rate * signs
    step = _solve(curvature, -slope, np.where(signs, diagonal, np.inf), ridge, accuracy)
    crossing = signs * (swept + step) < 0
    if not crossing.any():
        return np.asarray(swept + step - coefficients)
    clipped = np.where(crossing, 0, swept + step)
    stopped = swept + step * np.min(-swept[crossing] / step[crossing])
    return np.asarray(min(clipped, stopped, key=foreseen) - coefficients)


def _parts(matrix: csc_array) -> tuple[Array, Array, Array]:
    """Of one type, so that kernels are compiled once."""
    return matrix.indptr.astype(np.int64), np.asarray(matrix.indices, np.int32), matrix.data
