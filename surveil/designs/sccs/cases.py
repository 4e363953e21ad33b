"""The case series of some conditions: each stratum with an event, with its days and drug eras."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from surveil.designs import time_at_risk
from surveil.designs.sccs import case_kernels
from surveil.designs.sccs.plan import Plan
from surveil.designs.time_at_risk import contain
from surveil.splits import Array, Spans, Split

STEPS = (
    "persons_with_condition",
    "observed_after_onset",
    "with_event_while_enrolled",
    "within_dates_and_ages",
    "cases",
)


class Cases(NamedTuple):
    """An element for each stratum. Those of one condition are in order of person."""

    condition: Array  # int32: a position among the conditions asked for
    person: Array  # int64 id
    birth_day: Array
    observed_until: Array  # the end of the period, within the study's dates and ages
    cut_short: Array  # bool: whether that end came early
    days: Spans  # several only where nesting leaves gaps
    events: Spans  # of one day each
    eras: Spans  # all the person's, in or out of the stratum

    @property
    def size(self) -> int:
        return int(self.person.size)

    def take(self, strata: Array) -> "Cases":
        return Cases._make(take(x, strata) if isinstance(x, Spans) else x[strata] for x in self)

    def day_counts(self) -> Array:
        return days_in(self.days)

    def event_counts(self) -> Array:
        return np.diff(self.events.offsets)


class Census(NamedTuple):
    attrition: Array  # int64 (STEPS, conditions): persons
    eligible_persons: int


class _Events(NamedTuple):
    condition: Array
    person: Array
    day: Array

    def where(self, keep: Array) -> "_Events":
        return _Events(*(column[keep] for column in self))

    def persons(self, conditions: int) -> Array:
        first = starts_of_runs(self.condition, self.person)
        return np.bincount(self.condition[first], minlength=conditions)


def find_cases(
    plan: Plan, split: Split, conditions: Array, indications: Array, drugs: Array
) -> tuple[Cases, Census]:
    """Only the eras of `drugs` (bool, by position in the population's list) are kept."""
    settings = plan.job.settings
    enrolled = time_at_risk.enrolled(split, settings.population)
    limited = time_at_risk.within_limits(enrolled, split, settings.population)
    eligible = time_at_risk.nested(limited, split, settings, indications)

    onsets = _onsets(split, conditions)
    survivors = _observed_after(onsets, split, settings.population.min_days_after_onset)
    events = survivors
    if not settings.sccs.first_outcome_only:
        events = _recurrences(survivors, split, conditions, settings.sccs.quarantine_days)
    attrition = [onsets.persons(conditions.size), survivors.persons(conditions.size)]
    for spans, wider in ((enrolled, None), (limited, enrolled), (eligible, limited)):
        if spans is not wider:
            events = events.where(contain(spans, events.person, events.day) >= 0)
        attrition.append(events.persons(conditions.size))
    census = Census(np.array(attrition), int(np.count_nonzero(np.diff(eligible.offsets))))
    return _strata(plan, split, events, eligible, drugs), census


def gather_cases(
    plan: Plan, conditions: Array, indications: Array, drugs: Array
) -> tuple[list[Cases], Census]:
    """One part for each split."""
    found = [
        find_cases(plan, split, conditions, indications, drugs)
        for split in plan.job.population.splits()
    ]
    attrition = np.sum([census.attrition for _, census in found], axis=0)
    eligible = sum(census.eligible_persons for _, census in found)
    return [cases for cases, _ in found], Census(attrition, eligible)


def cases_of(parts: Sequence[Cases], condition: int) -> Cases:
    parts = [part.take(np.flatnonzero(part.condition == condition)) for part in parts]
    return Cases._make(
        _join(field) if isinstance(field[0], Spans) else np.concatenate(field)
        for field in zip(*parts, strict=True)
    )


def take(spans: Spans, groups: Array) -> Spans:
    return Spans(*case_kernels.take(spans, groups.astype(np.int64), np.ones(1, np.bool_)))


def one_each(start: Array, end: Array) -> Spans:
    start, end = start.astype(np.int32), end.astype(np.int32)
    return Spans(np.arange(start.size + 1), np.zeros_like(start), start, end)


def days_in(spans: Spans) -> Array:
    return np.bincount(spans.person(), spans.end - spans.start + 1, spans.offsets.size - 1)


def starts_of_runs(*keys: Array) -> Array:
    """bool: whether a row differs from the one before it."""
    new = np.ones(keys[0].size, np.bool_)
    new[1:] = np.any([key[1:] != key[:-1] for key in keys], axis=0)
    return new


def _join(parts: Sequence[Spans]) -> Spans:
    sizes = np.concatenate([[0], *(np.diff(part.offsets) for part in parts)])
    return Spans(
        np.cumsum(sizes), *(np.concatenate([part[k] for part in parts]) for k in (1, 2, 3))
    )


def _onsets(split: Split, conditions: Array) -> _Events:
    offsets, person, day = split.onsets
    onsets = take(Spans(offsets, person, day, day), conditions)
    return _Events(onsets.person(), onsets.concept, onsets.start)


def _observed_after(onsets: _Events, split: Split, days: int) -> _Events:
    if not days:
        return onsets
    period = contain(split.periods, onsets.person, onsets.day)
    return onsets.where((period >= 0) & (split.periods.end[period] >= onsets.day + days))


def _recurrences(onsets: _Events, split: Split, conditions: Array, quarantine: int) -> _Events:
    owner, day = case_kernels.list_events(
        split.conditions, onsets.person, conditions[onsets.condition], quarantine
    )
    return _Events(onsets.condition[owner], onsets.person[owner], day)


def _strata(plan: Plan, split: Split, events: _Events, eligible: Spans, drugs: Array) -> Cases:
    period = contain(split.periods, events.person, events.day)
    start, end = _segments(events.day, plan.job.settings.sccs.segment_years)
    first = np.flatnonzero(starts_of_runs(events.condition, period, start))
    person, period = events.person[first].astype(np.int64), period[first]
    bounds = one_each(
        np.maximum(start[first], split.periods.start[period]),
        np.minimum(end[first], split.periods.end[period]),
    )
    offsets = np.append(first, events.day.size)
    return Cases(
        events.condition[first],
        split.persons.id[person],
        split.persons.birth_day[person],
        *_ends(plan, split, person, period),
        time_at_risk.overlap(take(eligible, person), bounds),
        Spans(offsets, np.zeros_like(events.day), events.day, events.day),
        Spans(*case_kernels.take(split.drugs, person, drugs)),
    )


def _segments(day: Array, years: int) -> tuple[Array, Array]:
    """The first and last day of each day's segment. A segment's first year divides by `years`."""
    if not years:
        return np.full(day.size, -time_at_risk.NEVER), np.full(day.size, time_at_risk.NEVER)
    year = day.astype("datetime64[D]").astype("datetime64[Y]")
    first = year - (year.astype(int) + 1970) % years
    start, after = (each.astype("datetime64[D]").astype(int) for each in (first, first + years))
    return start, after - 1


def _ends(plan: Plan, split: Split, person: Array, period: Array) -> tuple[Array, Array]:
    population, end = plan.job.settings.population, split.periods.end[period]
    limit = np.full(end.size, time_at_risk.NEVER, np.int32)
    if population.study_end:
        limit[:] = time_at_risk.day_number(population.study_end)
    if population.max_age is not None:
        too_old = time_at_risk.birthday(split.persons.birth_day[person], population.max_age + 1)
        limit = np.minimum(limit, too_old - 1)
    cut_short = (end < plan.closing_day) & (end < limit)
    if plan.censored_persons.size:
        ids = split.persons.id[person]
        row = np.searchsorted(plan.censored_persons, ids).clip(max=plan.censored_persons.size - 1)
        is_last = period + 1 == split.periods.offsets[person + 1]
        told = (plan.censored_persons[row] == ids) & is_last & (end <= limit)
        cut_short = np.where(told, plan.cut_short[row], cut_short)
    return np.minimum(end, limit), cut_short
