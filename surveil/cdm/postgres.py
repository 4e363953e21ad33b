"""PostgreSQL, through ADBC, in read-only transactions."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import polars as pl

from surveil.cdm.parts import PIECE_ROWS, Clock, Part, first_line
from surveil.cdm.sql import SqlPart, between, missing_driver, quoted, tables_of_schema
from surveil.cdm.urls import Url
from surveil.errors import Unreachable
from surveil.files import digest

_ROWS_IN_A_PAGE = 120  # of an era table; statistics would give other pieces after each ANALYZE
_NATIVE_TYPES = {"int2", "int4", "int8", "float4", "float8", "bool", "text"}


@dataclass(frozen=True)
class Postgres:
    url: Url
    schema: str | None
    clock: Clock = "none"

    @property
    def label(self) -> str:
        return self.url.label

    def tables(self) -> list[tuple[str, str]]:
        rows = self._rows(
            "SELECT nspname::text, relname::text, current_schema()::text FROM pg_class "
            "JOIN pg_namespace n ON n.oid = relnamespace "
            "WHERE relkind IN ('r', 'v', 'm', 'p', 'f') AND NOT relispartition "
            "AND nspname !~ '^pg_' AND nspname <> 'information_schema'"
        )
        catalogue = [(schema, table) for schema, table, _ in rows]
        return tables_of_schema(self.label, catalogue, self.schema, rows[0][2] if rows else None)

    def parts(self, entry: str) -> list[Part]:
        return [SqlPart(self, entry)]

    def select_list(self, table: str) -> dict[str, str]:
        columns = self._rows(
            "SELECT attname::text, typname::text FROM pg_attribute "
            "JOIN pg_type t ON t.oid = atttypid "
            "WHERE attrelid = $1::text::regclass AND attnum > 0 ORDER BY attnum",
            table,
        )
        return {name: _expression(quoted(name), type_) for name, type_ in columns}

    def ranges(self, table: str) -> tuple[list[str], int]:
        [(pages, version)] = self._rows(
            "SELECT pg_relation_size($1::text::regclass) / current_setting('block_size')::int, "
            "current_setting('server_version_num')::int",
            table,
        )
        # Before version 14, each range of pages would cost a scan of the whole table.
        step = max(1, PIECE_ROWS // _ROWS_IN_A_PAGE)
        cuts = [f"'({page},0)'::tid" for page in range(step, pages, step) if version >= 140000]
        if not pages:  # a view or a partitioned table
            return between("ctid", []), self._rows(f"SELECT count(*) FROM {table}")[0][0]
        return between("ctid", cuts), pages * _ROWS_IN_A_PAGE

    def fetch(self, query: str) -> Iterator[pl.DataFrame]:
        with self._cursor() as cursor:
            cursor.execute(query)
            for batch in cursor.fetch_record_batch():
                yield pl.DataFrame(batch)

    def checksum(self, table: str, known: dict[str, str]) -> str:
        # A sum, so that the order of the rows does not matter.
        content = self._rows(
            "SELECT count(*), sum(hashtextextended(ROW(t.*)::text, 0)::numeric)::text "
            f"FROM {table} t"
        )
        return digest(content, self.select_list(table))

    def _rows(self, query: str, *parameters: str) -> list[Any]:
        with self._cursor() as cursor:
            cursor.execute(query, parameters or None)
            return list(cursor.fetchall())

    @contextmanager
    def _cursor(self) -> Iterator[Any]:
        try:
            from adbc_driver_postgresql import dbapi
            from pyarrow import ArrowException
        except ImportError:
            raise missing_driver(self.label) from None
        try:
            with dbapi.connect(self.url.for_driver()) as connection, connection.cursor() as cursor:
                cursor.execute("SET TRANSACTION READ ONLY")
                yield cursor
        except (dbapi.Error, ArrowException, OSError) as error:
            reason = self.url.scrub(str(error)).rpartition("[libpq] ")[2]
            raise Unreachable(
                f"Cannot read {self.label}: {first_line(Exception(reason))}. "
                "Check that the server is running, and the address, user, password and rights."
            ) from None


def _expression(column: str, type_: str) -> str:
    if type_ in ("date", "timestamp", "timestamptz"):
        # A zoned time becomes the day that the server shows its users.
        return f"CASE WHEN {column} = 'infinity' THEN DATE '9999-12-31' ELSE {column}::date END"
    return column if type_ in _NATIVE_TYPES else f"{column}::text"
