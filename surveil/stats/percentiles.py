"""Exact percentiles of more positive numbers than memory holds."""

import math
from collections.abc import Callable, Iterable, Sequence

import numpy as np

from surveil.stats.estimates import Array

# Positive doubles sort as their bits do. This keeps the exponent and eight bits more.
DROPPED_BITS = 44


def percentiles(batches: Callable[[], Iterable[Array]], percents: Sequence[float]) -> list[float]:
    """The least values with those percentages of all at or below them, in two passes.

    The first pass counts the values in narrow bins, and the second sorts the bins that matter.
    """
    counts = np.zeros(2 ** (63 - DROPPED_BITS), np.int64)
    for values in batches():
        if (bins := _bins(values)).size:
            low = bins.min()
            counts[low : bins.max() + 1] += np.bincount(bins - low)
    through = np.cumsum(counts)
    if not through[-1]:
        return [math.nan] * len(percents)
    ranks = [max(math.ceil(round(through[-1] * percent / 100, 6)), 1) for percent in percents]
    wanted = np.zeros(counts.size, np.bool_)
    wanted[np.searchsorted(through, ranks)] = True
    found = [np.unique(values[wanted[_bins(values)]], return_counts=True) for values in batches()]
    values, repeats = map(np.concatenate, zip(*found, strict=True))
    order = np.argsort(values)
    passed_over = np.cumsum(counts * ~wanted)[_bins(values[order])]
    at = np.searchsorted(np.cumsum(repeats[order]) + passed_over, ranks)
    return [float(value) for value in values[order[at]]]


def _bins(values: Array) -> Array:
    return values.view(np.int64) >> DROPPED_BITS
