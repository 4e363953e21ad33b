"""Benjamini and Hochberg's q, for more p-values than should be held twice."""

from typing import NamedTuple

import numpy as np

from surveil.stats.estimates import Array

VALUES_PER_STEP = 1 << 18


class Staircase(NamedTuple):
    """q as a function of p: each step has one q, and reaches up to its p."""

    p: Array
    q: Array

    def at(self, p: Array) -> Array:
        """NaN gives NaN."""
        q = self.q.take(np.searchsorted(self.p, p), mode="clip")
        return np.where(np.isnan(p), np.nan, q)


def benjamini_hochberg(p: Array) -> Staircase:
    """Sorts `p` in place, so as to need no more memory. NaN is no test."""
    p.sort()
    tests = int(np.searchsorted(p, np.nan))
    steps = [Staircase(np.array([np.inf]), np.array([1.0]))]
    lowest = 1.0
    for end in range(tests, 0, -VALUES_PER_STEP):
        start = max(end - VALUES_PER_STEP, 0)
        falling = p[start:end][::-1]
        q = np.minimum.accumulate(np.r_[lowest, falling * (tests / np.arange(end, start, -1))])
        is_step = q[1:] < q[:-1]
        steps.append(Staircase(falling[is_step], q[1:][is_step]))
        lowest = q[-1]
    return Staircase(*(np.concatenate(column)[::-1].copy() for column in zip(*steps, strict=True)))
