import gzip
from datetime import date

import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from surveil.cdm import pieces, text_tables
from surveil.errors import InputError
from tests.cdm.forms import FORMS, database, everything, folder, rows, sqlite

HEADER = "person_id,drug_concept_id,drug_era_start_date,drug_era_end_date\n"
GOOD = "1,10,2020-01-13,2020-02-15\n"


def refusal(path, **settings):
    with pytest.raises(InputError) as caught:
        rows(database(path, **settings), "drug")
    assert "\n" not in str(caught.value)
    return str(caught.value)


@pytest.mark.parametrize(
    ("line", "complaint"),
    [
        ("2,10,2020-01-13\n", "found 3 fields where the header has 4"),
        ("2,10,2020-01-13,2020-02-15,7\n", "found 5 fields"),
        ("2,10,2020-01-13,2020-02-1", "cut off"),
        ("2,10,2020-01-13,", "cut off"),
        ('2,10,2020-01-13,"2020-02-15\n' + GOOD, "quote is never closed"),
        ("2,10,2021-02-29,2021-03-01\n", 'drug_era_start_date is "2021-02-29". There is no such'),
        ("2,10,20-01-13,2020-02-15\n", "two-digit year"),
        ("2,10,13-JAN-20,2020-02-15\n", "two-digit year"),
        ("2,10,43843,2020-02-15\n", "bare number"),
        ("2,10,0020-01-13,2020-02-15\n", "from 1800 to 2400"),
        ("2,10,2020-01-13,2401-01-01\n", "from 1800 to 2400"),
        ("2,10,9999-12-31,9999-12-31\n", "Only an end can be open"),
        ("2,10,01/02/2020,2020-02-15\n", "Set DATE FORMAT"),
        ("2,10,########,2020-02-15\n", "Expected a date"),
        ("1.23457E+17,10,2020-01-13,2020-02-15\n", 'person_id is "1.23457E+17". A spreadsheet'),
        ("2,1O,2020-01-13,2020-02-15\n", 'drug_concept_id is "1O"'),
        ("2,0x10,2020-01-13,2020-02-15\n", 'drug_concept_id is "0x10"'),
        ("2.5,10,2020-01-13,2020-02-15\n", "whole number"),
        (f"{2**63},10,2020-01-13,2020-02-15\n", "64 bits"),
        ("#N/A,10,2020-01-13,2020-02-15\n", 'person_id is "#N/A"'),
    ],
)
def test_a_bad_row_is_named_by_its_line(tmp_path, line, complaint):
    (tmp_path / "drug_era.csv").write_text(f"Eras\n{HEADER}{GOOD}\n{line}")
    message = refusal(tmp_path)
    assert "drug_era.csv, line 5: " in message
    assert complaint in message


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_lines_are_counted_across_pieces_and_blocks(tmp_path, monkeypatch, encoding):
    for module in (pieces, text_tables):
        monkeypatch.setattr(module, "PIECE_ROWS", 50)
    monkeypatch.setattr(text_tables, "BLOCK_BYTES", 200)
    content = HEADER + GOOD * 140 + "x" + GOOD * 30
    (tmp_path / "drug_era.csv").write_text(content, encoding)
    assert "line 142: " in refusal(tmp_path)


def test_a_file_cut_anywhere_inside_its_last_row_is_refused(tmp_path):
    for length in range(1, len(GOOD) - 1):
        (tmp_path / "drug_era.csv").write_text(HEADER + GOOD + GOOD[:length])
        assert "cut off" in refusal(tmp_path)


def test_stray_quotes_cannot_swallow_rows(tmp_path):
    notes = ['"5 mg', "x", 'the "big" one"']
    lines = [f"{GOOD.strip()},{note}\n" for note in notes]
    (tmp_path / "drug_era.csv").write_text(HEADER.strip() + ",note\n" + "".join(lines))
    assert "line 2: a quote" in refusal(tmp_path)


