"""A split: whole cells of persons, with everything that is known about them.

Persons are numbered from 0 in order of cell, then id. Drugs and conditions are positions in the
population's lists of ids. Days are 32-bit counts since 1970-01-01, and spans include both ends.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np

from surveil.splits.storage import Array, load


class Persons(NamedTuple):
    id: Array  # int64
    sex: Array  # int64 concept id, 0 when unknown
    birth_day: Array  # int32
    cell: Array  # int32


class Cells(NamedTuple):
    offsets: Array  # int64 (cells + 1): cell c is persons offsets[c] to offsets[c + 1] - 1
    key: Array  # uint64: the same for the same sex, birth years and attributes, in any run


class Spans(NamedTuple):
    """Person p has rows offsets[p] to offsets[p + 1] - 1, ordered by concept, then start."""

    offsets: Array  # int64 (persons + 1)
    concept: Array  # int32; 0 where there is none
    start: Array  # int32
    end: Array  # int32

    def person(self) -> Array:
        return np.repeat(np.arange(self.offsets.size - 1, dtype=np.int32), np.diff(self.offsets))

    def where(self, keep: Array) -> "Spans":
        offsets = np.concatenate(([0], np.cumsum(keep)))[self.offsets]
        return Spans(offsets, self.concept[keep], self.start[keep], self.end[keep])


class Onsets(NamedTuple):
    """Condition c has rows offsets[c] to offsets[c + 1] - 1, ordered by person."""

    offsets: Array  # int64 (conditions + 1)
    person: Array  # int32
    day: Array  # int32: the start of the person's earliest era


@dataclass(frozen=True)
class Split:
    """Arrays are mapped when first used. A person with no observation period has no rows."""

    folder: Path
    number: int
    drug_count: int
    condition_count: int

    @cached_property
    def persons(self) -> Persons:
        return Persons(*load(self.folder, "persons", Persons._fields))

    @cached_property
    def cells(self) -> Cells:
        return Cells(*load(self.folder, "cells", Cells._fields))

    @cached_property
    def periods(self) -> Spans:
        return self.spans("period")

    @cached_property
    def drugs(self) -> Spans:
        return self.spans("drug")

    @cached_property
    def conditions(self) -> Spans:
        return self.spans("condition")

    @cached_property
    def onsets(self) -> Onsets:
        offsets, person, day = load(self.folder, "onsets", Onsets._fields)
        absent = self.condition_count + 1 - offsets.size
        return Onsets(np.pad(offsets, (0, absent), mode="edge"), person, day)

    def spans(self, kind: str) -> Spans:
        """Also "visit", "death" and "measurement", where the design asked for them.

        Of those only `start` is a day. A measurement's value is `end.view(np.float32)`.
        """
        return Spans(*load(self.folder, kind, Spans._fields))


@dataclass(frozen=True)
class Population:
    """Small enough to send with every task."""

    folders: tuple[Path, ...]
    persons: int  # with an observation period
    first_day: int  # of anybody's observation
    last_day: int
    drug_ids: Array
    condition_ids: Array
    measurement_ids: Array
    onset_counts: Array  # (conditions)

    @classmethod
    def empty(cls) -> "Population":
        none = np.zeros(0, np.int64)
        return cls((), 0, 0, 0, none, none, none, none)

    def splits(self) -> Iterator[Split]:
        """In cell order, so that sums come out the same for any number of splits."""
        return map(self.split, range(len(self.folders)))

    def split(self, number: int) -> Split:
        return Split(self.folders[number], number, self.drug_ids.size, self.condition_ids.size)

    def including(self, drug_ids: Iterable[int], condition_ids: Iterable[int]) -> "Population":
        """Ids that the data lacks go last, as concepts that nobody has."""
        conditions = _extend(self.condition_ids, condition_ids)
        return replace(
            self,
            drug_ids=_extend(self.drug_ids, drug_ids),
            condition_ids=conditions,
            onset_counts=np.pad(self.onset_counts, (0, conditions.size - self.condition_ids.size)),
        )

    def drugs(self, ids: Iterable[int]) -> Array:
        """The positions of those ids that the population includes, in the order given."""
        return _positions(self.drug_ids, ids)

    def conditions(self, ids: Iterable[int]) -> Array:
        return _positions(self.condition_ids, ids)


def _extend(known: Array, ids: Iterable[int]) -> Array:
    return np.concatenate((known, np.array(sorted(set(ids) - set(known.tolist())), np.int64)))


def _positions(known: Array, ids: Iterable[int]) -> Array:
    position = {id: at for at, id in enumerate(known.tolist())}
    return np.array([position[id] for id in ids if id in position], np.int32)
