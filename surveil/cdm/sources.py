"""What `--data` names, and the tables in it."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Protocol

from surveil.cdm.folders import Folder, open_zip
from surveil.cdm.parts import Part, key, snake
from surveil.cdm.postgres import Postgres
from surveil.cdm.sql_files import DuckDb, Sqlite
from surveil.cdm.urls import parse_url, without_password
from surveil.errors import InputError
from surveil.settings.text import shown

_SOURCES = "a folder of tables, a zip of one, a SQLite or DuckDB file, or a postgresql:// URL"


class Source(Protocol):
    @property
    def label(self) -> str: ...

    def tables(self) -> list[tuple[str, str]]:
        """Each table's name, with the entry that `parts` knows it by."""

    def parts(self, entry: str) -> list[Part]: ...


@dataclass(frozen=True)
class Table:
    name: str  # in lower case, with underscores
    label: str
    parts: tuple[Part, ...]  # without any file that has nothing in it

    @cached_property
    def columns(self) -> list[str]:
        """Of any part, so that a part that lacks one is refused, rather than all read without."""
        return list(dict.fromkeys(name for part in self.parts for name in part.columns))

    def find(self, *names: str) -> str | None:
        """The first of these names that is a column."""
        keys = {key(column) for column in self.columns}
        return next((name for name in names if key(name) in keys), None)

    def need(self, *names: str) -> str:
        if found := self.find(*names):
            return found
        raise missing_column(self.label, names[0], self.columns)

    def is_empty(self) -> bool:
        return not any(
            len(batch.frame)
            for part in self.parts
            for batch in part.read({max(part.columns, key=bool): "text"}, peek=True)
        )


@dataclass(frozen=True)
class Catalogue:
    source: Source
    entries: tuple[tuple[str, str], ...]

    def has(self, name: str) -> bool:
        return any(key(table) == key(name) for table, _ in self.entries)

    def table(self, name: str) -> Table:
        found = [(table, entry) for table, entry in self.entries if key(table) == key(name)]
        if not found:
            raise self.missing(name)
        if len(found) > 1:
            entries = " and ".join(entry for _, entry in found)
            raise InputError(
                f"{self.source.label} has more than one table {shown(name)}: {entries}. "
                "Keep one, and move or rename the rest."
            )
        parts = self.source.parts(found[0][1])
        label = parts[0].label if len(parts) == 1 else f"{self.source.label}/{found[0][1]}"
        return Table(snake(name), label, tuple(part for part in parts if part.columns))

    def missing(self, name: str, way_out: str = "Add it, or correct its name.") -> InputError:
        found = ", ".join(sorted({table for table, _ in self.entries})[:100]) or "no tables"
        if isinstance(self.source, Postgres | DuckDb):
            way_out += " If it is in another schema, choose that with --schema."
        return InputError(
            f"{self.source.label} has no table {shown(name)}. Found: {found}. {way_out}"
        )


def missing_column(label: str, name: str, columns: list[str]) -> InputError:
    if not columns:
        return InputError(f"{label} is empty. Export it again, with a header.")
    found = ", ".join(shown(column)[1:-1] for column in columns[:60])
    return InputError(
        f"{label} has no column {name}. Found: {found}. Add the column, or correct the header."
    )


def open_catalogue(location: str, schema: str | None) -> Catalogue:
    source = _open_source(location, schema)
    if schema and isinstance(source, Folder):
        raise InputError(f"{source.label} holds files, so it has no schemas. Leave out --schema.")
    return Catalogue(source, tuple(source.tables()))


def _open_source(location: str, schema: str | None) -> Source:
    url = parse_url(location)
    if url is None:
        return _open_path(location, schema)
    if url.scheme in ("postgresql", "postgres"):
        return Postgres(url, schema)
    if url.scheme in ("sqlite", "duckdb"):
        # As in SQLAlchemy: three slashes before a relative path, four before an absolute one.
        return _open_path(location.partition("://")[2].removeprefix("/"), schema)
    raise InputError(f"Cannot read {url.label}: the data must be {_SOURCES}.")


def _open_path(location: str, schema: str | None) -> Source:
    try:
        path = Path(location).expanduser().resolve()
        if location and path.is_dir():
            return Folder(path)
        with path.open("rb") as file:
            start = file.read(16)
    except (OSError, ValueError, RuntimeError) as error:
        reason = getattr(error, "strerror", None) or "it is not a path"
        raise InputError(
            f'Cannot read the data "{without_password(location)}": {reason}. Expected {_SOURCES}.'
        ) from None
    if start.startswith(b"SQLite format 3"):
        return Sqlite(path, schema)
    if start[8:12] == b"DUCK":
        return DuckDb(path, schema)
    if start.startswith(b"PK"):
        return open_zip(path)
    raise InputError(f"{path} is not {_SOURCES}. If it is one table, name its folder.")
