"""Weighted logistic regression on person-periods, with a variance clustered by person.

The rows come in batches, which are read once for each Newton step. Most terms hold for a whole
spell of rows, and are multiplied out once a spell, so the design matrix is never built.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from surveil.stats.estimates import Array

INTERCEPT = "(intercept)"
MOST_STEPS = 80
TOLERANCE = 1e-10  # of the gain that a step promises, against the log-likelihood
ALIASED = 1e-10  # the share of a term's information that the earlier terms must leave


class Spells(NamedTuple):
    """A batch of rows, in runs that share the fixed terms. Every batch has the same terms."""

    lengths: Array  # (spells), none of them 0
    person: Array  # (spells), in order; nobody is in two batches
    fixed: dict[str, Array]  # (spells)
    varying: dict[str, Array]  # (rows)
    outcome: Array  # bool (rows)
    weight: Array | None = None  # (rows)


Batches = Callable[[], Iterable[Spells]]


@dataclass(frozen=True)
class Fit:
    terms: list[str]  # the intercept, the fixed terms, then the varying ones
    coefficients: Array  # 0 for a term that repeats earlier ones
    covariance: Array
    aliased: Array  # bool: repeats earlier terms, and was left out
    entangled: Array  # bool: is aliased, or is among those that an aliased term repeats
    unbounded: Array  # bool: the likelihood rises for ever along it
    converged: bool

    def log_odds(self, spells: Spells) -> Array:
        fixed, varying = _matrices(spells, np.zeros(len(self.terms)))
        return _log_odds(fixed, varying, spells.lengths, self.coefficients)


class _Sums(NamedTuple):
    likelihood: float
    gradient: Array
    information: Array
    spread: Array  # of the persons' gradients, times persons / (persons - 1)


def fit_pooled_logistic(
    batches: Batches, clustered: bool = False, start: Fit | None = None
) -> Fit | None:
    """None unless some rows have the outcome and some do not. A like fit to `start` saves steps."""
    events, total = _totals(batches)
    if not 0 < events < total:
        return None
    first = next(each for each in batches() if each.lengths.size)
    columns = first.fixed | first.varying
    # Far from zero, a term such as a calendar year would be hard to tell from the intercept.
    origin = np.array([0, *(column.min() for column in columns.values())], float)
    terms, guess = [INTERCEPT, *columns], {INTERCEPT: np.log(events / (total - events))}
    if start and start.converged and not start.unbounded.any():
        guess = dict(zip(start.terms, start.coefficients, strict=True))
    coefficients = np.array([guess.get(term, 0) for term in terms], float)
    coefficients[0] += coefficients @ origin

    sums = _add_up(batches, origin, coefficients)
    aliased, entangled = _find_aliased(sums.information)
    inverse = earlier = _invert(sums.information, ~aliased)
    step, converged = inverse @ sums.gradient, False
    for _ in range(MOST_STEPS):
        slack = TOLERANCE * (1 - sums.likelihood)
        if converged := bool(sums.gradient @ inverse @ sums.gradient < slack):
            coefficients = coefficients + step
            break
        tried = _add_up(batches, origin, coefficients + step)
        if not tried.likelihood >= sums.likelihood - slack:
            step = step / 2
            continue
        coefficients, sums = coefficients + step, tried
        earlier, inverse = inverse, _invert(sums.information, ~aliased)
        step = inverse @ sums.gradient

    # Each step along an unbounded term multiplies its variance by e; any other has settled.
    unbounded = inverse.diagonal() > 2 * earlier.diagonal()
    if clustered:
        sums = _add_up(batches, origin, coefficients, clustered)
        inverse = _invert(sums.information, ~aliased)
        inverse = inverse @ sums.spread @ inverse
    back = np.eye(origin.size)
    back[0] -= origin
    covariance = back @ inverse @ back.T
    return Fit(terms, back @ coefficients, covariance, aliased, entangled, unbounded, converged)


def _totals(batches: Batches) -> tuple[float, float]:
    events = total = 0.0
    for spells in batches():
        weight = np.ones(spells.outcome.size) if spells.weight is None else spells.weight
        events, total = events + weight[spells.outcome].sum(), total + weight.sum()
    return events, total


def _add_up(batches: Batches, origin: Array, coefficients: Array, clustered: bool = False) -> _Sums:
    likelihood, persons, gradient = 0.0, 0, np.zeros(origin.size)
    information, spread = np.zeros((2, origin.size, origin.size))
    for spells in batches():
        if not spells.lengths.size:
            continue
        fixed, varying = _matrices(spells, origin)
        starts, count = np.cumsum(spells.lengths) - spells.lengths, len(fixed)
        log_odds = _log_odds(fixed, varying, spells.lengths, coefficients)
        loss, residual, variance = _row_terms(log_odds, spells)
        likelihood -= loss
        by_spell = np.add.reduceat(residual, starts)
        gradient += np.concatenate((fixed @ by_spell, varying @ residual))
        if clustered:
            own = np.vstack((fixed * by_spell, np.add.reduceat(varying * residual, starts, axis=1)))
            firsts = np.flatnonzero(np.diff(spells.person, prepend=-1))
            own = np.add.reduceat(own, firsts, axis=1)
            spread, persons = spread + own @ own.T, persons + firsts.size
        scaled = varying * variance
        information[:count, :count] += (fixed * np.add.reduceat(variance, starts)) @ fixed.T
        information[:count, count:] += fixed @ np.add.reduceat(scaled, starts, axis=1).T
        information[count:, count:] += scaled @ varying.T
    information = np.triu(information) + np.triu(information, 1).T
    return _Sums(likelihood, gradient, information, spread * persons / max(persons - 1, 1))


def _row_terms(log_odds: Array, spells: Spells) -> tuple[float, Array, Array]:
    """The negative log-likelihood, and each row's weighted residual and variance."""
    events = np.flatnonzero(spells.outcome)
    odds = np.exp(np.minimum(log_odds, 700))
    loss = np.log1p(odds)
    loss[events] = np.logaddexp(0, -log_odds[events])
    spared = np.reciprocal(odds + 1)
    expected = np.multiply(odds, spared, out=odds)
    weight: Array | float = 1.0
    if spells.weight is None:
        total = loss.sum()
    else:
        total, weight = loss @ spells.weight, spells.weight[events]
        expected *= spells.weight
    variance, residual = expected * spared, np.negative(expected, out=expected)
    residual[events] = spared[events] * weight
    return total, residual, variance


