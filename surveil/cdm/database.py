"""A source as the rest of the program sees it."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

import polars as pl

from surveil.cdm import vocabulary
from surveil.cdm.layouts import TABLE_OF_KIND, choose_table
from surveil.cdm.parts import Kind, snake
from surveil.cdm.persons import read_persons
from surveil.cdm.pieces import Piece, cut_into_pieces
from surveil.cdm.reader import Reader
from surveil.cdm.sources import Table, open_catalogue
from surveil.cdm.values import is_meant_as_numbers
from surveil.files import digest
from surveil.notes import Notes
from surveil.settings import DataSettings


@dataclass(frozen=True)
class Database:
    """Small and picklable: it holds the names of tables, and no data or connection."""

    label: str  # never with a password
    settings: DataSettings
    _reader: Reader = field(repr=False)
    _checksums: dict[str, str] = field(default_factory=dict, repr=False)

    def has(self, table: str) -> bool:
        return self._reader.catalogue.has(table)

    def fingerprint(self, names: Iterable[str]) -> str:
        """Changes with the content behind these kinds of row or tables, wherever it is stored."""
        tables = sorted({table for name in names for table in self._tables_behind(name)})
        return digest([(name, self._checksum(name)) for name in tables])

    def persons(self, attributes: Sequence[str], notes: Notes) -> pl.DataFrame:
        """person_id in order, sex, birth_year, birth_day, and a column for each attribute."""
        return read_persons(self._reader, attributes, notes)

    def pieces(self, kind: str, notes: Notes) -> list[Piece]:
        """The rows of "period", "drug", "condition", "visit", "death" or "measurement"."""
        table, layout = choose_table(kind, self._reader, self.settings, notes)
        ingredients = None
        if kind == "drug" and layout.is_records:
            ingredients = vocabulary.ingredients_of_drugs(self._reader, table, notes)
        return cut_into_pieces(table, layout, self._reader, ingredients)

    def concept_names(self, ids: Sequence[int]) -> dict[int, str]:
        return vocabulary.concept_names(self._reader, ids)

    def names(self, drug_ids: Sequence[int], condition_ids: Sequence[int]) -> dict[int, str]:
        """A cohort's id is no concept's, though a concept may have the same number."""
        concepts, cohorts = set[int](), set[int]()
        for kind, ids in {"drug": drug_ids, "condition": condition_ids}.items():
            if ids and self.has("concept"):
                layout = choose_table(kind, self._reader, self.settings, Notes())[1]
                (cohorts if layout.start == "cohort_start_date" else concepts).update(ids)
        return self.concept_names(sorted(concepts - cohorts))

    def descendants(self, ancestors: Sequence[int]) -> dict[int, list[int]]:
        """Each ancestor's family, itself included."""
        return vocabulary.descendants(self._reader, ancestors)

    def columns(self, table: str) -> list[str]:
        names = map(snake, self._reader.catalogue.table(table).columns)
        return [name for name in names if name]

    def read(self, table: str, columns: Mapping[str, Kind]) -> Iterator[pl.DataFrame]:
        """Batches of any table, as Int64, Float64, Date or String with nulls kept; at least one."""
        found = self._reader.catalogue.table(table)
        kinds = self._inferred(found, {found.need(name): kind for name, kind in columns.items()})
        types = {"id": pl.Int64(), "number": pl.Float64(), "date": pl.Date(), "text": pl.String()}
        schema = pl.Schema({name: types[kind] for name, kind in kinds.items()})
        reader = replace(self._reader, own_tables=(*self._reader.own_tables, table))
        frames = (batch.frame.cast(schema) for batch in reader.batches(found.parts, kinds))
        yield next(frames, pl.DataFrame(schema=schema))
        yield from frames

    def _inferred(self, table: Table, columns: dict[str, Kind]) -> dict[str, Kind]:
        numeric = {name for name, kind in columns.items() if kind == "infer"}
        unknown: dict[str, Kind] = dict.fromkeys(numeric, "text")
        for batch in self._reader.batches(table.parts if unknown else (), unknown):
            numeric = {name for name in numeric if is_meant_as_numbers(batch.frame[name])}
        return columns | unknown | dict.fromkeys(numeric, "number")

    def _tables_behind(self, name: str) -> list[str]:
        if name not in ("drug", "condition"):
            return [TABLE_OF_KIND.get(name, snake(name))]
        table, layout = choose_table(name, self._reader, self.settings, Notes())
        return [table.name, *(vocabulary.TABLES if name == "drug" and layout.is_records else ())]

    def _checksum(self, name: str) -> list[str] | None:
        if not self.has(name):
            return None
        return [part.checksum(self._checksums) for part in self._reader.catalogue.table(name).parts]


def open_database(location: str, schema: str | None, settings: DataSettings) -> Database:
    catalogue = open_catalogue(location, schema)
    own_tables = (settings.drug_table, settings.condition_table)
    reader = Reader(catalogue, settings.date_format, own_tables)
    return Database(catalogue.source.label, settings, reader)
