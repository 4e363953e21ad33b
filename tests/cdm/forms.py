"""One small database, and the many forms in which people save it."""

import bz2
import gzip
import lzma
import random
import shutil
import sqlite3
from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass
from datetime import date, timedelta
from urllib.parse import quote

import polars as pl

from surveil.cdm import open_database
from surveil.notes import Notes
from surveil.settings import DataSettings

PASSWORD = "s3cr@t/pa:ss?"


@dataclass
class Server:
    port: int
    start: Callable
    stop: Callable

    def url(self, password=PASSWORD):
        return f"postgresql://analyst:{quote(password, safe='')}@127.0.0.1:{self.port}/postgres"

    def execute(self, *statements):
        import psycopg

        with psycopg.connect(self.url()) as connection:
            for statement in statements:
                connection.execute(statement)

    def load(self, tables, schema, ids="bigint", dates="date"):
        import psycopg

        types = {pl.Int64: ids, pl.Date: dates, pl.String: "varchar(50)"}
        with psycopg.connect(self.url()) as connection:
            connection.execute(f"CREATE SCHEMA {schema}")
            for name, table in tables.items():
                columns = ", ".join(f"{column.name} {types[column.dtype]}" for column in table)
                connection.execute(f"CREATE TABLE {schema}.{name} ({columns})")
                with connection.cursor().copy(f"COPY {schema}.{name} FROM STDIN CSV") as copy:
                    copy.write(table.write_csv(include_header=False))


def day(text):
    return (date.fromisoformat(text) - date(1970, 1, 1)).days


def folder(path, **tables):
    """CSV files from text in which a slash after a space, or a new line, starts a row."""
    for name, text in tables.items():
        lines = [line.strip() for line in text.replace(" / ", "\n").strip().splitlines()]
        (path / f"{name}.csv").write_text("\n".join(lines) + "\n")
    return path


def database(location, schema=None, **settings):
    return open_database(str(location), schema, DataSettings(**settings))


def rows(source, kind, notes=None):
    notes = Notes() if notes is None else notes
    batches = [batch for piece in source.pieces(kind, notes) for batch in piece.batches(notes)]
    return sorted(row for batch in batches for row in batch.iter_rows())


def everything(source):
    found = {kind: rows(source, kind) for kind in ("period", "drug", "condition")}
    return {"person": source.persons([], Notes()).rows(), **found}


def _sample():
    draw = random.Random(1)
    ids = [-(2**40), *range(1, 119), 2**52 + 1]

    def spans(kind, concepts):
        for number in range(300):
            start = date(1999, 1, 1) + timedelta(draw.randrange(900))
            yield {
                f"{kind}_era_id": number,
                "person_id": draw.choice(ids),
                f"{kind}_concept_id": draw.choice(concepts),
                f"{kind}_era_start_date": start,
                f"{kind}_era_end_date": start + timedelta(draw.randrange(90)),
            }

    persons = {
        "person_id": ids,
        "gender_concept_id": [draw.choice([8507, 8532]) for _ in ids],
        "person_source_value": [draw.choice(["Zoë", 'a "b", c;', "x|y\tz", None]) for _ in ids],
        "year_of_birth": [draw.choice([1950, 1951]) for _ in ids],
    }
    periods = {
        "person_id": ids,
        "observation_period_start_date": [date(1969, 1, 2)] * len(ids),
        "observation_period_end_date": [date(2003, 4, 5)] * len(ids),
    }
    return {
        "person": pl.DataFrame(persons),
        "observation_period": pl.DataFrame(periods),
        "drug_era": pl.DataFrame(spans("drug", [1118084, 1124300])),
        "condition_era": pl.DataFrame(spans("condition", [192671, *range(80180, 80183)])),
    }


TABLES = _sample()
DATES, IDS = pl.col(pl.Date), pl.col(pl.Int64)


