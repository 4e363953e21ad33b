"""SQLite and DuckDB files, opened read-only."""

import sqlite3
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import polars as pl

from surveil.cdm.parts import BATCH_ROWS, PIECE_ROWS, Clock, Part, first_line
from surveil.cdm.sql import SqlPart, between, missing_driver, quoted, tables_of_schema
from surveil.cdm.stored import StoredFile
from surveil.errors import Unreachable
from surveil.files import digest
from surveil.settings.text import decode


@dataclass(frozen=True)
class _DatabaseFile:
    path: Path
    schema: str | None

    @property
    def label(self) -> str:
        return str(self.path)

    def _unreadable(self, error: Exception) -> Unreachable:
        return Unreachable(
            f"Cannot read {self.label}: {first_line(error)}. "
            "Close any program that is writing to it, or copy it again."
        )


@dataclass(frozen=True)
class Sqlite(_DatabaseFile):
    clock: Clock = "epoch seconds"

    def tables(self) -> list[tuple[str, str]]:
        query = "SELECT 'main', name FROM sqlite_master WHERE type IN ('table', 'view')"
        with self._connect() as connection:
            catalogue = connection.execute(query).fetchall()
        return tables_of_schema(self.label, catalogue, self.schema, "main")

    def parts(self, entry: str) -> list[Part]:
        return [SqlPart(self, entry)]

    def select_list(self, table: str) -> dict[str, str]:
        with self._connect() as connection:
            description = connection.execute(f"SELECT * FROM {table} LIMIT 0").description
        return {column[0]: quoted(column[0]) for column in description}

    def ranges(self, table: str) -> tuple[list[str], int]:
        with self._connect() as connection:
            rows = connection.execute(f"SELECT count(*) FROM {table}").fetchone()[0]
            query = f"SELECT _rowid_ FROM {table} ORDER BY _rowid_ LIMIT 1 OFFSET ?"
            try:
                firsts = range(PIECE_ROWS, rows, PIECE_ROWS)
                cuts = [connection.execute(query, [first]).fetchone()[0] for first in firsts]
            except sqlite3.OperationalError:  # a view, or a table without row ids
                cuts = []
        return between("_rowid_", [str(cut) for cut in cuts if isinstance(cut, int)]), rows

    def fetch(self, query: str) -> Iterator[pl.DataFrame]:
        with self._connect() as connection:
            cursor = connection.execute(query)
            names = [column[0] for column in cursor.description]
            while rows := cursor.fetchmany(BATCH_ROWS // 8):
                yield pl.DataFrame(list(map(_column, names, zip(*rows, strict=True))))

    def checksum(self, table: str, known: dict[str, str]) -> str:
        # The latest changes may still be in a write-ahead log beside the file.
        files = [self.path, Path(f"{self.path}-wal")]
        present = [StoredFile(path) for path in files if path.exists() and path.stat().st_size]
        return digest(table, [file.checksum(known) for file in present])

    @contextmanager
    def _connect(self) -> Iterator[sqlite3.Connection]:
        try:
            with closing(sqlite3.connect(f"{self.path.as_uri()}?mode=ro", uri=True)) as connection:
                yield connection
        except sqlite3.Error as error:
            raise self._unreadable(error) from None


def _column(name: str, values: Sequence[Any]) -> pl.Series:
    """SQLite lets each value have a type of its own. Text is the one type that loses none."""
    types = set(map(type, values)) - {type(None)}
    if len(types) > 1 or bytes in types:
        values = [_as_text(value) for value in values]
    return pl.Series(name, values)


def _as_text(value: object) -> str | None:
    if isinstance(value, bytes):
        return decode(b" " + value[:1000].replace(b"\0", b"?"))
    if isinstance(value, float) and abs(value) >= 2**53:
        return f"{value:.17E}"  # so that it cannot pass for an exact id
    return None if value is None else str(value)


@dataclass(frozen=True)
class DuckDb(_DatabaseFile):
    clock: Clock = "none"

    def tables(self) -> list[tuple[str, str]]:
        query = "SELECT table_schema, table_name FROM information_schema.tables"
        with self._connect() as connection:
            catalogue = connection.execute(query).fetchall()
            database = connection.execute("SELECT current_database()").fetchone()[0]
        # A file cdm.duckdb with a schema cdm is ambiguous without the database's name.
        tables = tables_of_schema(self.label, catalogue, self.schema, "main")
        return [(name, f"{quoted(database)}.{entry}") for name, entry in tables]

    def parts(self, entry: str) -> list[Part]:
        return [SqlPart(self, entry)]

    def select_list(self, table: str) -> dict[str, str]:
        with self._connect() as connection:
            columns = connection.execute(f"DESCRIBE SELECT * FROM {table}").fetchall()
        return {name: _duckdb_expression(quoted(name), type_) for name, type_, *_ in columns}

    def ranges(self, table: str) -> tuple[list[str], int]:
        # DuckDB scans faster than the rows can be used, so one piece holds nothing up.
        with self._connect() as connection:
            [rows] = connection.execute(f"SELECT count(*) FROM {table}").fetchone()
        return between("", []), rows

    def fetch(self, query: str) -> Iterator[pl.DataFrame]:
        with self._connect() as connection:
            for batch in connection.sql(query).to_arrow_reader(BATCH_ROWS):
                yield pl.DataFrame(batch)

    def checksum(self, table: str, known: dict[str, str]) -> str:
        """Of the rows rather than the file, since a view may read other files."""
        query = f"SELECT count(*), sum(hash(t)) FROM {table} t"
        with self._connect() as connection:
            return digest(connection.execute(query).fetchone(), self.select_list(table))

    @contextmanager
    def _connect(self) -> Iterator[Any]:
        try:
            import duckdb
        except ImportError:
            raise missing_driver(self.label) from None
        try:
            offline: Any = {"autoinstall_known_extensions": False}
            with duckdb.connect(self.path, read_only=True, config=offline) as connection:
                # Otherwise the day of a zoned time would depend on the machine that reads it.
                connection.execute("SET TimeZone = 'UTC'")
                yield connection
        except (duckdb.Error, OSError) as error:
            raise self._unreadable(error) from None


def _duckdb_expression(column: str, type_: str) -> str:
    if type_ in ("DATE", "TIMESTAMP", "TIMESTAMP WITH TIME ZONE"):
        return f"CASE WHEN {column} = 'infinity' THEN DATE '9999-12-31' ELSE {column}::DATE END"
    return f"{column}::VARCHAR" if type_.startswith(("HUGEINT", "ENUM", "UUID")) else column
