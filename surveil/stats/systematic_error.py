"""Empirical calibration, after Schuemie and others (2014, 2018).

An estimate of a true log ratio t is normal, with mean `mean + mean_slope * t` and variance
`(sd + sd_slope * |t|)^2 + se^2`.
"""

import math
from typing import NamedTuple

import numpy as np

from surveil.stats.estimates import Z_95, Array
from surveil.stats.normal import p_of_z, z_of_p


class SystematicError(NamedTuple):
    """Without slopes, the error is the same at every true ratio: the empirical null."""

    mean: float
    sd: float
    mean_slope: float = 1.0
    sd_slope: float = 0.0

    def expected_absolute(self) -> float:
        """Where there is no effect."""
        if not self.sd:
            return abs(self.mean)
        z = self.mean / (self.sd * math.sqrt(2))
        return self.sd * math.sqrt(2 / math.pi) * math.exp(-z * z) + self.mean * math.erf(z)

    def bounds_intervals(self) -> bool:
        """Whether estimates follow the truth closely enough for every interval to have two ends."""
        return self.mean_slope > Z_95 * abs(self.sd_slope)


def fit_null(log_score: Array, se: Array) -> SystematicError:
    """Maximum likelihood, from negative controls."""

    def fit_at(sd: float | Array) -> tuple[Array, Array, Array]:
        weight = 1 / (sd * sd + se * se)
        mean = (weight * log_score).sum(-1, keepdims=True) / weight.sum(-1, keepdims=True)
        return mean, weight, weight * (log_score - mean) ** 2

    # The likelihood can have two peaks, so a grid finds the higher before bisection climbs it.
    grid = np.r_[0, np.geomspace(1e-3, 1, 24)] * np.ptp(log_score)
    _, weight, square = fit_at(grid[:, None])
    best = int((np.log(weight) - square).sum(axis=1).argmax())
    low, high = grid[max(best - 1, 0)], grid[min(best + 1, grid.size - 1)]
    for _ in range(32):
        middle = (low + high) / 2
        _, weight, square = fit_at(middle)
        low, high = (middle, high) if weight @ (square - 1) > 0 else (low, middle)
    return SystematicError(fit_at(low)[0].item(), float(low))


def fit_slopes(log_score: Array, se: Array, true_log_ratio: Array) -> SystematicError:
    """Maximum likelihood, from negative controls and positive controls of known size."""
    from scipy.optimize import minimize

    # The sd is fitted at no effect and at the largest, since bounds then keep it from below zero.
    largest = np.abs(true_log_ratio).max()
    share = np.abs(true_log_ratio) / largest

    def loss(parameters: Array) -> tuple[float, Array]:
        mean, slope, first_sd, last_sd = parameters
        sd = first_sd + (last_sd - first_sd) * share
        variance, error = sd * sd + se * se, log_score - mean - slope * true_log_ratio
        by_mean = -error / variance
        by_sd = sd * (1 / variance - by_mean**2)
        gradient = by_mean.sum(), by_mean @ true_log_ratio, by_sd @ (1 - share), by_sd @ share
        return (np.log(variance) + error**2 / variance).sum() / 2, np.array(gradient)

    start = fit_null(log_score - true_log_ratio, se)
    sd = max(start.sd, 0.05)  # at zero the gradient vanishes, whether or not zero is best
    mean, slope, first_sd, last_sd = minimize(
        loss,
        [start.mean, 1, sd, sd],
        jac=True,
        method="L-BFGS-B",
        bounds=[(None, None)] * 2 + [(1e-6, None)] * 2,
        options={"ftol": 1e-14, "gtol": 1e-8},
    ).x.tolist()
    return SystematicError(mean, first_sd, slope, float((last_sd - first_sd) / largest))


def calibrated_p(null: SystematicError, log_score: Array, se: Array, p: Array) -> Array:
    """Two-sided, and never more trusting of the Wald test than the design's own `p` is.

    With few exposed cases, log_score / se is far from normal. So `se` is first widened until the
    Wald test gives `p`. Within one standard error of no effect, `p` says nothing about the tails.
    """
    se, beyond = se.copy(), np.flatnonzero(np.abs(log_score) > se)
    z = np.maximum(z_of_p(p[beyond]), 1)
    se[beyond] = np.fmax(se[beyond], np.abs(log_score[beyond]) / z)
    return p_of_z((log_score - null.mean) / np.sqrt(null.sd**2 + se * se))


def calibrated_interval(
    error: SystematicError, log_score: Array, se: Array
) -> tuple[Array, Array, Array]:
    """The log ratio and its limits: the truths at which the estimate is 0 or 1.96 sds away."""
    excess = log_score - error.mean
    margin = Z_95 * np.sqrt(error.sd**2 + se * se)
    if not error.sd_slope:
        slope = error.mean_slope
        return excess / slope, (excess - margin) / slope, (excess + margin) / slope

    def limit(side: int) -> Array:
        """The root of a quadratic, once the limit's sign has settled what |t| is."""
        sd_slope = error.sd_slope * np.sign(excess + side * margin)
        a = error.mean_slope**2 - (Z_95 * sd_slope) ** 2
        b = excess * error.mean_slope + Z_95**2 * error.sd * sd_slope
        return np.asarray((b + side * np.sqrt(b * b - a * (excess**2 - margin**2))) / a)

    return excess / error.mean_slope, limit(-1), limit(1)
