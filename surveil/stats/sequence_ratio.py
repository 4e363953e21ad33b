"""The sequence ratio, with its exact binomial interval."""

import numpy as np

from surveil.stats.estimates import Array, Estimates, Status
from surveil.stats.tails import binomial_tail_p

TAIL = 0.025


def sequence_ratio(
    drug_first: Array, condition_first: Array, null_effect: Array, cases: Array
) -> Estimates:
    """The odds that the drug comes first, over the odds that `null_effect` expects."""
    both = drug_first + condition_first
    reasons = {
        Status.NO_CASES: cases == 0,
        Status.NO_EXPOSED_CASES: both == 0,
        Status.NO_CONTRAST: ~np.isfinite(null_effect) | (null_effect == 0),
        Status.SEPARATION: (drug_first == 0) | (condition_first == 0),
    }
    status = np.select(list(reasons.values()), list(reasons), Status.OK).astype(np.uint8)
    null_effect = np.where(np.isin(status, (Status.OK, Status.SEPARATION)), null_effect, np.nan)
    chance = null_effect / (1 + null_effect)
    with np.errstate(divide="ignore", invalid="ignore"):
        return Estimates(
            drug_first / condition_first / null_effect,
            _lowest_odds(drug_first, condition_first) / null_effect,
            1 / _lowest_odds(condition_first, drug_first) / null_effect,
            np.where(status == Status.OK, np.sqrt(1 / drug_first + 1 / condition_first), np.nan),
            binomial_tail_p(drug_first, both * chance, both * chance * (1 - chance)),
            status,
        )


def _lowest_odds(successes: Array, failures: Array) -> Array:
    """Clopper and Pearson's lower limit. It is slow to find, and most counts in a screen recur."""
    from scipy.special import betaincinv

    base = failures.max(initial=0) + 1
    distinct, where = np.unique(successes * base + failures, return_inverse=True)
    successes, failures = np.divmod(distinct, base)
    chance = np.where(successes > 0, betaincinv(successes, failures + 1, TAIL), 0)
    return np.asarray((chance / (1 - chance))[where])