def expected():
    def spans(table, has_concept):
        table = table.drop("^.*_era_id$").with_columns(DATES.to_physical())
        return sorted(row if has_concept else (row[0], 0, *row[1:]) for row in table.rows())

    persons = TABLES["person"].drop("person_source_value").rows()
    return {
        "person": [(*person, day(f"{person[2]}-01-01")) for person in persons],
        "period": spans(TABLES["observation_period"], False),
        "drug": spans(TABLES["drug_era"], True),
        "condition": spans(TABLES["condition_era"], True),
    }


def text(edit=str, encoding="utf-8", pack=bytes, name="{}.csv".format, change=(), **options):
    def save(path):
        for table_name, table in TABLES.items():
            content = edit(table.with_columns(change).write_csv(**options))
            (path / name(table_name)).write_bytes(pack(content.encode(encoding)))
        return path

    return save


def parquet(*change, rename=str):
    def save(path):
        for name, table in TABLES.items():
            table.with_columns(*change).rename(rename).write_parquet(path / f"{name}.parquet")
        return path

    return save


def spark(path):
    for name, table in TABLES.items():
        keys = ["year_of_birth"] if name == "person" else ["person_id"]
        bands = table.with_columns(band=pl.col(keys[0]) % 3)
        by = keys if name == "person" else ["band"]
        for (value,), part in bands.partition_by(by, as_dict=True, include_key=False).items():
            inner = path / f"{name}.parquet" / f"{by[0]}={value}"
            inner.mkdir(parents=True)
            part.write_parquet(inner / "part-00000.c000.snappy.parquet")
            (inner / ".part-00000.crc").write_bytes(b"\0")
        (path / f"{name}.parquet" / "_SUCCESS").touch()
    return path


def csv_parts(path):
    for name, table in TABLES.items():
        (path / name).mkdir()
        (path / name / "part-0.csv").touch()
        table[:50].write_csv(path / name / "part-1.csv")
        table[50:].select(reversed(table.columns)).write_csv(path / name / "part-2")
    return path


def zipped(save):
    def save_and_zip(path):
        (path / "export" / "cdm").mkdir(parents=True)
        save(path / "export" / "cdm")
        return shutil.make_archive(path / "data", "zip", path, "export")

    return save_and_zip


def transport(*change):
    def save(path):
        import pyreadstat

        for name, table in TABLES.items():
            changed = table.with_columns(*change).with_columns(IDS.cast(pl.Float64))
            pyreadstat.write_xport(changed, str(path / f"{name}.xpt"))
        return path

    return save


def sqlite(*change):
    def save(path):
        with closing(sqlite3.connect(path / "my cdm?.db")) as connection, connection:
            for name, table in TABLES.items():
                connection.execute(f"CREATE TABLE {name.upper()} ({', '.join(table.columns)})")
                marks = ", ".join("?" * table.width)
                values = table.with_columns(*change).rows()
                connection.executemany(f"INSERT INTO {name} VALUES ({marks})", values)
        return path / "my cdm?.db"

    return save


def duckdb(path):
    import duckdb

    parquet()(path)
    with duckdb.connect(path / "cdm.duckdb") as connection:
        connection.execute("CREATE SCHEMA cdm")
        for name in TABLES:
            connection.execute(f"CREATE TABLE cdm.cdm.{name} AS FROM '{path / name}.parquet'")
    return path / "cdm.duckdb"


def _zstd(data):
    import pyarrow

    return pyarrow.compress(data, "zstd", asbytes=True)


def _padded(content):
    return "".join(f" {line.replace('~', ' , ')} \n" for line in content.splitlines())


def _with_empty_rows(content):
    header, first, rest = content.split("\n", 2)
    return f"\n{header}\n\n{first}\n{',' * header.count(',')}\n  \n{rest}\n\n"


def _as_sqlcmd_prints(content):
    header, rest = content.split("\n", 1)
    return f"{header}\n{'---,' * header.count(',')}---\n{rest}\n(300 rows affected)\n"


def _joined(content):
    header, first, rest = content.split("\n", 2)
    return f"{header}\n{first}\n\ufeff{header}\n{rest}"


def _version_2(name):
    return name.replace("observation_period_", "observation_").replace(
        "condition_era_end", "condition_end"
    )


