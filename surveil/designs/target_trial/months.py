"""Person-months from the CDM.

A row is a calendar month's eligibility, covariates and treatment, with the outcome of the month
after. So the treatment always comes first, and nobody must stay well in order to be treated.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import polars as pl

from surveil.designs.contract import Job, Pair
from surveil.designs.target_trial.enrolment import FOR_EVER, Candidates
from surveil.designs.target_trial.records import LONG_AGO, Persons, read_covariate
from surveil.designs.target_trial.runs import counting
from surveil.designs.time_at_risk import NEVER, birthday, closing_day, day_number
from surveil.splits import Array

PERSONS_AT_ONCE = 4096


class Months(NamedTuple):
    """The months at whose turn a person is under observation."""

    person: Array
    month: Array  # since January 1970
    first_day: Array
    last_day: Array
    next_last_day: Array
    observed_from: Array
    observed_to: Array  # the end of observation, of the study or of life
    lost: Array  # bool: observation ends before the study and the person do
    died: Array  # the day, or NEVER


def build_months(job: Job, pair: Pair, prevalent: bool) -> Iterator[Candidates]:
    closing = closing_day(job.population)
    for split in job.population.splits():
        count = split.persons.id.size
        for low in range(0, count, PERSONS_AT_ONCE):
            persons = Persons(job.population, split, low, min(low + PERSONS_AT_ONCE, count))
            if (months := _months(job, persons, closing)).person.size:
                yield _candidates(job, persons, months, pair, prevalent)


def _candidates(
    job: Job, persons: Persons, months: Months, pair: Pair, prevalent: bool
) -> Candidates:
    settings, person = job.settings.trial, months.person
    eras = persons.records("drug", [pair[0]])
    treatment = eras.cover(person, months.first_day - settings.grace_days, months.last_day)
    last = months.observed_to <= months.next_last_day
    graced = eras.starting(person, months.first_day - settings.grace_days, months.first_day - 1) > 0

    onset = persons.records("condition", [pair[1]]).earliest(person)
    ends = np.minimum(onset, months.died) if settings.death == "outcome" else onset
    outcome = (ends > months.last_day) & (
        ends <= np.minimum(months.next_last_day, months.observed_to)
    )
    criteria = _criteria(job, persons, months) | {
        "Without the condition so far": ends > months.last_day
    }
    if not prevalent:
        # However short the washout, somebody whose treatment is under way is no new user.
        since = months.first_day - max(settings.washout_days, settings.grace_days, 1)
        observed = months.observed_from + settings.washout_days <= months.first_day
        step = f"Observed without the drug for {settings.washout_days} days"
        criteria[step] = observed & ~eras.cover(person, since, months.first_day - 1)
    first_month = _month_of(np.array(job.population.first_day))
    last_period = _month_of(months.observed_to) - 1 - first_month
    return Candidates(
        persons.split.persons.id[person],
        (months.month - first_month).astype(np.int32),
        criteria,
        treatment,
        graced,
        outcome,
        last & months.lost,
        last,
        np.where(outcome & (ends < onset), FOR_EVER, last_period),
        _covariates(job, persons, months),
    )


def _months(job: Job, persons: Persons, closing: int) -> Months:
    periods, study_end = persons.records("period"), job.settings.population.study_end
    rows = np.arange(1, periods.key.size)
    person, start, end = periods.key[rows] >> 32, periods.start(rows), periods.end[rows]
    died = np.full(person.size, NEVER)
    if job.settings.trial.death != "ignored":
        died = persons.records("death").earliest(person)
    followed_to = np.minimum(died, day_number(study_end) if study_end else NEVER)
    lost, end = end < np.minimum(followed_to, closing), np.minimum(end, followed_to)
    counts = np.maximum(_month_of(end) - _month_of(start), 0)
    month, at = counting(counts, _month_of(start)), np.repeat(np.arange(person.size), counts)
    low = month.min(initial=0)
    days = np.arange(low, month.max(initial=0) + 3).astype("datetime64[M]").astype("datetime64[D]")
    first, second, third = (days.view(np.int64)[month - low + ahead] for ahead in range(3))
    return Months(
        person[at], month, first, second - 1, third - 1, start[at], end[at], lost[at], died[at]
    )


def _criteria(job: Job, persons: Persons, months: Months) -> dict[str, Array]:
    limits, day = job.settings.population, months.last_day
    born, person = (
        persons.split.persons.birth_day[persons.low : persons.high],
        months.person - persons.low,
    )
    in_study = day >= (day_number(limits.study_start) if limits.study_start else LONG_AGO)
    criteria = {"Observed at the turn of a month in the study": in_study}
    if limits.min_age is not None:
        criteria[f"Aged {limits.min_age} or over"] = day >= birthday(born, limits.min_age)[person]
    if limits.max_age is not None:
        criteria[f"Aged {limits.max_age} or under"] = (
            day < birthday(born, limits.max_age + 1)[person]
        )
    enrolled = months.observed_from + limits.days_enrolled <= months.first_day
    return criteria | {f"Observed for {limits.days_enrolled} days before": enrolled}


def _covariates(job: Job, persons: Persons, months: Months) -> dict[str, pl.DataFrame]:
    """On the same day in both arms: read at their start, initiators would look the healthier."""
    settings, known, day = job.settings.trial, persons.split.persons, months.last_day
    built_in = {
        "age": ((day - known.birth_day[months.person]) / 365.25).astype(np.float32),
        "sex": known.sex[months.person],
        "year": (1970 + months.month // 12).astype(np.int16),
    }
    return {name: pl.DataFrame({name: column}) for name, column in built_in.items()} | {
        each.name: read_covariate(persons, each, months.person, day) for each in settings.defined()
    }


def _month_of(day: Array) -> Array:
    return day.astype("datetime64[D]").astype("datetime64[M]").astype(np.int64)
