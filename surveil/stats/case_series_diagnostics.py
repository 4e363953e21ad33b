"""Power, and tests of the assumptions behind a case series."""

import numpy as np

from surveil.stats.estimates import Z_95, Array

Z_POWER_80 = 0.8416212335729143
GRID = np.linspace(0, 1, 13)


def minimum_detectable_ratio(exposed_share: Array, events: Array) -> Array:
    """At 80% power and a two-sided 5%, by Musonda's binomial formula. Infinite if none is."""
    with np.errstate(divide="ignore", invalid="ignore"):
        angle = np.arcsin(np.sqrt(exposed_share)) + (Z_95 + Z_POWER_80) / (2 * np.sqrt(events))
        ratio = np.tan(angle) ** 2 * (1 - exposed_share) / exposed_share
        return np.where(angle < np.pi / 2, ratio, np.inf)


def excess_p(observed: Array, mean: Array, variance: Array) -> Array:
    """One-sided p for so high a count, from the binomial of that mean and variance."""
    from scipy.special import betainc

    p = np.where(variance > 0, 1.0, np.nan)
    some = (variance > 0) & (observed > 0)
    observed, mean, variance = observed[some], mean[some], variance[some]
    trials = np.maximum(mean / np.maximum(1 - variance / mean, 1e-12), observed)
    p[some] = betainc(observed, trials - observed + 1, mean / trials)
    return p


def instability(observed: Array, expected: Array, limit: float) -> tuple[Array, Array]:
    """By what ratio monthly counts stray from those expected, and p for its exceeding `limit`.

    Counts are (series, months). Each month is Poisson, with its expected count either multiplied
    or divided by the ratio.
    """
    from scipy.special import ndtr

    def likelihood(log_ratio: Array) -> Array:
        up = observed * log_ratio[:, None] - expected * np.exp(log_ratio)[:, None]
        down = -observed * log_ratio[:, None] - expected * np.exp(-log_ratio)[:, None]
        return np.asarray(np.logaddexp(up, down).sum(axis=1))

    low, width = np.zeros(len(observed)), np.log(20)
    for _ in range(5):
        values = np.array([likelihood(low + width * point) for point in GRID])
        best = low + width * GRID[values.argmax(axis=0)]
        low, width = np.maximum(best - width * GRID[1], 0), 2 * width * GRID[1]
    excess = np.maximum(likelihood(best) - likelihood(np.full(best.size, np.log(limit))), 0)
    p = ndtr(-np.sign(best - np.log(limit)) * np.sqrt(2 * excess))
    known = observed.sum(axis=1) > 0
    return np.where(known, np.exp(best), np.nan), np.where(known, p, np.nan)
