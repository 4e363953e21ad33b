"""Typed batches from the parts of any table."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field

import polars as pl

from surveil.cdm.dates import order_shown_by, to_days, without_time
from surveil.cdm.parts import Batch, Kind, Part, key
from surveil.cdm.sources import Catalogue, missing_column
from surveil.cdm.values import BadValue, to_ids, to_numbers, to_text
from surveil.errors import InputError
from surveil.notes import Notes
from surveil.settings.text import shown

_DATED_TABLES = (
    "observation_period",
    "drug_era",
    "condition_era",
    "drug_exposure",
    "condition_occurrence",
    "visit_occurrence",
    "death",
    "measurement",
    "cohort",
)


@dataclass
class Reader:
    catalogue: Catalogue
    date_format: str | None
    own_tables: tuple[str, ...]  # tables with names of the user's choosing that hold dates
    _searched: set[str] = field(default_factory=set, repr=False)

    def batches(
        self, parts: Iterable[Part], columns: Mapping[str, Kind], notes: Notes | None = None
    ) -> Iterator[Batch]:
        """Ids as Int64, numbers as Float64 and dates as Int32 day numbers, with nulls kept."""
        for part in parts:
            stored = {name: _stored_name(part, name) for name in columns}
            for batch in part.read({stored[name]: kind for name, kind in columns.items()}):
                typed = {
                    name: self._typed(batch, batch.frame[stored[name]], kind, notes)
                    for name, kind in columns.items()
                }
                yield Batch(pl.DataFrame(typed), batch.place)

    def _typed(self, batch: Batch, column: pl.Series, kind: Kind, notes: Notes | None) -> pl.Series:
        try:
            if kind != "date":
                return {"id": to_ids, "number": to_numbers}.get(kind, to_text)(column)
            if notes and isinstance(column.dtype, pl.Datetime) and column.dtype.time_zone:
                notes.remark(
                    f"{column.name} holds times with a zone; each is read as its day in "
                    f"{column.dtype.time_zone}. Store dates instead if another zone was meant."
                )
            return to_days(column, batch.clock, self._date_order)
        except BadValue as bad:
            raise bad_value(batch, column, bad) from None

    def _date_order(self) -> str | None:
        """Settled by the first date of the source that can be read only one way.

        Tables are searched in a fixed order, so every worker settles on the same answer. A date
        elsewhere that contradicts it is then an impossible date.
        """
        for name in (*_DATED_TABLES[:3], *self.own_tables, *_DATED_TABLES[3:]):
            if not self.date_format and name not in self._searched and self.catalogue.has(name):
                self._searched.add(name)
                self.date_format = _order_shown_in(self.catalogue.table(name).parts)
        return self.date_format


def bad_value(batch: Batch, column: pl.Series, bad: BadValue) -> InputError:
    one = column.slice(bad.row, 1)
    try:
        value = one.cast(pl.String).item()
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException):
        value = one.to_physical().item()
    return InputError(f"{batch.place(bad.row)}: {column.name} is {shown(value)}. {bad}")


def _stored_name(part: Part, name: str) -> str:
    found = [column for column in part.columns if key(column) == key(name)]
    if not found:
        raise missing_column(part.label, name, part.columns)
    if len(found) > 1:
        raise InputError(f"{part.label} has more than one column {name}. Keep one of them.")
    return found[0]


def _order_shown_in(parts: Iterable[Part]) -> str | None:
    for part in parts:
        dated = [name for name in part.columns if key(name).endswith(("date", "datetime"))]
        for batch in part.read(dict.fromkeys(dated, "date")) if dated else ():
            for column in batch.frame.select(pl.col(pl.String)):
                for text in without_time(column).drop_nulls().unique(maintain_order=True):
                    if order := order_shown_by(text):
                        return order
    return None
