"""Newton's method for one more term, near the fit of the covariates alone.

A `shift` is the covariates' coefficients less the baseline's, then the exposure's coefficient.
"""

import math

import numpy as np

from surveil.jit import kernel
from surveil.stats.adjusted_conditional import Baseline, Exposures, Series, Terms
from surveil.stats.conditional_logistic_kernels import likelihood
from surveil.stats.estimates import Array

SERIES_HOLDS = 0.03  # out to this much of shift times reach, estimates err by less than 1e-6
MOST_STEPS = 10
LONGEST_STEP = 3.0
SETTLED = 3e-7
SINGULAR = 1e-7  # a term's information, as a share of what it has alone at the baseline


@kernel
def fit_near_baseline(
    baseline: Baseline, series: Series, covariance: Array, exposures: Exposures, terms: Terms
) -> Array:
    """Fills the rows of `terms` that converge easily.

    Gives (6, exposures): exposed cases and controls; the odds ratio with the covariates held at
    the baseline; and the exposed cases of the discordant sets, with their mean and variance under
    no effect.
    """
    count = baseline.coefficients.size
    found = np.zeros((6, exposures.offsets.size - 1))
    shares, leaning = np.empty(baseline.offsets.size), np.empty(count)
    is_exposed = np.zeros(baseline.chance.size, np.uint8)
    touched = np.empty(baseline.offsets.size, np.int64)
    for number in range(found.shape[1]):
        subjects = exposures.subjects[exposures.offsets[number] : exposures.offsets[number + 1]]
        discordant = at = 0
        cases = observed = mean = variance = explained = 0.0
        leaning[:] = 0
        while at < subjects.size:
            first, own, share = at, baseline.set_of[subjects[at]], 0.0
            while at < subjects.size and subjects[at] < baseline.offsets[own + 1]:
                subject, at = subjects[at], at + 1
                is_exposed[subject] = 1
                share += baseline.chance[subject]
                for i in range(count):
                    leaning[i] += baseline.chance[subject] * baseline.centred[subject, i]
            case = is_exposed[baseline.offsets[own]]
            cases += case
            if at - first < baseline.offsets[own + 1] - baseline.offsets[own]:
                touched[discordant], shares[discordant] = own, share
                discordant, observed = discordant + 1, observed + case
                mean, variance = mean + share, variance + share * (1 - share)
        for i in range(count):
            for j in range(count):
                explained += leaning[i] * covariance[i, j] * leaning[j]
        ratio = _ratio_alone(shares[:discordant], observed)
        if 0 < ratio < np.inf:
            sets = touched[:discordant]
            _climb(baseline, series, sets, is_exposed, ratio, variance, terms, number)
        for subject in subjects:
            is_exposed[subject] = 0
        found[0, number], found[1, number], found[2, number] = cases, subjects.size - cases, ratio
        found[3, number], found[4, number] = observed, mean
        found[5, number] = variance - explained if explained < variance * (1 - SINGULAR) else 0
    return found


@kernel
def _ratio_alone(shares: Array, observed: float) -> float:
    """Roughly, as a place to start."""
    if shares.size == 0:
        return np.nan
    if observed == 0 or observed == shares.size:
        return np.inf if observed else 0.0
    ratio = 1.0
    for _ in range(MOST_STEPS):
        expected = information = 0.0
        for share in shares:
            chance = share * ratio / (share * ratio + 1 - share)
            expected, information = expected + chance, information + chance * (1 - chance)
        step = (observed - expected) / (information + 1e-12)
        ratio *= math.exp(max(-1.0, min(step, 1.0)))
        if abs(step) < 0.01:
            break
    return ratio


@kernel
def _climb(
    baseline: Baseline,
    series: Series,
    touched: Array,
    is_exposed: Array,
    ratio: float,
    variance: float,
    terms: Terms,
    number: int,
) -> None:
    last = baseline.coefficients.size
    shift, scale = np.zeros(last + 1), np.full(last + 1, variance)
    score, information = np.empty(last + 1), np.empty((last + 1, last + 1))
    shift[last] = math.log(ratio)
    for i in range(last):
        scale[i] = series.second[i, i]
    for _ in range(MOST_STEPS):
        score[:], information[:] = 0, 0
        _add_covariates(baseline, series, shift, score, information)
        _add_exposure(baseline, touched, is_exposed, shift, score, information)
        if not _invert(information, scale):
            return
        length = 0.0
        for i in range(last + 1):
            step = 0.0
            for j in range(last + 1):
                step += information[i, j] * score[j]
            shift[i] += step
            length += abs(step) * (series.reach[i] if i < last else 1)
        if not length < LONGEST_STEP:
            return
        if length < SETTLED:
            for i in range(last + 1):
                terms.se[number, i] = math.sqrt(information[i, i])
                terms.coefficients[number, i] = shift[i] + (
                    baseline.coefficients[i] if i < last else 0
                )
            return


