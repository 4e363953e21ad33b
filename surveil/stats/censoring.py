"""Weights for an event that may end observation (Farrington and others, 2011).

The time from an event to the end of observation is a mixture: a short exponential wait, or else a
Weibull or gamma lifetime, on the clock of age or of the time since the event. A stretch of time is
weighted by how likely the observed end would be, had the event fallen in it.

Ages are whole days, from 1. Day d stands for the time from d - 1 to d.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from surveil.stats.estimates import Array

YEAR = 365.25
MODELS = ("weibull-age", "weibull-interval", "gamma-age", "gamma-interval")
PARAMETERS = ("log short wait", "log long wait", "logit short share", "log shape")
BOUNDS = ((-9, 9), (-9, 9), (-20, 20), (-4, 6))
WITHIN_DAY = (np.arange(8) + 0.5) / 8
TABLE_DAYS = 4096  # tables are a multiple of this long, so that the drugs of a condition share them
TINY = 1e-200
HUGE = 100.0  # as a logarithm


class Mixture(NamedTuple):
    model: str
    parameters: Array  # waits are in years
    log_likelihood: float


def fit_mixtures(event: Array, end: Array, cut_short: Array) -> list[Mixture]:
    """All have four parameters, so that the highest likelihood has the lowest AIC."""
    end = np.maximum(end, event + 1)  # some of the densities have no value at 0
    return [_fit(model, event / YEAR, end / YEAR, cut_short) for model in MODELS]


def weights(mixture: Mixture, first: Array, last: Array, end: Array, cut_short: Array) -> Array:
    """For each stretch from age `first` to `last`, in an observation that stops at age `end`."""
    short, long, logit, shape = mixture.parameters
    lags = end - last, end - first + 1
    quick = _since_event("weibull", short, 0.0, *lags, cut_short)
    family, clock = mixture.model.split("-")
    if clock == "interval":
        slow = _since_event(family, long, shape, *lags, cut_short)
    else:
        total, ending = _by_age(family, long, shape, _length(end))
        log_slow = ending[cut_short.astype(np.intp), end - 1] + total[last]
        slow = np.exp(log_slow) * -np.expm1(total[first - 1] - total[last])
    share = 1 / (1 + np.exp(-logit))
    return np.asarray(np.fmax(share * quick + (1 - share) * slow, TINY))


def _fit(model: str, event: Array, end: Array, cut_short: Array) -> Mixture:
    from scipy.optimize import minimize

    family, clock = model.split("-")
    wait = end - event

    def cost(parameters: Array) -> float:
        short, long, logit, shape = parameters
        quick = -wait * np.exp(-short) - short * cut_short
        slow = _log_ending(family, long, shape, end if clock == "age" else wait, cut_short)
        if clock == "age":
            slow -= _log_reaching(family, long, shape, event)
        total = np.logaddexp(logit + quick, slow) - np.logaddexp(logit, 0)
        return -float(total.mean())

    # A mixture has several peaks, so begin with either part as the short one.
    usual = np.log(wait.sum() / cut_short.sum())
    lifetime = np.log(end.mean() + np.exp(usual)) if clock == "age" else usual
    starts = [(-2.5, lifetime, -1, 0), (-2.5, lifetime, -1, 1.5), (usual, -1, 0, 0)]
    options = {"ftol": 1e-13, "gtol": 1e-7}
    fits = [
        minimize(cost, start, method="L-BFGS-B", bounds=BOUNDS, options=options) for start in starts
    ]
    best = min(fits, key=lambda fit: fit.fun)
    return Mixture(model, best.x, -best.fun * event.size)


def _since_event(
    family: str, scale: float, shape: float, near: Array, far: Array, cut_short: Array
) -> Array:
    """The integral of the density, or of the survival, between two waits in days."""
    survival, beyond = _by_wait(family, scale, shape, _length(far))
    return np.where(cut_short, survival[near] - survival[far], beyond[near] - beyond[far])


def _length(days: Array) -> int:
    return (int(days.max()) // TABLE_DAYS + 1) * TABLE_DAYS


@lru_cache(32)
def _by_wait(family: str, scale: float, shape: float, length: int) -> tuple[Array, Array]:
    """The survival at each day, and its integral from there to the table's end."""
    days = np.arange(length)
    daily = np.exp(_log_survival(family, scale, shape, (days[:, None] + WITHIN_DAY) / YEAR))
    beyond = np.cumsum(daily.mean(axis=1)[::-1])[::-1] / YEAR
    return np.exp(_log_survival(family, scale, shape, days / YEAR)), beyond


@lru_cache(32)
def _by_age(family: str, scale: float, shape: float, length: int) -> tuple[Array, Array]:
    """As logarithms: the integral of 1 / survival up to each age, then the survival and density."""
    times = (np.arange(length)[:, None] + WITHIN_DAY) / YEAR
    daily = np.logaddexp.reduce(-_log_reaching(family, scale, shape, times), axis=1)
    total = np.logaddexp.accumulate(np.append(-np.inf, daily - np.log(WITHIN_DAY.size * YEAR)))
    ages = np.arange(1, length + 1) / YEAR
    return total, np.array([f(family, scale, shape, ages) for f in (_log_survival, _log_density)])


def _log_ending(family: str, scale: float, shape: float, time: Array, cut_short: Array) -> Array:
    result = np.empty(time.size)
    result[cut_short] = _log_density(family, scale, shape, time[cut_short])
    result[~cut_short] = _log_survival(family, scale, shape, time[~cut_short])
    return result


def _log_reaching(family: str, scale: float, shape: float, age: Array) -> Array:
    """Floored, since a ratio of two survivals beyond that would have no digits left."""
    return np.maximum(_log_survival(family, scale, shape, age), -1e8)


def _log_survival(family: str, scale: float, shape: float, time: Array) -> Array:
    """`scale` and `shape` are logarithms. A gamma's scale is its mean."""
    from scipy.special import gammaincc, gammaln

    power, relative = np.exp(shape), time * np.exp(-scale)
    with np.errstate(divide="ignore", invalid="ignore"):
        if family == "weibull":
            return np.asarray(-np.exp(np.minimum(power * np.log(relative), HUGE)))
        survival = gammaincc(power, x := power * relative)
        far_out = power * np.log(x) - x - gammaln(power) - np.log(x - power + 1)
        return np.asarray(np.where(survival > TINY, np.log(survival), far_out))


def _log_density(family: str, scale: float, shape: float, time: Array) -> Array:
    from scipy.special import gammaln

    power, log_relative = np.exp(shape), np.log(time) - scale
    if family == "weibull":
        hazard = shape - scale + (power - 1) * log_relative
        return np.asarray(hazard - np.exp(np.minimum(power * log_relative, HUGE)))
    log_x = shape + log_relative
    return np.asarray(power * log_x - np.exp(log_x) - gammaln(power) - np.log(time))
