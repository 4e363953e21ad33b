"""The empirical null of a screen, in which nobody has said which pairs are null."""

import numpy as np

from surveil.stats.estimates import Array
from surveil.stats.systematic_error import SystematicError, fit_null


def fit_screen_null(log_score: Array, se: Array) -> SystematicError:
    kept = np.abs(log_score - np.median(log_score)) < 4 * np.hypot(se, 0.1)
    return fit_null(log_score[kept], se[kept])
