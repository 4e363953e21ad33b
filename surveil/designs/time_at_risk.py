"""The days on which a person is enrolled, eligible or exposed, as Spans that never overlap."""

from datetime import date

import numpy as np

from surveil.settings import Settings
from surveil.settings.general import ExposureSettings, PopulationSettings
from surveil.splits import Array, Population, Spans, Split

NEVER = 10**7  # a day after every other


def day_number(day: date) -> int:
    return (day - date(1970, 1, 1)).days


def closing_day(population: Population) -> int:
    """When the database ends. The latest 1% of periods are passed over, as stray dates may be."""
    ends = np.concatenate([split.periods.end for split in population.splits()])
    at = ends.size - 1 - ends.size // 100
    return int(np.partition(ends, at)[at])


def birthday(birth_day: Array, age: int) -> Array:
    """Someone born on 29 February comes of age on 1 March."""
    born = birth_day.astype("datetime64[D]")
    month = born.astype("datetime64[M]")
    first = (month + np.timedelta64(age, "Y")).astype("datetime64[D]")
    return np.asarray(first + (born - month)).astype(np.int32)


def enrolled(split: Split, settings: PopulationSettings) -> Spans:
    """Each observation period, less its first DAYS ENROLLED days."""
    spans = split.periods._replace(start=split.periods.start + np.int32(settings.days_enrolled))
    return spans.where(spans.start <= spans.end)


def within_limits(spans: Spans, split: Split, settings: PopulationSettings) -> Spans:
    """What is left of `spans` inside the study's dates and ages."""
    start, end = spans.start, spans.end
    if settings.study_start:
        start = np.maximum(start, np.int32(day_number(settings.study_start)))
    if settings.study_end:
        end = np.minimum(end, np.int32(day_number(settings.study_end)))
    if settings.min_age is not None:
        start = np.maximum(
            start, birthday(split.persons.birth_day, settings.min_age)[spans.person()]
        )
    if settings.max_age is not None:
        too_old = birthday(split.persons.birth_day, settings.max_age + 1)
        end = np.minimum(end, too_old[spans.person()] - 1)
    if start is spans.start and end is spans.end:
        return spans
    return spans._replace(start=start, end=end).where(start <= end)


def nested(spans: Spans, split: Split, settings: Settings, indications: Array) -> Spans:
    """What is left of `spans` while one of the indications holds. With none, that is all."""
    if not indications.size:
        return spans
    labels = np.full(split.condition_count, -1, np.int32)
    labels[indications] = 0
    lasts = 0 if settings.nesting.ends == "era" else NEVER
    eras = _windows(split.conditions, labels, 0, lasts)
    return overlap(spans, union(eras))


def eligible(split: Split, settings: Settings, indications: Array) -> Spans:
    """The days that may be index dates."""
    spans = within_limits(enrolled(split, settings.population), split, settings.population)
    return nested(spans, split, settings, indications)


def exposed(split: Split, settings: ExposureSettings, drugs: Array) -> Spans:
    """The days covered by each of `drugs`. A span's concept is its drug's position in `drugs`."""
    labels = np.full(max(split.drug_count, 1), -1, np.int32)
    labels[drugs] = np.arange(drugs.size)
    window, lag = settings.risk_window, settings.days_from_start
    return _windows(split.drugs, labels, lag, abs(window), window < 0, settings.first_era_only)


def around(days: Spans, within: int) -> Spans:
    """The days at most `within` from the start of any of `days`, which have no concept."""
    return _windows(days, np.zeros(1, np.int32), -within, within, from_start=True)


def union(spans: Spans) -> Spans:
    """The days in any span, whatever its concept."""
    from surveil.designs import span_kernels

    return Spans(*span_kernels.union(spans))


def overlap(spans: Spans, others: Spans) -> Spans:
    """The days in both. Each must be of one concept; the result keeps that of `spans`."""
    from surveil.designs import span_kernels

    return Spans(*span_kernels.overlap(spans, others))


def contain(spans: Spans, person: Array, day: Array) -> Array:
    """For each person and day, the row of `spans`, all of one concept, that holds it, or -1."""
    from surveil.designs import span_kernels

    return span_kernels.rows_holding(spans, person, day)


def _windows(
    eras: Spans,
    labels: Array,
    lag: int,
    length: int,
    from_start: bool = False,
    first_only: bool = False,
) -> Spans:
    from surveil.designs import span_kernels

    return Spans(*span_kernels.windows(eras, labels, lag, length, from_start, first_only))