FORMS = {
    "parquet": parquet(),
    "parquet of times and doubles": parquet(DATES.cast(pl.Datetime("ns")), IDS.cast(pl.Float64)),
    "parquet of milliseconds": parquet(DATES.cast(pl.Datetime("ms"))),
    "parquet of decimals": parquet(IDS.cast(pl.Decimal(38, 2))),
    "parquet of text": parquet(pl.all().cast(pl.String)),
    "parquet of numeric dates": parquet(DATES.dt.strftime("%Y%m%d").cast(pl.Int32)),
    "parquet with zones": parquet(DATES.cast(pl.Datetime).dt.replace_time_zone("Asia/Tokyo")),
    "version 2 names": parquet(rename=_version_2),
    "spaced names": parquet(rename=lambda name: name.replace("_", " ").title()),
    "spark": spark,
    "csv parts": csv_parts,
    "csv": text(),
    "spaced file names": text(name=lambda name: name.replace("_", " ").upper() + ".CSV"),
    "tsv": text(separator="\t", name="{}.tsv".format),
    "semicolons": text(separator=";", edit="sep=;\n{}".format),
    "bars": text(separator="|", name="{}.txt".format),
    "quoted": text(quote_style="always"),
    "values on two lines": text(edit=lambda content: content.replace("Zoë", '"Zo\n1,2,3,ë"')),
    "byte-order mark": text(encoding="utf-8-sig", line_terminator="\r\n"),
    "utf-16": text(encoding="utf-16", separator="\t", line_terminator="\r\n"),
    "utf-16 without a mark": text(encoding="utf-16-be"),
    "code page": text(encoding="cp1252"),
    "carriage returns": text(line_terminator="\r", encoding="cp1252"),
    "doubled carriage returns": text(line_terminator="\r\r\n"),
    "no last line ending": text(edit=str.rstrip),
    "title": text(edit="Export of 2020-01-31, by person_id,,\n\n{}".format),
    "padding": text(separator="~", quote_style="non_numeric", edit=_padded),
    "empty rows": text(edit=_with_empty_rows),
    "empty columns": text(line_terminator=",,\n"),
    "sqlcmd": text(edit=_as_sqlcmd_prints),
    "joined files": text(edit=_joined),
    "ids as 123.0": text(change=IDS.cast(pl.String) + ".0"),
    "times": text(date_format="%Y-%m-%d 23:30:00.000"),
    "times with zones": text(date_format="%Y-%m-%dT23:30:00-05:00"),
    "20200131": text(date_format="%Y%m%d"),
    "31JAN2020": text(change=DATES.dt.strftime("%d%b%Y").str.to_uppercase()),
    "31Jan2020:00:00:00": text(date_format="%d%b%Y:00:00:00"),
    "31-Jan-2020": text(date_format="%d-%b-%Y"),
    "day-first": text(date_format="%d.%m.%Y"),
    "month-first": text(date_format="%-m/%-d/%Y 12:00:00 AM"),
    "gzip": text(pack=gzip.compress, name="{}.csv.gz".format),
    "gzip of utf-16": text(pack=gzip.compress, encoding="utf-16", name="{}.csv.gz".format),
    "bzip2": text(pack=bz2.compress, name="{}.csv.bz2".format),
    "xz": text(pack=lzma.compress, name="{}.csv.xz".format),
    "zstandard": text(pack=_zstd, name="{}.csv.zst".format),
    "zip of csv": zipped(text()),
    "zip of spark": zipped(spark),
    "zip of sas": zipped(transport()),
    "sas dates": transport(),
    "sas day numbers": transport(DATES.to_physical().cast(pl.Float64) + 3653),
    "sqlite": sqlite(DATES.cast(pl.String)),
    "sqlite with epoch seconds": sqlite(DATES.dt.epoch("s").cast(pl.Float64)),
    "sqlite with 20200131": sqlite(DATES.dt.strftime("%Y%m%d").cast(pl.Int64)),
    "duckdb": duckdb,
}
