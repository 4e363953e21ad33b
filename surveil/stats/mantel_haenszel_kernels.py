"""Folding one stratum into the Mantel-Haenszel sums."""

import numpy as np

from surveil.jit import inline
from surveil.stats.estimates import Array
from surveil.stats.mantel_haenszel import (
    EXPOSED_CASES,
    EXPOSED_CONTROLS,
    MEAN,
    PR,
    PS,
    VARIANCE,
    R,
    S,
)


@inline
def stratum_weights(cases: int, controls: int) -> tuple[float, float, float, float]:
    """What `add_stratum` needs of a stratum's size, worked out once for all its drugs."""
    size = float(cases + controls)
    spread = float(cases) * controls / (size * size * max(size - 1, 1))
    return float(cases), float(controls), 1 / size, spread


@inline
def add_stratum(
    sums: Array, pair: np.uint32, a: float, b: float, weights: tuple[float, float, float, float]
) -> None:
    """Add a stratum with `a` exposed cases and `b` exposed controls to `sums[pair]`."""
    cases, controls, share, spread = weights
    r = a * (controls - b) * share
    s = b * (cases - a) * share
    p = (a + controls - b) * share
    variance = spread * (a + b) * (cases + controls - a - b)
    sums[pair, EXPOSED_CASES] += a
    sums[pair, EXPOSED_CONTROLS] += b
    sums[pair, R] += r
    sums[pair, S] += s
    sums[pair, PR] += p * r
    sums[pair, PS] += p * s
    sums[pair, MEAN] += cases * share * (a + b) * (variance > 0)
    sums[pair, VARIANCE] += variance
