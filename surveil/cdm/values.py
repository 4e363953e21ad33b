"""Stored columns to ids, numbers and text. A value that cannot be read is an error, not a null."""

from collections.abc import Callable

import polars as pl

from surveil.settings.text import parse_id, unquote

# How databases, R, SAS and pandas write "no value".
_NO_TEXT = ["", "NULL", "null", "NA", "\\N"]
_NO_VALUE = [*_NO_TEXT, "Null", ".", "N/A", "n/a", "NaN", "nan", "NaT", "None", "<NA>", "(null)"]
_MOST_CATEGORIES, _SHARE_OF_NUMBERS = 20, 0.7


class BadValue(Exception):
    """The first row of a column that cannot be read, and what the user can do about it."""

    def __init__(self, row: int, advice: str) -> None:
        super().__init__(advice)
        self.row = row


def refuse(is_bad: pl.Series, advice: str) -> None:
    if is_bad.any():
        raise BadValue(is_bad.arg_true()[0], advice)


def to_ids(column: pl.Series) -> pl.Series:
    if column.dtype.is_signed_integer() and column.dtype != pl.Int128:
        return column.cast(pl.Int64)
    if column.dtype.is_float():
        column = column.fill_nan(None)
        exact = 2**53 if column.dtype == pl.Float64 else 2**24
        refuse(
            column.abs() >= exact,
            "An id this large is rounded when it is stored as a floating-point number. "
            "Export it again from the original, as a whole number or as text.",
        )
        refuse(column != column.floor(), "Expected a whole number.")
        return column.cast(pl.Int64)
    if column.dtype == pl.Boolean:
        return column.cast(pl.Int64)
    if column.dtype == pl.String:
        ids = column.cast(pl.Int64, strict=False)
        if ids.null_count() == column.null_count():
            return ids
    text = trimmed(column)
    ids = text.str.strip_suffix(".0").cast(pl.Int64, strict=False)
    if ids.null_count() == text.null_count():
        return ids
    return ids.fill_null(parse_each(text.set(ids.is_not_null(), None), parse_id, pl.Int64()))


def to_numbers(column: pl.Series) -> pl.Series:
    if column.dtype.is_integer() or column.dtype == pl.Boolean:
        return column.cast(pl.Float64)
    if column.dtype.is_numeric():
        numbers = column.cast(pl.Float64).fill_nan(None)
    else:
        text = _with_decimal_points(trimmed(column).str.replace("\u2212", "-", literal=True))
        numbers = text.cast(pl.Float64, strict=False)
        if numbers.null_count() > text.null_count():
            truth = text.str.to_lowercase().replace_strict({"true": 1, "false": 0}, default=None)
            numbers = numbers.fill_null(truth.cast(pl.Float64))
        refuse(numbers.is_null() & text.is_not_null(), "Expected a number, such as 1234.5.")
    refuse(~numbers.is_finite(), "Expected a finite number.")
    return numbers


def _with_decimal_points(text: pl.Series) -> pl.Series:
    has_comma = text.str.contains(r"^[+-]?\d+,\d+([eE][+-]?\d+)?$")
    if not has_comma.any():
        return text
    could_be_thousands = text.str.contains(r"^[+-]?[1-9]\d{0,2},\d{3}$")
    if text.str.contains(".", literal=True).any() or not (has_comma & ~could_be_thousands).any():
        refuse(has_comma, "Its comma could mark decimals or thousands. Write 1234.5, with a point.")
    return text.str.replace(",", ".", literal=True)


def is_meant_as_numbers(text: pl.Series) -> bool:
    """Also true of measurements with a slip among them, which must not become categories."""
    text = trimmed(text).drop_nulls()
    is_number = text.str.contains(r"(?i)^([+\-\u2212]?[0-9.,]*[0-9]\.?(e[+-]?[0-9]+)?|true|false)$")
    is_number &= text.str.count_matches(".", literal=True) < 2  # not a date, or a code like 1.2.3
    if is_number.all():
        return True
    numbers = text.filter(is_number)
    is_measured = numbers.n_unique() > _MOST_CATEGORIES or numbers.str.contains(r"[.,]\d").any()
    return len(numbers) > _SHARE_OF_NUMBERS * len(text) and bool(is_measured)


def to_text(column: pl.Series) -> pl.Series:
    text = _as_string(column).str.strip_chars()
    return text.set(text.is_in(_NO_TEXT), None)


def trimmed(column: pl.Series) -> pl.Series:
    """As text without padding or quotes, and null where it says that there is no value."""
    text = _as_string(column).str.strip_chars(" \t\r\xa0\"'")
    return text.set(text.is_in(_NO_VALUE), None)


def _as_string(column: pl.Series) -> pl.Series:
    try:
        return column.cast(pl.String)
    except pl.exceptions.PolarsError:
        raise BadValue(0, f"The column has type {column.dtype}. Export it as text.") from None


def parse_each(text: pl.Series, parse: Callable[[str], int], dtype: pl.DataType) -> pl.Series:
    """Parse each distinct value once. `parse` raises ValueError with its advice to the user."""
    distinct = text.drop_nulls().unique(maintain_order=True)
    parsed = []
    for value in distinct:
        try:
            parsed.append(parse(unquote(value)))
        except ValueError as error:
            raise BadValue((text == value).arg_true()[0], str(error)) from None
    if not parsed:
        return text.cast(dtype)
    return text.replace_strict(distinct, pl.Series(parsed, dtype=dtype), return_dtype=dtype)
