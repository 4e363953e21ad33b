"""Stored columns to day numbers, counted from 1970-01-01."""

import re
from collections.abc import Callable
from datetime import date
from functools import partial

import polars as pl

from surveil.cdm.parts import Clock
from surveil.cdm.values import parse_each, refuse, trimmed

FIRST_YEAR, LAST_YEAR = 1800, 2400
_EPOCH = date(1970, 1, 1).toordinal()
FIRST_DAY = date(FIRST_YEAR, 1, 1).toordinal() - _EPOCH
LAST_DAY = date(LAST_YEAR, 12, 31).toordinal() - _EPOCH
OPEN = date(9999, 12, 31).toordinal() - _EPOCH
_OPEN_FROM = date(9999, 1, 1).toordinal() - _EPOCH  # the last day of SAS reads as 9999-12-29
_SAS_EPOCH = date(1960, 1, 1).toordinal() - _EPOCH

_MONTHS = "january february march april may june july august september october november december"
_TIME = (
    r"(?i)(?:[T:_]|,?\s+)(?:[01]?[0-9]|2[0-4])[:.][0-5][0-9](?:[:.][0-6][0-9](?:[.,:][0-9]+)?)?"
    r"\s*(?:[AP]M)?\s*(?:Z|[A-Z]{3,4})?\s*(?:[+-][0-9]{1,2}(?::?[0-9]{2})?)?$"
)
_ISO = r"^[0-9]{4}-[0-9]{2}-[0-9]{2}$"
_YEAR_FIRST = re.compile(r"(\d{4})([-/.])(\d\d?)\2(\d\d?)", re.ASCII)
_COMPACT = re.compile(r"(\d{4})(\d\d)(\d\d)(?:\.0+|T?[0-2]\d[0-5]\d[0-5]\dZ?)?", re.ASCII)
_YEAR_LAST = re.compile(r"(\d\d?)([-/.]) ?(\d\d?)\2 ?(\d{4})", re.ASCII)
_NAMED_MONTH = [
    re.compile(pattern, re.ASCII | re.IGNORECASE)
    for pattern in (
        r"(?P<day>\d\d?)[-/. ]?(?P<month>[a-z]{3,9})[-/., ]{0,2}(?P<year>\d{4})",
        r"(?P<month>[a-z]{3,9})[-/. ]{0,3}(?P<day>\d\d?)[-/., ]{1,2}(?P<year>\d{4})",
        r"(?P<year>\d{4})[-/. ]?(?P<month>[a-z]{3,9})[-/. ]?(?P<day>\d\d?)",
    )
]
_SHORT_YEAR = re.compile(r"\d\d?([-/. ]\d\d?[-/. ]|[-/. ]?[a-zA-Z]{3,9}[-/. ]?)\d\d")
_NUMBER = re.compile(r"-?\d{1,18}(\.\d*)?", re.ASCII)
_OUT_OF_RANGE = (
    f"Expected a date from {FIRST_YEAR} to {LAST_YEAR}, or 9999-12-31 for an open end. "
    "Correct it, or leave it empty."
)

# Gives "day-first" or "month-first". It is asked only when a date depends on it.
DateOrder = Callable[[], str | None]


def to_days(column: pl.Series, clock: Clock, order: DateOrder) -> pl.Series:
    if column.dtype == pl.Date or column.dtype == pl.Datetime:
        days = (column if column.dtype == pl.Date else _finite(column).dt.date()).to_physical()
        if not is_within(days, FIRST_DAY, LAST_DAY):
            days = days.set(days >= _OPEN_FROM, OPEN)
            refuse((days < FIRST_DAY) | ((days > LAST_DAY) & (days != OPEN)), _OUT_OF_RANGE)
        return days
    text = without_time(column.fill_nan(None) if column.dtype.is_float() else column)
    if text.str.contains(_ISO).all():
        dates = text.str.to_date("%Y-%m-%d", strict=False, cache=False)
        if dates.null_count() == text.null_count():
            return to_days(dates, clock, order)
    if clock == "epoch seconds" and not _are_epoch_seconds(text):
        clock = "none"
    return parse_each(text, partial(parse_date, clock=clock, order=order), pl.Int32())


