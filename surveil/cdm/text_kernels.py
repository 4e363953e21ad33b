"""A strict parser for the usual table of ids and ISO dates. It gives up rather than guess."""

import numpy as np
from numpy.typing import NDArray

from surveil.jit import inline, kernel

EMPTY = -(2**63)
SKIPPED, ID, DATE = 0, 1, 2
_NEWLINE, _RETURN, _QUOTE, _MINUS, _POINT, _ZERO, _COLON, _SPACE, _T, _Z = b'\n\r"-.0: TZ'
_YEAR_STARTS = np.arange("0000", "10000", dtype="M8[Y]").astype("M8[D]").astype(np.int32)
_DAYS_BEFORE_MONTH = np.cumsum(
    [[0, 31, february, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31] for february in (28, 29)], axis=1
)


@kernel
def parse_rows(
    text: bytes,  # whole lines, the last one ending in a line feed
    separator: int,
    kinds: NDArray[np.int64],  # (fields,) SKIPPED, ID or DATE
    values: NDArray[np.int64],  # out (fields not skipped, at least rows)
) -> int:
    """The number of rows, or -1 if anything at all is not in its standard form."""
    at, row, last_field = 0, 0, len(kinds) - 1
    while at < len(text):
        column = 0
        for field in range(last_field + 1):
            is_quoted = text[at] == _QUOTE
            if is_quoted:
                at += 1
            if kinds[field] == SKIPPED:
                at = _skip_quoted(text, at) if is_quoted else _skip(text, at, separator)
            else:
                if kinds[field] == ID:
                    at, value = _read_id(text, at)
                else:
                    at, value = _read_date(text, at)
                values[column, row] = value
                column += 1
            if at < 0 or (is_quoted and text[at] != _QUOTE):
                return -1
            if is_quoted:
                at += 1
            if field == last_field and text[at] == _RETURN:
                at += 1
            if text[at] != (_NEWLINE if field == last_field else separator):
                return -1
            at += 1
        row += 1
    return row


@inline
def _skip(text: bytes, at: int, separator: int) -> int:
    byte = text[at]
    while byte != separator and byte != _NEWLINE and byte != _RETURN:
        at += 1
        byte = text[np.uint64(at)]
    return at


@kernel
def _skip_quoted(text: bytes, at: int) -> int:
    while text[at] != _NEWLINE and (text[at] != _QUOTE or text[at + 1] == _QUOTE):
        at += 2 if text[at] == _QUOTE else 1
    return at


@inline
def _digit(text: bytes, at: int) -> int:
    """Above 9 for any other character. An unsigned index spares numba a test of its sign."""
    return (np.int64(text[np.uint64(at)]) - _ZERO) & 0xFF  # type: ignore[return-value]


@inline
def _read_id(text: bytes, at: int) -> tuple[int, int]:
    is_negative = text[at] == _MINUS
    first = at = at + 1 if is_negative else at
    value = 0
    while _digit(text, at) <= 9:
        value = value * 10 + _digit(text, at)
        at += 1
    if at == first:
        return -1 if is_negative else at, EMPTY
    if at - first >= 19 and (at - first > 19 or _is_too_large(text, first)):
        return -1, EMPTY
    if text[at] == _POINT and text[at + 1] == _ZERO:
        at += 2
    return at, -value if is_negative else value


@kernel
def _is_too_large(text: bytes, first: int) -> bool:
    value = 0
    for at in range(first, first + 18):
        value = value * 10 + _digit(text, at)
    return value >= 2**63 // 10


@inline
def _read_date(text: bytes, at: int) -> tuple[int, int]:
    if _digit(text, at) > 9:
        return at, EMPTY
    if at + 10 >= len(text) or text[at + 4] != _MINUS or text[at + 7] != _MINUS:
        return -1, EMPTY
    century, year = _two_digits(text, at), _two_digits(text, at + 2)
    month, day = _two_digits(text, at + 5), _two_digits(text, at + 8)
    if century < 0 or year < 0 or not 1 <= month <= 12 or day < 1:
        return -1, EMPTY
    is_leap = (year if year else century) & 3 == 0
    days = _DAYS_BEFORE_MONTH[int(is_leap), month - 1] + day - 1
    if days >= _DAYS_BEFORE_MONTH[int(is_leap), month]:
        return -1, EMPTY
    at += 10
    if text[at] == _SPACE or text[at] == _T:
        at = _skip_time(text, at + 1)
    return at, _YEAR_STARTS[century * 100 + year] + days


@inline
def _two_digits(text: bytes, at: int) -> int:
    tens, ones = _digit(text, at), _digit(text, at + 1)
    return tens * 10 + ones if max(tens, ones) <= 9 else -1


@kernel
def _skip_time(text: bytes, at: int) -> int:
    if at + 8 >= len(text) or text[at + 2] != _COLON or text[at + 5] != _COLON:
        return -1
    if not 0 <= _two_digits(text, at) < 24:
        return -1
    if not (0 <= _two_digits(text, at + 3) < 60 and 0 <= _two_digits(text, at + 6) < 60):
        return -1
    at += 8
    if text[at] == _POINT and _digit(text, at + 1) <= 9:
        at += 1
        while _digit(text, at) <= 9:
            at += 1
    return at + 1 if text[at] == _Z else at
