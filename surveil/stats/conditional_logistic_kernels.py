"""The likelihood of matched sets that each hold one case."""

import math

import numpy as np

from surveil.jit import kernel
from surveil.stats.estimates import Array


@kernel
def solve_classes(
    offsets: Array, size: Array, exposed: Array, sets: Array, exposed_cases: Array
) -> Array:
    """(6, pairs): the odds ratio and its information; the exposed cases of the discordant sets,
    with their mean and variance under no effect; and all exposed subjects."""
    found = np.zeros((6, exposed_cases.size))
    for pair in range(exposed_cases.size):
        first, last = offsets[pair], offsets[pair + 1]
        observed = float(exposed_cases[pair])
        discordant = mean = variance = slope = 0.0
        for at in range(first, last):
            found[5, pair] += sets[at] * exposed[at]
            if exposed[at] == size[at]:
                observed -= sets[at]
            elif exposed[at] > 0:
                chance = exposed[at] / size[at]
                discordant += sets[at]
                mean += sets[at] * chance
                variance += sets[at] * chance * (1 - chance)
                slope += sets[at] * chance / (1 - chance)
        ratio, information = observed / slope, 0.0
        if discordant == 0:
            ratio = np.nan
        elif observed == discordant:
            ratio = np.inf
        # The expected count is concave in the ratio, so Newton's steps from 0 never overshoot.
        while 0 < ratio < np.inf:
            expected = information = 0.0
            for at in range(first, last):
                if exposed[at] < size[at]:
                    chance = exposed[at] * ratio / (exposed[at] * ratio + size[at] - exposed[at])
                    expected += sets[at] * chance
                    information += sets[at] * chance * (1 - chance)
            growth = (observed - expected) / information
            ratio *= 1 + growth
            if not growth > 1e-9:
                break
        found[0, pair], found[1, pair], found[2, pair] = ratio, information, observed
        found[3, pair], found[4, pair] = mean, variance
    return found


@kernel
def likelihood(
    design: Array, offsets: Array, weights: Array, coefficients: Array
) -> tuple[float, Array, Array]:
    """The log likelihood, its gradient and the information. `design` is (subjects, terms).

    Terms are taken less the case's, so that one that is constant within sets gives exact zeros.
    """
    terms = coefficients.size
    height, score, information = 0.0, np.zeros(terms), np.zeros((terms, terms))
    odds, mean, gap = np.empty(design.shape[0]), np.empty(terms), np.empty(terms)
    for number in range(weights.size):
        case, end, weight = offsets[number], offsets[number + 1], weights[number]
        top = total = 0.0
        for row in range(case, end):
            log_odds = 0.0
            for i in range(terms):
                log_odds += (design[row, i] - design[case, i]) * coefficients[i]
            odds[row], top = log_odds, max(top, log_odds)
        for row in range(case, end):
            odds[row] = math.exp(odds[row] - top)
            total += odds[row]
        height -= weight * (top + math.log(total))
        for i in range(terms):
            moment = 0.0
            for row in range(case, end):
                moment += odds[row] * (design[row, i] - design[case, i])
            mean[i] = moment / total
            score[i] -= weight * mean[i]
        for row in range(case, end):
            share = weight * odds[row] / total
            for i in range(terms):
                gap[i] = design[row, i] - design[case, i] - mean[i]
                for j in range(i + 1):
                    information[i, j] += share * gap[i] * gap[j]
    for i in range(terms):
        for j in range(i):
            information[j, i] = information[i, j]
    return height, score, information


@kernel
def largest_change(design: Array, offsets: Array, weights: Array, step: Array) -> float:
    """The most that `step` changes the log odds of one subject against another of their set."""
    largest = 0.0
    for number in range(weights.size):
        case, low, high = offsets[number], 0.0, 0.0
        for row in range(case + 1, offsets[number + 1]):
            change = 0.0
            for i in range(step.size):
                change += (design[row, i] - design[case, i]) * step[i]
            low, high = min(low, change), max(high, change)
        if weights[number] > 0:
            largest = max(largest, high - low)
    return largest
