"""The Mantel-Haenszel odds ratio, from sums over strata."""

import numpy as np

from surveil.stats.estimates import Array, Estimates, Status, with_wald_interval
from surveil.stats.tails import binomial_tail_p

# The columns of the sums, with Robins, Breslow and Greenland's R, S and P. Eight fill a cache line.
EXPOSED_CASES, EXPOSED_CONTROLS, R, S, PR, PS, MEAN, VARIANCE = range(8)
SUMS = 8


def no_sums(conditions: int, drugs: int) -> Array:
    """Zeros, placed so that no pair straddles two cache lines."""
    size = conditions * drugs * SUMS
    zeros = np.zeros(size + SUMS)
    skip = -zeros.ctypes.data // zeros.itemsize % SUMS
    return zeros[skip : skip + size].reshape(conditions, drugs, SUMS)


def mantel_haenszel(sums: Array, cases: Array, controls: Array) -> Estimates:
    """`sums` is (pairs, SUMS), as `add_stratum` fills it."""
    exposed_cases, exposed_controls, r, s, pr, ps, mean, variance = np.ascontiguousarray(sums.T)
    with np.errstate(divide="ignore", invalid="ignore"):
        score = r / s
        # Q is 1 - P, so that the sums of QR and QS follow.
        se = np.sqrt(pr / (2 * r * r) + (ps + r - pr) / (2 * r * s) + (s - ps) / (2 * s * s))
    observed = np.rint(mean + r - s)  # exposed cases, in the strata where their number could vary
    reasons = {
        Status.NO_CASES: cases == 0,
        Status.NO_CONTROLS: controls == 0,
        Status.NO_EXPOSED_SUBJECTS: exposed_cases + exposed_controls == 0,
        Status.NO_EXPOSED_CASES: exposed_cases == 0,
        Status.NO_EXPOSED_CONTROLS: exposed_controls == 0,
        Status.NO_CONTRAST: (r == 0) & (s == 0),
        Status.SEPARATION: (r == 0) | (s == 0),
    }
    status = np.select(list(reasons.values()), list(reasons), Status.OK)
    return with_wald_interval(score, se, binomial_tail_p(observed, mean, variance), status)