@kernel
def _add_covariates(
    baseline: Baseline, series: Series, shift: Array, score: Array, information: Array
) -> None:
    """What all sets would give if nobody were exposed."""
    count, distance = baseline.coefficients.size, 0.0
    for i in range(count):
        distance += abs(shift[i]) * series.reach[i]
    if distance > SERIES_HOLDS:
        weights, coefficients = np.ones(baseline.offsets.size - 1), baseline.coefficients.copy()
        for i in range(count):
            coefficients[i] += shift[i]
        _, slope, curvature = likelihood(baseline.centred, baseline.offsets, weights, coefficients)
        for i in range(count):
            score[i] += slope[i]
            for j in range(count):
                information[i, j] += curvature[i, j]
        return
    for i in range(count):
        for j in range(count):
            third = fourth = 0.0
            for k in range(count):
                third += series.third[i, j, k] * shift[k]
                for m in range(count):
                    fourth += series.fourth[i, j, k, m] * shift[k] * shift[m]
            score[i] -= (series.second[i, j] + third / 2 + fourth / 6) * shift[j]
            information[i, j] += series.second[i, j] + third + fourth / 2


@kernel
def _add_exposure(
    baseline: Baseline,
    touched: Array,
    is_exposed: Array,
    shift: Array,
    score: Array,
    information: Array,
) -> None:
    """What the exposure changes in the sets that it touches.

    A set is a mixture of its exposed and its unexposed, and the exposure moves only their shares.
    """
    last, ratio = shift.size - 1, math.exp(shift[-1])
    centred, chance, offsets = baseline.centred, baseline.chance, baseline.offsets
    total, mean, square = np.empty(2), np.empty((2, last)), np.empty((2, last, last))
    for own in touched:
        total[:], mean[:], square[:] = 0, 0, 0
        for row in range(offsets[own], offsets[own + 1]):
            side, log_odds = is_exposed[row], 0.0
            for i in range(last):
                log_odds += centred[row, i] * shift[i]
            odds = chance[row] * math.exp(log_odds)
            total[side] += odds
            for i in range(last):
                moment = odds * centred[row, i]
                mean[side, i] += moment
                for j in range(i + 1):
                    square[side, i, j] += moment * centred[row, j]
        before = total[1] / (total[0] + total[1])
        after = ratio * total[1] / (total[0] + ratio * total[1])
        moved, spread = after - before, after * (1 - after)
        widened = spread - before * (1 - before)
        score[last] += is_exposed[offsets[own]] - after
        information[last, last] += spread
        per_unexposed, per_exposed = 1 / total[0], 1 / total[1]
        for i in range(last):
            mean[0, i] *= per_unexposed
            mean[1, i] *= per_exposed
            gap = mean[1, i] - mean[0, i]
            score[i] -= moved * gap
            information[last, i] += spread * gap
            for j in range(i + 1):
                within = square[1, i, j] * per_exposed - mean[1, i] * mean[1, j]
                within -= square[0, i, j] * per_unexposed - mean[0, i] * mean[0, j]
                information[i, j] += moved * within + widened * gap * (mean[1, j] - mean[0, j])
    for i in range(last + 1):
        for j in range(i):
            information[j, i] = information[i, j]


@kernel
def _invert(matrix: Array, scale: Array) -> bool:
    """In place, by Gauss and Jordan; or False if a pivot is next to nothing beside its `scale`."""
    for k in range(scale.size):
        pivot = matrix[k, k]
        if not pivot > SINGULAR * scale[k]:
            return False
        matrix[k, k] = 1
        for j in range(scale.size):
            matrix[k, j] /= pivot
        for i in range(scale.size):
            if i != k:
                factor, matrix[i, k] = matrix[i, k], 0
                for j in range(scale.size):
                    matrix[i, j] -= factor * matrix[k, j]
    return True