@pytest.mark.parametrize(
    ("form", "name"),
    [
        ("parquet", "drug_era.parquet"),
        ("gzip", "drug_era.csv.gz"),
        ("xz", "drug_era.csv.xz"),
        ("zstandard", "drug_era.csv.zst"),
        ("utf-16", "drug_era.csv"),
        ("sas dates", "drug_era.xpt"),
        ("zip of csv", "data.zip"),
        ("sqlite", "my cdm?.db"),
        ("duckdb", "cdm.duckdb"),
    ],
)
def test_a_truncated_file_is_refused(tmp_path, form, name):
    source = FORMS[form](tmp_path)
    content = (tmp_path / name).read_bytes()
    (tmp_path / name).write_bytes(content[: len(content) // 2 | 1])
    with pytest.raises(InputError, match=name.replace("?", ".")):
        everything(database(source))


def test_a_transport_file_cut_at_a_record_but_inside_a_row_is_refused(tmp_path, shared):
    (tmp_path / "sample.xpt").write_bytes((shared / "data/sas/sample.xpt").read_bytes()[:-80])
    with pytest.raises(InputError, match="inside a row"):
        database(tmp_path).columns("sample")


@pytest.mark.parametrize("lost", [1, 30_000, 65_536])
def test_a_truncated_sas_data_set_is_refused(tmp_path, shared, lost):
    content = (shared / "data/sas/sample.sas7bdat").read_bytes()
    (tmp_path / "sample.sas7bdat").write_bytes(content[:-lost])
    with pytest.raises(InputError, match="cut off"):
        list(database(tmp_path).read("sample", {"mydate": "date"}))


@pytest.mark.parametrize(
    ("ids", "complaint"),
    [
        (pl.Series([2.0**53 + 2]), "rounded"),
        (pl.Series([2.0**24 + 2], dtype=pl.Float32), "rounded"),
        (pl.Series([1.5]), "whole number"),
        (pl.Series([2**63], dtype=pl.UInt64), "64 bits"),
        (pl.Series([[1]]), "has type"),
    ],
)
def test_ids_that_a_type_cannot_hold_are_refused(tmp_path, ids, complaint):
    eras = dict(zip(HEADER.strip().split(","), [ids, 10, *[date(2020, 1, 1)] * 2], strict=True))
    pl.DataFrame(eras).write_parquet(tmp_path / "drug_era.parquet")
    message = refusal(tmp_path)
    assert "row 1: person_id" in message
    assert complaint in message


@pytest.mark.parametrize("offset", [0, 2440587.5])
def test_day_counts_in_sqlite_are_not_taken_for_seconds(tmp_path, offset):
    source = sqlite(pl.col(pl.Date).to_physical() + offset)(tmp_path)
    assert "bare number" in refusal(source)


def test_missing_tables_and_columns_are_named_beside_those_found(tmp_path):
    folder(tmp_path, Drug_Era="person_id,drug_era_start_date / 1,2020-01-01", person="person_id")
    assert "no column drug_concept_id. Found: person_id, drug_era_start_date" in refusal(tmp_path)
    message = refusal(tmp_path, drug_table="Omop drug era")
    assert 'no table "Omop drug era". Found: Drug_Era, person' in message


def test_two_candidates_for_a_table_or_column_are_refused(tmp_path):
    (tmp_path / "drug_era.csv").write_text(f"PERSON ID,{HEADER}2,{GOOD}")
    assert "more than one column person_id" in refusal(tmp_path)
    (tmp_path / "DRUG ERA.csv.gz").write_bytes(gzip.compress(HEADER.encode()))
    assert "DRUG ERA.csv.gz and drug_era.csv" in refusal(tmp_path)


def test_a_delta_table_is_not_read_as_plain_parts(tmp_path):
    (tmp_path / "drug_era" / "_delta_log").mkdir(parents=True)
    assert "plain Parquet" in refusal(tmp_path)


def test_a_table_name_is_never_a_query_or_a_path(tmp_path):
    source = FORMS["sqlite"](tmp_path)
    assert "has no table" in refusal(source, drug_table='drug_era"; DROP TABLE person; --')
    assert "has no table" in refusal(tmp_path, drug_table="../drug_era")


def test_what_is_not_a_source_is_refused(tmp_path):
    assert "No such file" in refusal(tmp_path / "absent")
    assert "name its folder" in refusal(folder(tmp_path, drug_era=HEADER) / "drug_era.csv")


def test_a_line_past_the_limit_is_refused(tmp_path):
    (tmp_path / "drug_era.csv").write_text(HEADER + "1" * 2**25)
    assert "the limit" in refusal(tmp_path)


@settings(max_examples=100)
@given(
    st.binary(max_size=60)
    | st.lists(st.sampled_from([HEADER, GOOD, *'",\n\r\t;-1 #\0é']), max_size=12).map(
        lambda parts: (HEADER + "".join(parts)).encode()
    )
)
def test_any_bytes_give_rows_or_our_own_error(tmp_path_factory, content):
    path = tmp_path_factory.mktemp("any")
    (path / "drug_era.csv").write_bytes(content)
    try:
        found = rows(database(path), "drug")
    except InputError as error:
        assert "drug_era.csv" in str(error)
    else:
        assert len(found) == content.count(GOOD.encode())