def _finite(times: pl.Series) -> pl.Series:
    """DuckDB writes infinity as the largest number, which is no time at all."""
    is_infinite = times.to_physical() == 2**63 - 1
    if not is_infinite.any():
        return times
    micro = times.set(is_infinite, None).dt.replace_time_zone(None).dt.cast_time_unit("us")
    return micro.to_physical().set(is_infinite, OPEN * 86_400_000_000).cast(pl.Datetime("us"))


def is_within(column: pl.Series, low: int, high: int) -> bool:
    least, most = column.min(), column.max()
    return not isinstance(least, int) or not isinstance(most, int) or low <= least <= most <= high


def without_time(column: pl.Series) -> pl.Series:
    """The day as it is written: a time and its zone never move it."""
    text = trimmed(column)
    if (text.str.len_bytes() <= 10).all():
        return text
    return text.str.replace(_TIME, "")


def order_shown_by(text: str) -> str | None:
    """The order of day and month, if this date can have only one."""
    if match := _YEAR_LAST.fullmatch(text):
        first, second = int(match[1]), int(match[3])
        if min(first, second) <= 12 < max(first, second) <= 31:
            return "day-first" if first > 12 else "month-first"
    return None


def parse_date(text: str, clock: Clock, order: DateOrder) -> int:
    """The day number of a date without a time. The ValueError tells the user what to do."""
    if text.lower() == "infinity":
        day = OPEN
    elif clock == "epoch seconds" and _NUMBER.fullmatch(text):
        day = int(float(text) // 86400)
    elif clock == "sas days" and _NUMBER.fullmatch(text) and abs(float(text)) < 10**7:
        day = int(float(text) // 1) + _SAS_EPOCH
    else:
        year, month, day_of_month, how = _calendar_date(text, order)
        try:
            day = date(year, month, day_of_month).toordinal() - _EPOCH
        except ValueError:
            raise ValueError(f"There is no such day{how}. Correct it.") from None
    if _OPEN_FROM <= day <= OPEN:
        return OPEN
    if not FIRST_DAY <= day <= LAST_DAY:
        raise ValueError(_OUT_OF_RANGE)
    return day


def _calendar_date(text: str, order: DateOrder) -> tuple[int, int, int, str]:
    if match := _YEAR_FIRST.fullmatch(text):
        return int(match[1]), int(match[3]), int(match[4]), ""
    if match := _COMPACT.fullmatch(text):
        return int(match[1]), int(match[2]), int(match[3]), ", read as year, month and day"
    if match := _YEAR_LAST.fullmatch(text):
        return _year_last(int(match[1]), int(match[3]), int(match[4]), order)
    for pattern in _NAMED_MONTH:
        if match := pattern.fullmatch(text):
            for month, name in enumerate(_MONTHS.split(), 1):
                if name.startswith(match["month"].lower()):
                    return int(match["year"]), month, int(match["day"]), ""
    if _SHORT_YEAR.fullmatch(text):
        raise ValueError("A two-digit year has no century. Export dates as 2020-01-31.")
    if _NUMBER.fullmatch(text):
        raise ValueError("A bare number could count from any day. Export dates as 2020-01-31.")
    raise ValueError("Expected a date, such as 2020-01-31.")


def _year_last(first: int, second: int, year: int, order: DateOrder) -> tuple[int, int, int, str]:
    if first == second or min(first, second) > 12 or max(first, second) > 31:
        return year, first, second, ""
    chosen = order()
    if chosen is None:
        raise ValueError(
            "No date in the data tells whether the day or the month comes first. "
            "Set DATE FORMAT to day-first or month-first."
        )
    how = f" when dates are {chosen}, as DATE FORMAT or the other dates say"
    return (year, second, first, how) if chosen == "day-first" else (year, first, second, how)


def _are_epoch_seconds(text: pl.Series) -> bool:
    """As seconds, 20200131, day counts and Julian days would all fall in 1970."""
    numbers = text.cast(pl.Float64, strict=False).drop_nulls()
    in_1970 = (numbers.abs() < 10**8) & (numbers % 900 != 0)
    return in_1970.sum() <= len(numbers) / 2
