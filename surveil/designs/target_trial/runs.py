"""Arithmetic on rows that lie in runs, such as the periods of one person after another's."""

import numpy as np

from surveil.splits import Array


def starts_of(values: Array) -> Array:
    """The first row of each run of equal values."""
    return np.flatnonzero(
        np.concatenate((np.ones(min(values.size, 1), bool), values[1:] != values[:-1]))
    )


def lengths_of(starts: Array, rows: int) -> Array:
    return np.diff(starts, append=rows)


def counting(lengths: Array, first: Array | int = 0) -> Array:
    """`first`, `first` + 1, ... for each run in turn."""
    rows: Array = np.arange(lengths.sum()) - np.repeat(
        np.cumsum(lengths) - lengths - first, lengths
    )
    return rows


def next_row(flag: Array, rows: Array) -> Array:
    """The first flagged row at or after each of `rows`, or the number of rows."""
    flagged = np.append(np.flatnonzero(flag), flag.size)
    return flagged[np.searchsorted(flagged, rows)]


def latest_row(flag: Array) -> Array:
    """For every row, the last flagged row at or before it, or -1."""
    return np.maximum.accumulate(np.where(flag, np.arange(flag.size), -1))


def covered(starts: Array, stops: Array, rows: int) -> Array:
    """Whether each row is at or after some start, and before its stop."""
    change = np.bincount(starts, minlength=rows + 1) - np.bincount(stops, minlength=rows + 1)
    return np.cumsum(change[:-1]) > 0
