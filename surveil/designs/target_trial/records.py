"""What a person's records say on a given day."""

import operator
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import polars as pl

from surveil.designs.time_at_risk import NEVER
from surveil.settings.trial_covariates import Definition
from surveil.splits import Array, Population, Split

LONG_AGO = -(10**7)
DAYS_IN_MONTH = 365.25 / 12
COMPARISONS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}


class Records(NamedTuple):
    """In order of person, then start, after a first row that is nobody's."""

    key: Array  # the person and the start, as one number
    end: Array

    def latest(self, person: Array, day: Array) -> Array:
        """The row of each person's last record to start by that day, or 0."""
        row = self._through(person, day)
        return np.where(self.key[row] >> 32 == person, row, 0)

    def earliest(self, person: Array) -> Array:
        """The start of each person's first record, or NEVER."""
        wanted = _key(person, np.array(LONG_AGO))
        row = np.minimum(np.searchsorted(self.key, wanted), self.key.size - 1)
        found = (self.key[row] >= wanted) & (self.key[row] >> 32 == person)
        return np.where(found, self.start(row), NEVER)

    def start(self, row: Array) -> Array:
        return np.asarray((self.key[row] & (2**32 - 1)) + LONG_AGO)

    def starting(self, person: Array, first: Array, last: Array) -> Array:
        """How many records start between those days."""
        return np.asarray(self._through(person, last) - self._through(person, first - 1))

    def cover(self, person: Array, first: Array, last: Array) -> Array:
        """Whether some record, from its start to its end, holds one of those days."""
        reach = np.maximum.accumulate(_key(self.key >> 32, self.end))
        return np.asarray(reach[self._through(person, last)] >= _key(person, first))

    def _through(self, person: Array, day: Array) -> Array:
        return np.searchsorted(self.key, _key(person, day), "right") - 1


class Persons(NamedTuple):
    """Some neighbours in a split."""

    population: Population
    split: Split
    low: int
    high: int  # the first who is not among them

    def records(self, kind: str, ids: Iterable[int] = ()) -> Records:
        """Those of any of these concepts, for the kinds that have concepts."""
        spans = self.split.spans(kind)
        offsets = spans.offsets[self.low : self.high + 1]
        person = np.repeat(np.arange(self.low, self.high), np.diff(offsets))
        concept, start, end = (column[offsets[0] : offsets[-1]] for column in spans[1:])
        keep = np.ones(person.size, np.bool_)
        if kind in ("drug", "condition", "measurement"):
            keep = np.isin(getattr(self.population, f"{kind}_ids"), list(ids))[concept]
        if kind == "measurement":
            end = end.view(np.float32)
            keep &= ~np.isnan(end)
        key, end = _key(person[keep], start[keep]), end[keep]
        order = np.lexsort((end, key))  # of two values on a day, the higher is the latest
        return Records(np.append(-(2**32), key[order]), np.insert(end[order], 0, 0))


def read_covariate(
    persons: Persons, definition: Definition, person: Array, day: Array
) -> pl.DataFrame:
    """A column for each term of the covariate, as it stood on those days."""
    name, records = definition.name, persons.records(definition.kind, definition.ids)
    since = (
        np.full_like(day, LONG_AGO + 1) if definition.days is None else day + 1 - definition.days
    )
    if definition.kind == "visit":
        return pl.DataFrame({name: records.starting(person, since, day).astype(np.int32)})
    if definition.kind != "measurement":
        return pl.DataFrame({name: records.cover(person, since, day).view(np.int8)})
    row = records.latest(person, day)
    value, taken = records.end[row], records.start(row)
    if definition.is_value:
        months = np.where(row > 0, (day - taken) // DAYS_IN_MONTH, 0).astype(np.int16)
        never = (row == 0).view(np.int8)
        return pl.DataFrame({name: value, f"months since {name}": months, f"no {name}": never})
    holds = (row > 0) & (taken >= since)
    if definition.comparison:
        # Values are held in single precision, in which a recorded 4.9 must still equal 4.9.
        holds &= COMPARISONS[definition.comparison](value, np.float32(definition.limit))
    return pl.DataFrame({name: holds.view(np.int8)})


def _key(person: Array, day: Array) -> Array:
    return np.asarray((person.astype(np.int64) << 32) + (day.astype(np.int64) - LONG_AGO))