def _matrices(spells: Spells, origin: Array) -> tuple[Array, Array]:
    """(fixed terms, spells) and (varying terms, rows), each term measured from its origin."""
    fixed = np.array([np.ones(spells.lengths.size), *spells.fixed.values()], float)
    varying = np.empty((len(spells.varying), spells.outcome.size))
    for row, column, low in zip(
        varying, spells.varying.values(), origin[len(fixed) :], strict=True
    ):
        row[:] = column
        if low:
            row -= low
    return fixed - origin[: len(fixed), None], varying


def _log_odds(fixed: Array, varying: Array, lengths: Array, coefficients: Array) -> Array:
    log_odds: Array = coefficients[len(fixed) :] @ varying
    log_odds += np.repeat(coefficients[: len(fixed)] @ fixed, lengths)
    return log_odds


def _find_aliased(information: Array) -> tuple[Array, Array]:
    scale = np.sqrt(information.diagonal())
    aliased = scale == 0
    entangled = aliased.copy()
    scale = np.where(aliased, 1, scale)
    correlation = information / np.outer(scale, scale)
    for term in np.flatnonzero(~aliased)[1:]:
        kept = np.flatnonzero(~aliased[:term])
        slopes = np.linalg.solve(correlation[np.ix_(kept, kept)], correlation[kept, term])
        if 1 - slopes @ correlation[kept, term] < ALIASED:
            aliased[term] = entangled[term] = True
            entangled[kept[np.abs(slopes) > 1e-5]] = True
    return aliased, entangled


def _invert(information: Array, kept: Array) -> Array:
    """Zero for the other terms. The tiny ridge keeps a separated model invertible."""
    inverse, block = np.zeros_like(information), np.ix_(kept, kept)
    scale = np.sqrt(np.maximum(information.diagonal()[kept], 1e-150))
    scales = np.outer(scale, scale)
    inverse[block] = (
        np.linalg.inv(information[block] / scales + 1e-15 * np.eye(scale.size)) / scales
    )
    return inverse
