"""Conditional Poisson regression: given a stratum's number of events, where in it did they fall?"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from surveil.stats.estimates import Z_95, Array, Estimates, Status
from surveil.stats.profile_likelihood import (
    Fit,
    Likelihood,
    Surface,
    maximise,
    profile_limit,
    wald_point,
)
from surveil.stats.tails import binomial_tail_p

NEVER = -200.0  # the log ratio of a window without events: below any that another term runs off to
LEAST_VARIANCE = 1e-6


class Counts(NamedTuple):
    """About the windows, which are the first terms of each model. All are (models, windows)."""

    exposed_events: Array
    certain_events: Array  # those of them that could have fallen nowhere else
    unexposed_events: Array
    exposed_days: Array


class Shares(NamedTuple):
    """Many models whose only terms are windows that never overlap. A row is an event."""

    first: Array  # int64 (models): a model's first row
    after: Array  # and the one after its last
    shares: Array  # (windows, rows): how much of the event's stratum lies in each window
    exposed_events: Array  # float (models, windows)

    def only(self, models: Array) -> "Shares":
        return Shares(
            self.first[models], self.after[models], self.shares, self.exposed_events[models]
        )

    def likelihood(self, models: Array, coefficients: Array) -> Surface:
        from surveil.stats.conditional_poisson_kernels import sum_shares

        return Surface(*sum_shares(self, models, coefficients))


class Intervals(NamedTuple):
    """Stratum s has intervals offsets[s] to offsets[s + 1] - 1, in which nothing changes."""

    offsets: Array  # int64 (strata + 1)
    weight: Array  # float: as a rule, the days
    events: Array  # int32
    age: Array  # int32: a row of the model's `ages`
    month: Array  # int32: a row of its `months`
    term_offsets: Array  # int64 (intervals + 1)
    terms: Array  # int32: the indicators that are on; one listed twice counts twice


@dataclass(frozen=True)
class IntervalModel:
    """One model. Its terms are the indicators, then the columns of `ages`, then of `months`."""

    intervals: Intervals
    indicators: int
    ages: Array
    months: Array

    @property
    def size(self) -> int:
        return int(self.indicators + self.ages.shape[1] + self.months.shape[1])

    @cached_property
    def stratum_events(self) -> Array:
        return np.add.reduceat(self.intervals.events, self.intervals.offsets[:-1], dtype=float)

    @cached_property
    def observed(self) -> Array:
        """Each term, summed over the events."""
        rows = self.intervals
        on = np.bincount(
            rows.terms, np.repeat(rows.events, np.diff(rows.term_offsets)), self.indicators
        )
        at = np.flatnonzero(rows.events)
        events = rows.events[at]
        return np.concatenate(
            (on, events @ self.ages[rows.age[at]], events @ self.months[rows.month[at]])
        )

    def rates(self, coefficients: Array) -> list[Array]:
        """The factor of each indicator, each row of `ages` and each row of `months`."""
        age, month = self.indicators, self.indicators + self.ages.shape[1]
        parts = coefficients[:age], self.ages @ coefficients[age:month]
        with np.errstate(over="ignore"):
            return [np.exp(part) for part in (*parts, self.months @ coefficients[month:])]

    def likelihood(self, _: Array, coefficients: Array) -> Surface:
        from surveil.stats.conditional_poisson_kernels import sum_intervals

        value, expected, information = sum_intervals(
            self.intervals,
            self.stratum_events,
            self.ages,
            self.months,
            *self.rates(coefficients[0]),
        )
        value += coefficients @ self.observed
        return Surface(value, (self.observed - expected)[None], information[None])


def fit_windows(likelihood: Likelihood, start: Array, exposed_events: Array) -> Fit:
    """A window without events is put at its limit at once, where steps would take long."""
    free = np.ones(start.shape, np.bool_)
    free[:, : exposed_events.shape[1]] = exposed_events > 0
    return maximise(likelihood, np.where(free, start, NEVER), free)


def estimate_windows(likelihood: Likelihood, fit: Fit, counts: Counts, profile: bool) -> Estimates:
    """Each field is (models, windows)."""
    se = fit.standard_errors()
    columns = [
        _estimate(likelihood, fit, se[:, j], Counts(*(each[:, j] for each in counts)), j, profile)
        for j in range(counts.exposed_events.shape[1])
    ]
    return Estimates(*(np.column_stack(field) for field in zip(*columns, strict=True)))


def estimate_shares(shares: Shares, counts: Counts, profile: bool) -> Estimates:
    """Starts from observed over expected, which is close when windows are short."""
    observed = shares.exposed_events
    null = shares.likelihood(np.arange(len(observed)), np.zeros(observed.shape))
    start = np.log(np.maximum(observed, 1e-9) / np.maximum(observed - null.gradient, 1e-9))
    fit = fit_windows(shares.likelihood, start, observed)
    return estimate_windows(shares.likelihood, fit, counts, profile)


def _estimate(
    likelihood: Likelihood, fit: Fit, se: Array, counts: Counts, term: int, profile: bool
) -> Estimates:
    mean, variance = _under_null(likelihood, fit, counts, term)
    p = binomial_tail_p(counts.exposed_events - counts.certain_events, mean, variance)
    status = _status(fit, se, counts, variance)
    ok, none = status == Status.OK, status == Status.NO_EXPOSED_EVENTS
    estimate = np.where(ok, fit.coefficients[:, term], np.where(none, -np.inf, np.nan))
    lower, upper = estimate - Z_95 * se, estimate + Z_95 * se
    if profile:
        only = (status == Status.NO_UNEXPOSED_EVENTS) & (counts.exposed_events > 0)
        lower = profile_limit(likelihood, fit, term, -1, wald_point(fit, term, -1), ok | only)
        lower[none] = -np.inf
        start = np.where(none[:, None], fit.coefficients, wald_point(fit, term, 1))
        start[none, term] = np.minimum(np.log(Z_95**2 / 2 / mean[none]), 5)
        upper = profile_limit(likelihood, fit, term, 1, start, ok | none)
    with np.errstate(over="ignore"):
        return Estimates(np.exp(estimate), np.exp(lower), np.exp(upper), se, p, status)


def _under_null(likelihood: Likelihood, fit: Fit, counts: Counts, term: int) -> tuple[Array, Array]:
    """The mean and variance of a window's uncertain events, had it no effect."""
    start, free = np.where(fit.free, fit.coefficients, NEVER), fit.free.copy()
    start[:, term], free[:, term] = 0, False
    null = maximise(likelihood, start, free)
    mean = counts.exposed_events - counts.certain_events - null.gradient[:, term]
    variance = null.covariance[:, term, term]
    known = null.converged & (variance > LEAST_VARIANCE)
    return np.maximum(mean, LEAST_VARIANCE), np.where(known, variance, 0)


def _status(fit: Fit, se: Array, counts: Counts, null_variance: Array) -> Array:
    reasons = {
        Status.OK: np.isfinite(se),
        Status.NO_EXPOSED_SUBJECTS: counts.exposed_days == 0,
        Status.NOT_CONVERGED: ~fit.converged,
        Status.NO_CONTRAST: null_variance == 0,
        Status.NO_UNEXPOSED_EVENTS: counts.unexposed_events == 0,
        Status.NO_EXPOSED_EVENTS: counts.exposed_events == 0,
    }
    return np.select(list(reasons.values()), list(reasons), Status.SEPARATION).astype(np.uint8)
