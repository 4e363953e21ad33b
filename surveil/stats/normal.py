"""The two-sided normal tail and its inverse, to about six digits.

Importing scipy.special for them would take longer than calibrating two million rows.
"""

import math
from functools import cache

import numpy as np

from surveil.stats.estimates import Array

STEPS = 1024  # to each unit
LARGEST_Z = 37.25  # soon after, p underflows


def p_of_z(z: Array) -> Array:
    return np.asarray(np.exp(_interpolate(_tables()[0], np.abs(z)) - z * z / 2))


def z_of_p(p: Array) -> Array:
    """Infinite where p is 0."""
    with np.errstate(divide="ignore"):
        root = np.sqrt(-2 * np.log(p))
    return np.asarray(root - _interpolate(_tables()[1], root))


@cache
def _tables() -> tuple[Array, Array]:
    """Both are nearly straight: log p + z^2 / 2 by z, and r - z by r = sqrt(-2 log p)."""
    z = np.arange(LARGEST_Z * STEPS + 2) / STEPS
    log_p = np.log([math.erfc(x) for x in (z / math.sqrt(2)).tolist()])
    return log_p + z * z / 2, z - np.interp(z * z, -2 * log_p, z)


def _interpolate(table: Array, x: Array) -> Array:
    position = np.fmin(x, LARGEST_Z) * STEPS
    below = position.astype(np.intp)
    return np.asarray(table.take(below) + np.diff(table).take(below) * (position - below))
