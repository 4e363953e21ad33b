"""A p-value that holds far into the tail, for sparse counts."""

import numpy as np

from surveil.stats.estimates import Array


def binomial_tail_p(observed: Array, mean: Array, variance: Array) -> Array:
    """Two-sided p for a sum of independent counts, from the binomial of that mean and variance.

    The sums must leave out strata in which the count could not have varied.
    """
    from scipy.special import betainc

    with np.errstate(divide="ignore", invalid="ignore"):
        # Unequal chances can put the matched number of trials below the count itself, whose
        # tail would then be zero.
        trials = np.maximum(mean / np.maximum(1 - variance / mean, 1e-12), observed)
        chance = mean / trials
        high = observed >= mean
        tail = betainc(
            np.where(high, observed, trials - observed),
            np.where(high, trials - observed, observed) + 1,
            np.where(high, chance, 1 - chance),
        )
    return np.where(variance > 0, np.minimum(2 * tail, 1), np.nan)
