"""Conditional logistic regression of many exposures, one at a time, on the same covariates.

An exposure touches few of the sets, and barely moves the covariates' coefficients. So its
likelihood is taken as that of the covariates alone, which a Taylor series gives without a pass over
the subjects, plus what the exposure changes in the sets that it touches.
"""

from typing import NamedTuple

import numpy as np

from surveil.stats.conditional_logistic import exposure_status, fit_sets
from surveil.stats.estimates import Array, Estimates, Status, with_wald_interval
from surveil.stats.tails import binomial_tail_p

SETS_AT_ONCE = 2048


class Exposures(NamedTuple):
    """Exposure e holds for subjects[offsets[e]] to subjects[offsets[e + 1] - 1], in order."""

    offsets: Array
    subjects: Array


class Baseline(NamedTuple):
    """The fit of the covariates alone."""

    coefficients: Array  # (covariates)
    offsets: Array  # int64 (sets + 1)
    set_of: Array  # int64 (subjects)
    chance: Array  # (subjects): of being their set's case
    centred: Array  # (subjects, covariates): less their set's mean, weighted by chance


class Series(NamedTuple):
    """The covariates' cumulants, summed over sets: derivatives of minus the log likelihood."""

    second: Array  # (covariates, covariates), and so on
    third: Array
    fourth: Array
    reach: Array  # (covariates): the error's share is about the cube of reach times the shift


class Terms(NamedTuple):
    """(exposures, covariates + 1), with the exposure last. NaN unless the status is OK."""

    coefficients: Array
    se: Array


def fit_each_exposure(
    covariates: Array, offsets: Array, exposures: Exposures
) -> tuple[Estimates, Terms]:
    """Set s is rows offsets[s] to offsets[s + 1] - 1 of `covariates`, with its case first.

    The p-value is that of the score test, from a binomial tail.
    """
    from surveil.stats.adjusted_conditional_kernels import fit_near_baseline

    shape = (exposures.offsets.size - 1, covariates.shape[1] + 1)
    terms = Terms(np.full(shape, np.nan), np.full(shape, np.nan))
    alone = fit_sets(covariates, offsets)
    if alone.status != Status.OK:
        # What is constant, collinear or separated stays so with one more term.
        nothing = np.full(shape[0], np.nan)
        return with_wald_interval(nothing, nothing, nothing, np.full(shape[0], alone.status)), terms
    baseline = _baseline(covariates, np.asarray(offsets, np.int64), alone.coefficients)
    exposures = Exposures(*(np.asarray(each, np.int64) for each in exposures))
    cases, controls, ratio, observed, mean, variance = fit_near_baseline(
        baseline, _series(baseline), alone.covariance, exposures, terms
    )
    status = exposure_status(cases, controls, ratio)
    fitted = status == Status.OK
    for at in np.flatnonzero(fitted & np.isnan(terms.se[:, -1])):
        exposed = np.zeros(len(covariates))
        exposed[exposures.subjects[exposures.offsets[at] : exposures.offsets[at + 1]]] = 1
        fit = fit_sets(np.column_stack((covariates, exposed)), offsets)
        terms.coefficients[at], terms.se[at] = fit.coefficients, np.sqrt(fit.covariance.diagonal())
        status[at] = fit.status
    ratio[fitted] = np.exp(terms.coefficients[fitted, -1])
    p = binomial_tail_p(observed, mean, variance)
    return with_wald_interval(ratio, terms.se[:, -1], p, status), terms


def _baseline(covariates: Array, offsets: Array, coefficients: Array) -> Baseline:
    firsts = offsets[:-1]
    set_of = np.repeat(np.arange(firsts.size), np.diff(offsets))
    log_odds = covariates @ coefficients
    chance = np.exp(log_odds - np.maximum.reduceat(log_odds, firsts)[set_of])
    chance /= np.add.reduceat(chance, firsts)[set_of]
    centred = covariates - np.add.reduceat(covariates * chance[:, None], firsts)[set_of]
    return Baseline(coefficients, offsets, set_of, chance, np.ascontiguousarray(centred))


def _series(baseline: Baseline) -> Series:
    count = baseline.coefficients.size
    second, third, fourth = (np.zeros((count,) * order) for order in (2, 3, 4))
    fifth = np.zeros(count)
    for first in range(0, baseline.offsets.size - 1, SETS_AT_ONCE):
        offsets = baseline.offsets[first : first + SETS_AT_ONCE + 1]
        rows = slice(offsets[0], offsets[-1])
        centred, chance = baseline.centred[rows].T.copy(), baseline.chance[rows]
        products = (centred[:, None] * centred).reshape(count * count, -1)
        weighted = products * chance
        of_sets = np.add.reduceat(weighted, offsets[:-1] - offsets[0], axis=1)
        paired = (of_sets @ of_sets.T).reshape(fourth.shape)
        second += of_sets.sum(axis=1).reshape(second.shape)
        third += (weighted @ centred.T).reshape(third.shape)
        fourth += (weighted @ products.T).reshape(fourth.shape)
        fourth -= paired + paired.transpose(0, 2, 1, 3) + paired.transpose(0, 3, 2, 1)
        fifth += (products[:: count + 1] ** 2 * np.abs(centred)) @ chance
    return Series(second, third, fourth, np.cbrt(fifth / second.diagonal()))
