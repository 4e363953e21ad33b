"""Whether a pair's data meet the assumptions of a case series."""

from itertools import product
from typing import NamedTuple

import numpy as np
import polars as pl

from surveil.designs.sccs.adjusted import CaseSeries
from surveil.designs.sccs.cases import Cases, one_each
from surveil.designs.sccs.tally_kernels import count_months
from surveil.designs.sccs.timeline import month_starts
from surveil.designs.time_at_risk import NEVER
from surveil.settings.sccs import SccsSettings
from surveil.splits import Array, Population, Spans
from surveil.stats.case_series_diagnostics import instability
from surveil.stats.conditional_poisson import Counts, Shares, estimate_shares
from surveil.stats.estimates import Estimates

PROBE_DAYS = 30
ALPHA = 0.05


class Diagnostics(NamedTuple):
    """Named as the output columns are. NaN where there is nothing to test."""

    mdrr: Array
    pre_exposure_ci_lower: Array
    pre_exposure_ci_upper: Array
    pre_exposure_gain_p: Array
    end_of_observation_ratio: Array
    end_of_observation_ci_lower: Array
    end_of_observation_ci_upper: Array
    time_stability_ratio: Array
    time_stability_p: Array
    prevalence: Array

    def columns(self, limits: SccsSettings) -> dict[str, Array | pl.Series]:
        failures = {
            "power": ~(self.mdrr <= limits.max_mdrr),
            "pre-exposure": _beyond(
                self.pre_exposure_ci_lower, self.pre_exposure_ci_upper, limits.pre_exposure_limit
            ),
            "pre-exposure gain": self.pre_exposure_gain_p < limits.min_gain_p,
            "end of observation": _beyond(
                self.end_of_observation_ci_lower,
                self.end_of_observation_ci_upper,
                limits.end_of_observation_limit,
            ),
            "time stability": self.time_stability_p < ALPHA,
            "prevalence": (self.prevalence > limits.max_prevalence) & limits.first_outcome_only,
        }
        code = np.zeros(self.mdrr.size, np.uint8)
        for failed in failures.values():
            code = 2 * code + failed
        lists = [", ".join(filter(None, names)) for names in product(*(("", x) for x in failures))]
        return {
            **{name: np.where(np.isinf(x), np.nan, x) for name, x in self._asdict().items()},
            "passes_diagnostics": code == 0,
            "failed_diagnostics": pl.Series([names or None for names in lists]).gather(code),
        }


class EventTimes:
    """When some conditions' events fell, beside when a model without any drug expects them."""

    def __init__(self, population: Population, conditions: int) -> None:
        self.month_starts = starts = month_starts(population.first_day, population.last_day)
        self._month_of = np.repeat(np.arange(starts.size - 1), np.diff(starts))
        self.observed, self._change, self._partial = np.zeros((3, conditions, starts.size - 1))
        self._probes = [(np.zeros(0, np.int32), np.zeros(0), np.zeros(0, np.bool_))]

    def add(self, cases: Cases) -> None:
        """With a rate that is constant in each stratum."""
        days = cases.days
        rate = cases.event_counts() / cases.day_counts()
        self._add(cases, days, rate[days.person()] * (days.end - days.start + 1))

    def add_fitted(self, series: CaseSeries) -> None:
        """With the rate that the terms of time and the weights give."""
        cases, terms = series.cases, len(series.timeline.term_names())
        probe = one_each(_probe_start(cases), cases.observed_until)
        model, days = series.timeline.cut(cases, probe, 1, by_month=True)
        _, by_age, by_month = model.rates(
            np.append(0, series.baseline[series.baseline.size - terms :])
        )
        rows = model.intervals
        rate = rows.weight * by_age[rows.age] * by_month[rows.month]
        scale = model.stratum_events / np.add.reduceat(rate, rows.offsets[:-1])
        self._add(cases, days, rate * np.repeat(scale, np.diff(rows.offsets)))

    def expected(self) -> Array:
        whole_months = np.cumsum(self._change, axis=1) * np.diff(self.month_starts)
        return np.asarray(np.maximum(whole_months + self._partial, 0))

    def stability(self, limit: float) -> tuple[Array, Array]:
        return instability(self.observed, self.expected(), limit)

    def end_of_observation(self) -> Estimates:
        """The rate in the last days of an observation that was cut short, over the rate before."""
        condition, share, inside = (
            np.concatenate(column) for column in zip(*self._probes, strict=True)
        )
        size = len(self.observed)
        events = np.bincount(condition, minlength=size)
        exposed = np.bincount(condition, inside, size).astype(float)
        shares = Shares(
            np.cumsum(events) - events,
            np.cumsum(events),
            share[np.argsort(condition, kind="stable")][None],
            exposed[:, None].copy(),
        )
        counts = Counts(*(x[:, None] for x in (exposed, 0 * exposed, events - exposed, events)))
        return Estimates(*(x[:, 0] for x in estimate_shares(shares, counts, profile=True)))

    def _add(self, cases: Cases, days: Spans, expected: Array) -> None:
        probe_start, stratum, day = _probe_start(cases), cases.events.person(), cases.events.start
        sums = self._month_of, self.month_starts, self._change, self._partial
        in_probe = count_months(days, expected, cases.condition, probe_start, *sums)
        condition, share = cases.condition[stratum], (in_probe / cases.event_counts())[stratum]
        month = self._month_of[day - self.month_starts[0]]
        cell = condition * self.observed.shape[1] + month
        self.observed += np.bincount(cell, minlength=self.observed.size).reshape(
            self.observed.shape
        )
        telling = (share > 0) & (share < 1 - 1e-9)
        inside = day >= probe_start[stratum]
        self._probes.append((condition[telling], share[telling], inside[telling]))


def _probe_start(cases: Cases) -> Array:
    return np.where(cases.cut_short, cases.observed_until - PROBE_DAYS + 1, NEVER)


def _beyond(lower: Array, upper: Array, limit: float) -> Array:
    return (lower > limit) | (upper < 1 / limit)
