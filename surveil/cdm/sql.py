"""Tables of SQLite, DuckDB and PostgreSQL. Names enter a query only from the catalogue, quoted."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Protocol

import polars as pl

from surveil.cdm.parts import Batch, Clock, Kind, Part, key
from surveil.errors import InputError
from surveil.settings.text import shown


class SqlDatabase(Protocol):
    @property
    def label(self) -> str: ...

    @property
    def clock(self) -> Clock: ...

    def select_list(self, table: str) -> dict[str, str]:
        """For each column, the expression that reads it."""

    def ranges(self, table: str) -> tuple[list[str], int]:
        """Conditions that share out a table's rows, and a rough count of all of them."""

    def fetch(self, query: str) -> Iterator[pl.DataFrame]: ...

    def checksum(self, table: str, known: dict[str, str]) -> str: ...


@dataclass(frozen=True)
class SqlPart:
    database: SqlDatabase
    table: str  # quoted, with its schema
    where: str = "1 = 1"

    @property
    def label(self) -> str:
        return f"{self.database.label}, table {self.table.replace(chr(34), '')}"

    @cached_property
    def _select_list(self) -> dict[str, str]:
        return self.database.select_list(self.table)

    @property
    def columns(self) -> list[str]:
        return list(self._select_list)

    def cut(self) -> list[tuple[Part, int]]:
        conditions, rows = self.database.ranges(self.table)
        return [(replace(self, where=where), rows // len(conditions)) for where in conditions]

    def read(self, columns: Mapping[str, Kind], peek: bool = False) -> Iterator[Batch]:
        selected = ", ".join(f"{self._select_list[name]} AS {quoted(name)}" for name in columns)
        query = f"SELECT {selected} FROM {self.table} WHERE {self.where}"
        for frame in self.database.fetch(query + (" LIMIT 1000" if peek else "")):
            yield Batch(frame, lambda row: self.label, self.database.clock)

    def checksum(self, known: dict[str, str]) -> str:
        if self.label not in known:
            known[self.label] = self.database.checksum(self.table, known)
        return known[self.label]


def quoted(*names: str) -> str:
    return ".".join('"' + name.replace('"', '""') + '"' for name in names)


def between(column: str, cuts: list[str]) -> list[str]:
    """Conditions on `column` that no row can escape, or meet twice."""
    if not cuts:
        return ["1 = 1"]
    middle = [f"{column} >= {low} AND {column} < {high}" for low, high in pairwise(cuts)]
    return [f"{column} < {cuts[0]}", *middle, f"{column} >= {cuts[-1]}"]


def tables_of_schema(
    label: str, catalogue: list[tuple[str, str]], asked: str | None, default: str | None
) -> list[tuple[str, str]]:
    """From every (schema, table): those of the schema asked for, the only one, or the default."""
    schemas = sorted({schema for schema, _ in catalogue})
    if asked is not None:
        chosen = [asked] if asked in schemas else [s for s in schemas if key(s) == key(asked)]
    else:
        chosen = [default] if default in schemas and default else schemas
    if len(chosen) != 1 and (schemas or asked):
        problem = f"has no schema {shown(asked)} with tables" if asked else "has several schemas"
        found = ", ".join(schemas[:50]) or "none that this user may read"
        raise InputError(f"{label} {problem}. Found: {found}. Choose one with --schema.")
    return sorted((table, quoted(schema, table)) for schema, table in catalogue if schema in chosen)


def missing_driver(label: str) -> InputError:
    return InputError(f"Reading {label} needs a driver. Run: pip install 'surveil[database]'")
