"""The eligible persons' periods, on disk in parts that are small enough to stay in cache."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from surveil.designs.target_trial.enrolment import Candidates, enrol
from surveil.designs.target_trial.runs import counting, lengths_of
from surveil.errors import InputError
from surveil.files import read_json, write_json
from surveil.settings.target_trial import TrialSettings
from surveil.splits import Array

PART_ROWS = 2**15  # counting a period once for each trial that holds it
MOST_LEVELS = 100


class Periods(NamedTuple):
    """The rows of some persons. Enrolment names the columns."""

    columns: dict[str, Array]
    covariates: dict[str, dict[str, Array]]  # by name, then term

    def starts(self) -> Array:
        return np.flatnonzero(self.columns["first"])

    def terms(self, names: Iterable[str], rows: Array) -> dict[str, Array]:
        return {term: x[rows] for name in names for term, x in self.covariates[name].items()}

    def repeated(self, times: Array) -> "Periods":
        """With each person that many times, as so many different persons."""
        starts = self.starts()
        lengths = lengths_of(starts, self.columns["first"].size)
        rows = counting(np.repeat(lengths, times), np.repeat(starts, times))
        return Periods(
            {name: column[rows] for name, column in self.columns.items()},
            {name: self.terms([name], rows) for name in self.covariates},
        )


@dataclass(frozen=True)
class Cohort:
    folder: Path
    name: str
    parts: int
    persons: int
    levels: dict[str, list[Any]]  # of each factor's column; the first is the reference
    flow: list[tuple[str, int]]  # the persons who pass each criterion, and all before it

    @classmethod
    def load(cls, folder: Path, name: str) -> "Cohort":
        return cls(folder, name, **read_json(folder / f"{name}.json"))

    def read(self) -> Iterator[Periods]:
        for part in range(self.parts):
            yield self._periods(pl.read_ipc((self.folder / f"{self.name}.{part}").read_bytes()))

    def _periods(self, frame: pl.DataFrame) -> Periods:
        periods = Periods({}, {})
        for column in frame:
            name, _, term = column.name.partition(":")
            if not term:
                periods.columns[name] = column.to_numpy()
            elif column.name in self.levels:
                periods.covariates.setdefault(name, {}).update(
                    (f"{term}={_label(level)}", (column == level).to_numpy())
                    for level in self.levels[column.name][1:]
                )
            else:
                periods.covariates.setdefault(name, {})[term] = column.to_numpy()
        return periods


def store_cohort(
    candidates: Iterable[Candidates], settings: TrialSettings, folder: Path, name: str
) -> Cohort:
    flow: Counter[str] = Counter()
    levels: dict[str, set[Any]] = defaultdict(set)
    parts = persons = 0

    def enrolled() -> Iterator[pl.DataFrame]:
        for each in candidates:
            frame = enrol(each, settings, flow)
            _refuse_missing(frame, settings)
            _collect_levels(frame, settings, levels)
            yield frame.drop("person")

    for part in _cut(enrolled(), settings.follow_up):
        part.write_ipc(folder / f"{name}.{parts}")
        parts, persons = parts + 1, persons + int(part["first"].sum())
    ordered = {column: sorted(found) for column, found in levels.items()}
    facts = {"parts": parts, "persons": persons, "levels": ordered, "flow": list(flow.items())}
    write_json(folder / f"{name}.json", facts)
    return Cohort.load(folder, name)


def _cut(frames: Iterable[pl.DataFrame], follow_up: int) -> Iterator[pl.DataFrame]:
    """Whole persons, cut at the same places however they arrive, so that sums come out the same."""
    waiting: list[pl.DataFrame] = []
    done = number = 0
    for frame in frames:
        if frame.is_empty():
            continue
        starts, eligible = np.flatnonzero(frame["first"].to_numpy()), frame["eligible"].to_numpy()
        lengths = lengths_of(starts, len(frame))
        work = lengths + (np.add.reduceat(eligible, starts) - 1) * np.minimum(lengths, follow_up)
        numbers = (done + np.cumsum(work) - work) // PART_ROWS
        taken = 0
        for cut in starts[np.diff(numbers, prepend=number) > 0].tolist():
            yield pl.concat([*waiting, frame[taken:cut]], how="vertical_relaxed", rechunk=True)
            waiting, taken = [], cut
        waiting.append(frame[taken:])
        done, number = done + work.sum(), numbers[-1]
    if waiting:
        yield pl.concat(waiting, how="vertical_relaxed", rechunk=True)


def _refuse_missing(frame: pl.DataFrame, settings: TrialSettings) -> None:
    for column in frame:
        if column.has_nulls():
            person, period = frame.filter(column.is_null()).select("person", "period").row(0)
            raise InputError(
                f"{settings.table}, id {person}, period {period}: {column.name.partition(':')[0]}"
                " is empty, with no earlier value to carry forward. Fill it in, or make the"
                " person eligible only once it is known."
            )


def _collect_levels(
    frame: pl.DataFrame, settings: TrialSettings, levels: dict[str, set[Any]]
) -> None:
    for column in frame:
        name, _, term = column.name.partition(":")
        named = name in settings.categorical or (name == "sex" and not settings.table)
        if term == name and (named or column.dtype == pl.String):
            levels[column.name].update(column.unique())
            if len(levels[column.name]) > MOST_LEVELS:
                raise InputError(
                    f"The covariate {name} is text or categorical, and has over {MOST_LEVELS}"
                    " different values. Group them or, if it is a number, mend those that are not."
                )


def _label(level: str | float) -> str:
    return level if isinstance(level, str) else f"{level:.15g}"
