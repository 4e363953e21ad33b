"""Loops over a sparse design whose strata each have a free intercept."""

import numpy as np

from surveil.jit import kernel
from surveil.stats.estimates import Array


@kernel
def sweep(
    offsets: Array,
    rows: Array,
    values: Array,
    strata: Array,
    weights: Array,
    totals: Array,
    gradient: Array,
    coefficients: Array,
    rate: float,
) -> Array:
    """The coefficients after a round of coordinate descent on the quadratic model of the loss,
    under a Laplace prior. The design is compressed by column, with rows in order."""
    swept, change = coefficients.copy(), np.zeros(weights.size)
    stratum_of, averages = np.empty(weights.size, np.int32), np.zeros(totals.size)
    for stratum in range(totals.size):
        stratum_of[strata[stratum] : strata[stratum + 1]] = stratum
    for term in range(swept.size):
        if swept[term] == 0 and abs(gradient[term]) <= rate:
            continue
        slope, squares, absorbed, within, own = gradient[term], 0.0, 0.0, 0.0, 0
        for at in range(offsets[term], offsets[term + 1]):
            row = rows[at]
            if stratum_of[row] != own:
                absorbed, within, own = absorbed + within**2 / totals[own], 0.0, stratum_of[row]
            weighted = weights[row] * values[at]
            slope += weighted * (change[row] - averages[own])
            squares, within = squares + weighted * values[at], within + weighted
        curvature = max(squares - absorbed - within**2 / totals[own], 1e-9 * squares)
        free = swept[term] - slope / curvature
        shrunk = np.sign(free) * max(abs(free) - rate / curvature, 0.0)
        step, swept[term] = shrunk - swept[term], shrunk
        for at in range(offsets[term], offsets[term + 1]):
            row = rows[at]
            change[row] += step * values[at]
            averages[stratum_of[row]] += step * values[at] * weights[row] / totals[stratum_of[row]]
    return swept


@kernel
def information(
    offsets: Array, terms: Array, values: Array, strata: Array, weights: Array, count: int
) -> Array:
    """Its lower triangle, less what the intercepts absorb.

    The design is compressed by row, with terms in order.
    """
    matrix, sums = np.zeros((count, count)), np.zeros(count)
    touched, packed = np.empty(count, np.uint32), np.empty(count)
    for stratum in range(strata.size - 1):
        total, found = 0.0, 0
        for row in range(strata[stratum], strata[stratum + 1]):
            total += weights[row]
            for at in range(offsets[row], offsets[row + 1]):
                weighted = weights[row] * values[at]
                sums[terms[at]] += weighted
                for other in range(offsets[row], at + 1):
                    matrix[terms[at], terms[other]] += weighted * values[other]
        for term in range(count):
            touched[found], packed[found] = term, sums[term]
            found += sums[term] != 0
            sums[term] = 0
        for i in range(found):
            line, share = matrix[touched[i]], packed[i] / total
            for j in range(i + 1):
                line[touched[j]] -= share * packed[j]
    return matrix
