"""How one condition's rate runs with age, season and calendar time, and what a day weighs."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from surveil.designs.sccs import interval_kernels as kernels
from surveil.designs.sccs.cases import Cases
from surveil.designs.time_at_risk import NEVER
from surveil.settings.sccs import SccsSettings
from surveil.splits import Array, Spans
from surveil.stats import censoring
from surveil.stats.conditional_poisson import IntervalModel, Intervals
from surveil.stats.splines import cubic_basis, cyclic_basis, quantile_knots


def month_number(day: Array) -> Array:
    return day.astype("datetime64[D]").astype("datetime64[M]").astype(np.int64)


def month_starts(first_day: int, last_day: int) -> Array:
    """The first day of each month that holds one of those days, and of the month after."""
    first, last = month_number(np.array([first_day, last_day]))
    return (
        np.arange(first, last + 2).astype("datetime64[M]").astype("datetime64[D]").astype(np.int64)
    )


def varies_with_time(settings: SccsSettings) -> bool:
    knots = settings.age_knots + settings.season_knots + settings.calendar_knots
    return bool(knots or settings.age_groups or settings.event_dependent)


@dataclass(frozen=True)
class Timeline:
    age_groups: tuple[int, ...]
    youngest: int | None  # the age in months of the first row of `ages`; None without a spline
    ages: Array  # (ages in months, or age groups; terms)
    month_starts: Array
    season: Array  # (months, terms)
    calendar: Array
    mixture: censoring.Mixture | None

    def term_names(self) -> list[str]:
        age, first = ("age group", 2) if self.age_groups else ("age spline", 1)
        parts = (
            (age, first, self.ages),
            ("season spline", 1, self.season),
            ("calendar spline", 1, self.calendar),
        )
        return [
            f"{name} {first + k}" for name, first, basis in parts for k in range(basis.shape[1])
        ]

    def model(self, cases: Cases, indicators: Spans, count: int) -> IntervalModel:
        return self.cut(cases, indicators, count, by_month=False)[0]

    def cut(
        self, cases: Cases, indicators: Spans, count: int, by_month: bool
    ) -> tuple[IntervalModel, Spans]:
        """The model with `count` indicators, and the days of its intervals."""
        months = np.hstack((self.season, self.calendar))
        by_month = by_month or self.youngest is not None or months.size > 0
        starts = self.month_starts if by_month else self.month_starts[[0, -1]]
        offsets, table, *terms = _cut(
            cases, indicators, np.array([*self.age_groups, NEVER]), starts
        )
        start, end, events, age, month = (np.ascontiguousarray(row) for row in table)
        sizes = np.diff(offsets)
        if self.youngest is not None:
            born = month_number(cases.birth_day) - month_number(starts[:1]) + self.youngest
            age = month - np.repeat(born.astype(np.int32), sizes)
        weight = end - start + 1.0
        if self.mixture:
            origin = _age_origin(cases)
            until, cut_short = (
                np.repeat(cases.observed_until - origin, sizes),
                np.repeat(cases.cut_short, sizes),
            )
            origin = np.repeat(origin, sizes)
            weight = censoring.weights(self.mixture, start - origin, end - origin, until, cut_short)
        intervals = Intervals(offsets, weight, events, age, month, *terms)
        return IntervalModel(intervals, count, self.ages, months), Spans(offsets, month, start, end)


def make_timeline(cases: Cases, settings: SccsSettings) -> Timeline:
    starts = month_starts(cases.days.start.min(), cases.days.end.max())
    months, event_month = month_number(starts[:-1]), month_number(cases.events.start)
    season = calendar = np.zeros((months.size, 0))
    if settings.season_knots:
        season = cyclic_basis(months % 12 / 12, settings.season_knots)
    if settings.calendar_knots:
        calendar = cubic_basis(months, quantile_knots(event_month, settings.calendar_knots))
    youngest, ages = None, np.eye(len(settings.age_groups) + 1)[:, 1:].copy()
    if settings.age_knots:
        born = month_number(cases.birth_day)
        youngest = int((month_number(cases.days.start) - born[cases.days.person()]).min())
        oldest = (month_number(cases.days.end) - born[cases.days.person()]).max()
        knots = quantile_knots(event_month - born[cases.events.person()], settings.age_knots)
        ages = cubic_basis(np.arange(youngest, oldest + 1), knots)
    mixture = _best_mixture(cases) if settings.event_dependent else None
    return Timeline(settings.age_groups, youngest, ages, starts, season, calendar, mixture)


def stack(*groups: tuple[Spans, int]) -> Spans:
    """Indicators from several sources, each with the number to add to its terms."""
    stratum = np.concatenate([spans.person() for spans, _ in groups])
    term = np.concatenate([spans.concept + np.int32(shift) for spans, shift in groups])
    start = np.concatenate([spans.start for spans, _ in groups])
    end = np.concatenate([spans.end for spans, _ in groups])
    order = np.argsort((stratum.astype(np.int64) << 32) + start, kind="stable")
    offsets = np.sum([spans.offsets for spans, _ in groups], axis=0)
    return Spans(offsets, term[order], start[order], end[order])


def _cut(cases: Cases, indicators: Spans, age_cuts: Array, starts: Array) -> Sequence[Array]:
    days = cases.days
    born = cases.birth_day[days.person()]
    room = days.start.size + 2 * indicators.start.size
    for cuts, origin in ((starts, 0), (age_cuts, born)):
        first, last = (
            np.searchsorted(cuts, day - origin, "right") for day in (days.start, days.end)
        )
        room += int((last - first).sum())
    arguments = (days, cases.events, indicators, cases.birth_day, age_cuts, starts, room)
    intervals = kernels.cut(*arguments, room)
    needed = int(intervals[2][-1])
    return intervals if needed <= room else kernels.cut(*arguments, needed)


def _age_origin(cases: Cases) -> Array:
    """A birthday that is only a guess may fall after observation has begun."""
    return np.asarray(np.minimum(cases.birth_day, cases.days.start[cases.days.offsets[:-1]] - 1))


def _best_mixture(cases: Cases) -> censoring.Mixture | None:
    if not cases.cut_short.any():
        return None
    stratum, origin = cases.events.person(), _age_origin(cases)
    event, end = cases.events.start - origin[stratum], (cases.observed_until - origin)[stratum]
    mixtures = censoring.fit_mixtures(event, end, cases.cut_short[stratum])
    return max(mixtures, key=lambda mixture: mixture.log_likelihood)
