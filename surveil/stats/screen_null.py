"""The empirical null of a screen, in which nobody has said which pairs are null.

Two things would mislead the fit that serves for negative controls. Some pairs have true effects:
they get a wide distribution of their own. And a pair that by chance has many exposed cases has both
a high score and a small standard error, which shifts the estimates of a given precision by an
amount proportional to their variance: that shift is fitted, and is no part of the null.
"""

import numpy as np

from surveil.stats.estimates import Array
from surveil.stats.systematic_error import SystematicError

MOST_EFFECTS = 0.25  # as a share of the pairs
ITERATIONS = 200
TOLERANCE = 1e-6


def fit_screen_null(log_score: Array, se: Array) -> SystematicError:
    """By expectation-maximisation, from the median."""
    noise = se * se
    error = log_score - np.median(log_score)
    spread = (1.4826 * np.median(np.abs(error))) ** 2
    as_effect = _density(error, 1 + 9 * spread)
    mean, variance, effects = np.inf, max(spread - np.median(noise), spread / 4), 0.05
    for _ in range(ITERATIONS):
        before = mean, np.sqrt(variance)
        as_null = (1 - effects) * _density(error, variance + noise)
        is_null = as_null / (as_null + effects * as_effect + 1e-300)
        effects = min(1 - is_null.mean(), MOST_EFFECTS)
        weight = is_null / (variance + noise)
        mean, shift = _line(noise, log_score, weight)
        error = log_score - mean - shift * noise
        excess = np.average(error * error - noise, weights=weight / (variance + noise))
        variance = max(excess, 0)
        if np.allclose(before, (mean, np.sqrt(variance)), rtol=0, atol=TOLERANCE):
            break
    return SystematicError(mean, float(np.sqrt(variance)))


def _density(error: Array, variance: Array | float) -> Array:
    return np.asarray(np.exp(-error * error / (2 * variance)) / np.sqrt(variance))


def _line(x: Array, y: Array, weight: Array) -> tuple[float, float]:
    """Intercept and slope. A standard normal prior settles the slope when x hardly varies."""
    centre, level = np.average(x, weights=weight), np.average(y, weights=weight)
    leverage = weight * (x - centre)
    slope = (leverage * y).sum() / ((leverage * (x - centre)).sum() + 1)
    return float(level - slope * centre), float(slope)
