"""The trials that a cohort's periods hold, and the sample of cases and controls from them."""

from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import numpy as np

from surveil.designs.target_trial.cohort import Periods
from surveil.designs.target_trial.runs import counting, next_row
from surveil.settings.target_trial import TrialSettings
from surveil.splits import Array

Parts = Callable[[], Iterable[Periods]]


class Rows(NamedTuple):
    """Periods of follow-up, in order."""

    trial: Array
    time: Array  # 0 at baseline

    def where(self, keep: Array) -> "Rows":
        return Rows(self.trial[keep], self.time[keep])


class Trials(NamedTuple):
    """An element for each person in each of their trials. Times count periods from baseline."""

    periods: Periods
    start: Array  # the baseline row of `periods`
    person: Array
    treated: Array  # bool
    length: Array  # of follow-up, whatever the person does
    deviates: Array  # the time of the first unexcused switch, or else of the end of their rows
    excused: Array  # the time from which the person may switch, likewise
    sample: Rows | None = None  # the cases and controls; None for the full cohort

    def rows(self, adherent: bool = False) -> Rows:
        """The periods to analyse: all, or those before a deviation."""
        lengths = np.minimum(self.length, self.deviates) if adherent else self.length
        if self.sample is not None:
            return self.sample.where(self.sample.time < lengths[self.sample.trial])
        return Rows(np.repeat(np.arange(lengths.size), lengths), counting(lengths))

    def locate(self, rows: Rows) -> Array:
        """As rows of `periods`."""
        return np.asarray(self.start[rows.trial] + rows.time)

    def is_case(self) -> Array:
        return np.asarray(self.periods.columns["outcome"][self.start + self.length - 1])


def find_trials(
    parts: Parts, settings: TrialSettings, rng: np.random.Generator
) -> Iterator[Trials]:
    def cohort() -> Iterator[Trials]:
        return (_trials(periods, settings.follow_up) for periods in parts())

    return cohort() if settings.controls is None else _sampled(cohort, settings.controls, rng)


def _trials(periods: Periods, follow_up: int) -> Trials:
    columns = periods.columns
    start, treatment = np.flatnonzero(columns["eligible"]), columns["treatment"]
    treated, end = treatment[start], next_row(columns["first"], start + 1)
    switch = np.where(treated, next_row(~treatment, start), next_row(treatment, start))
    may_start, may_stop = (next_row(columns[name], start) for name in ("may_start", "may_stop"))
    excuse = np.minimum(np.where(treated, may_stop, may_start), end)
    return Trials(
        periods,
        start,
        np.searchsorted(periods.starts(), start, "right") - 1,
        treated,
        np.minimum(end - start, follow_up),
        np.where(switch < excuse, switch, end) - start,
        excuse - start,
    )


def _sampled(
    cohort: Callable[[], Iterator[Trials]], controls: int, rng: np.random.Generator
) -> Iterator[Trials]:
    """Every case, and controls from all the other periods, each part giving its share."""
    sizes = [(int(each.is_case().sum()), int(each.length.sum())) for each in cohort()]
    cases, pool = sum(cases for cases, _ in sizes), sum(rows - cases for cases, rows in sizes)
    wanted, seen, drawn = min(cases * controls, pool), 0, 0
    for trials in cohort():
        rows = trials.rows()
        chosen = trials.periods.columns["outcome"][trials.locate(rows)]
        free = np.flatnonzero(~chosen)
        seen += free.size
        share = wanted * seen // max(pool, 1) - drawn
        chosen[rng.choice(free, share, replace=False, shuffle=False)] = True
        drawn += share
        yield trials._replace(sample=rows.where(chosen))
