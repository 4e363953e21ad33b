"""Benjamini and Hochberg's q, for more p-values than should be held twice."""

from typing import NamedTuple

import numpy as np

from surveil.stats.estimates import Array

VALUES_AT_ONCE = 1 << 17
# Positive doubles rank as their bits do. Without the last 46, there are 64 bins to each doubling.
FINE_BITS = 46
NO_TEST = int(np.float64(2).view(np.int64)) >> FINE_BITS  # the last bin, for NaN


class Staircase(NamedTuple):
    """q as a function of p: each step has one q, and reaches up to its p."""

    p: Array
    q: Array

    def at(self, p: Array) -> Array:
        """NaN gives NaN."""
        return np.asarray(self.q.take(np.searchsorted(self.p, p), mode="clip") + 0 * p)


def benjamini_hochberg(p: Array) -> Staircase:
    """Exact. Overwrites `p`, so as to need no more memory. NaN is no test."""
    parts = np.split(p, range(VALUES_AT_ONCE, p.size, VALUES_AT_ONCE))
    counts = np.zeros(NO_TEST + 1, np.int64)
    for part in parts:
        counts += np.bincount(_bins(part), minlength=counts.size)
    tests, wanted = counts[:NO_TEST].sum(), _may_hold_a_step(counts)
    kept = 0
    for part in parts:
        values = part[wanted[_bins(part)]]
        p[kept : kept + values.size] = values
        kept += values.size
    p[:kept].sort()
    return _descend(p[:kept], np.cumsum(counts * ~wanted), tests)


def _bins(p: Array) -> Array:
    return np.asarray(np.abs(np.fmin(p, 2)).view(np.int64) >> FINE_BITS)


def _may_hold_a_step(counts: Array) -> Array:
    """Most of a null screen lies on one step, and so need not be sorted."""
    edges = (np.arange(NO_TEST + 1) << FINE_BITS).view(np.float64)
    rank = np.cumsum(counts[:NO_TEST])
    scale = rank[-1] / np.maximum(rank, 1)
    highest = np.where(counts[:NO_TEST] > 0, np.minimum(edges[1:] * scale, 1), 1)
    ceiling = np.minimum.accumulate(highest[::-1])[::-1]
    return np.append(edges[:-1] * scale <= ceiling, False)


def _descend(p: Array, passed_over: Array, tests: int) -> Staircase:
    """`p` is sorted, and `passed_over` counts for each bin the lower values that it lacks."""
    steps, lowest = [Staircase(np.array([np.inf]), np.array([1.0]))], 1.0
    for end in range(p.size, 0, -VALUES_AT_ONCE):
        falling = p[max(end - VALUES_AT_ONCE, 0) : end][::-1]
        rank = end - np.arange(falling.size) + passed_over[_bins(falling)]
        q = np.minimum.accumulate(np.append(lowest, falling * (tests / rank)))
        is_step = q[1:] < q[:-1]
        steps.append(Staircase(falling[is_step][::-1], q[1:][is_step][::-1]))
        lowest = q[-1]
    return Staircase(*map(np.concatenate, zip(*reversed(steps), strict=True)))
