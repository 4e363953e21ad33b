import pickle
import sqlite3
from contextlib import closing
from datetime import date, datetime

import polars as pl
import pytest

from surveil.cdm import OPEN, parquet, pieces, sql_files, text_tables
from surveil.errors import InputError
from surveil.notes import Notes
from tests.cdm.forms import FORMS, TABLES, database, day, everything, expected, folder, rows

BY_ROW = "id,period,x,note / 1,0,1.5,a / 1,1,,NA / 2,0,-3,7"


@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_same_rows(form, tmp_path):
    source = database(FORMS[form](tmp_path))
    assert everything(pickle.loads(pickle.dumps(source))) == expected()


@pytest.mark.parametrize(
    "form", ["parquet", "csv", "quoted", "values on two lines", "byte-order mark", "sqlite"]
)
def test_small_pieces_and_blocks_lose_and_repeat_nothing(form, tmp_path, monkeypatch):
    for module in (parquet, pieces, sql_files, text_tables):
        monkeypatch.setattr(module, "PIECE_ROWS", 23)
    monkeypatch.setattr(parquet, "BATCH_ROWS", 10)
    monkeypatch.setattr(text_tables, "BLOCK_BYTES", 301)
    source = database(FORMS[form](tmp_path))
    assert len(source.pieces("drug", Notes())) > 10
    assert everything(source) == expected()


def test_a_cut_never_falls_inside_a_quoted_value(tmp_path, monkeypatch):
    for module in (pieces, text_tables):
        monkeypatch.setattr(module, "PIECE_ROWS", 7)
    decoy = "a\n0,2001-01-01,b\n0,2001-01-01,c"
    deaths = {"person_id": range(1, 101), "death_date": date(2020, 1, 1), "note": decoy}
    pl.DataFrame(deaths).write_csv(tmp_path / "death.csv")
    assert [row[0] for row in rows(database(tmp_path), "death")] == list(range(1, 101))


def test_a_piece_is_small_and_typed(tmp_path):
    [piece] = database(FORMS["csv"](tmp_path)).pieces("period", Notes())
    [batch] = pickle.loads(pickle.dumps(piece)).batches(Notes())
    assert len(pickle.dumps(piece)) < 5000
    assert batch.dtypes == [pl.Int64, pl.Int64, pl.Int32, pl.Int32]
    assert batch.columns == ["person_id", "concept", "start", "end"]


@pytest.mark.parametrize("person", [2**63 - 1, -(2**63), 2**53 + 1])
@pytest.mark.parametrize("spelling", ["{}", "{}.0", '" {} "', "{}.00", '="{}"'])
def test_long_ids_keep_every_digit(tmp_path, person, spelling):
    folder(tmp_path, death=f"person_id,death_date / {spelling.format(person)},2020-01-31")
    assert rows(database(tmp_path), "death")[0][0] == person


def test_sqlite_columns_may_mix_types_and_start_empty(tmp_path):
    values = [(None, None)] * 3 + [
        (2**62 + 1, 1580428800),
        (7.0, "2020-01-31"),
        ("8", 1580428800.0),
    ]
    with closing(sqlite3.connect(tmp_path / "cdm.db")) as connection, connection:
        connection.execute("CREATE TABLE death (person_id, death_date)")
        connection.executemany("INSERT INTO death VALUES (?, ?)", values)
    found = rows(database(f"sqlite:///{tmp_path}/cdm.db"), "death")
    assert [(row[0], row[2]) for row in found] == [
        (n, day("2020-01-31")) for n in (7, 8, 2**62 + 1)
    ]


def test_fingerprint_follows_the_content_of_the_tables_read(tmp_path):
    def fingerprint(name):
        return database(tmp_path / name).fingerprint(["person", "drug", "visit"])

    for name in "ab":
        (tmp_path / name).mkdir()
        FORMS["csv"](tmp_path / name)
    TABLES["condition_era"][1:].write_csv(tmp_path / "b" / "condition_era.csv")
    assert fingerprint("a") == fingerprint("b")
    TABLES["drug_era"][1:].write_csv(tmp_path / "b" / "drug_era.csv")
    assert fingerprint("a") != fingerprint("b")


def test_fingerprint_sees_changes_in_a_write_ahead_log(tmp_path):
    path = FORMS["sqlite"](tmp_path)
    with closing(sqlite3.connect(path)) as writer:
        writer.execute("PRAGMA journal_mode = WAL")
        before = database(path).fingerprint(["person"])
        writer.execute("UPDATE person SET year_of_birth = 1960")
        writer.commit()
        assert database(path).fingerprint(["person"]) != before


def test_any_table_can_be_read_by_kind(tmp_path):
    source = database(folder(tmp_path, periods=BY_ROW))
    [batch] = source.read("Periods", {"id": "id", "x": "infer", "note": "infer"})
    assert source.columns("periods") == ["id", "period", "x", "note"]
    assert batch.rows() == [(1, 1.5, "a"), (1, None, None), (2, -3.0, "7")]


def test_decimal_commas_are_read_unless_they_could_mark_thousands(tmp_path):
    source = database(folder(tmp_path, clear="id;x / 1;1,234 / 2;0,5", vague="id;x / 1;1,234"))
    assert next(source.read("clear", {"x": "infer"}))["x"].to_list() == [1.234, 0.5]
    with pytest.raises(InputError, match="decimals or thousands"):
        next(source.read("vague", {"x": "infer"}))


@pytest.mark.parametrize("slip", ["#DIV/0!", "(0.5)", "about 3", "1,234.5"])
def test_a_slip_does_not_turn_measurements_into_categories(tmp_path, slip):
    source = database(folder(tmp_path, periods=f"id;x / 1;1.5 / 2;2 / 3;{slip} / 4;7"))
    with pytest.raises(InputError, match="line 4: x is"):
        next(source.read("periods", {"x": "infer"}))


def test_an_open_end_survives_spark_timestamps(tmp_path):
    import pyarrow.parquet

    periods = TABLES["observation_period"][:2].with_columns(
        observation_period_end_date=pl.Series([datetime(9999, 12, 31), datetime(2300, 1, 1)])
    )
    path = tmp_path / "observation_period.parquet"
    pyarrow.parquet.write_table(periods.to_arrow(), path, flavor="spark", store_schema=False)
    assert [row[3] for row in rows(database(tmp_path), "period")] == [OPEN, day("2300-01-01")]


def test_vocabulary_files_have_quotes_that_are_ordinary_characters(tmp_path):
    text = 'concept_id\tconcept_name\tcode\n1\t"Ward clerk\ta\n2\tCaf\xe9\tb\n3\tNeedle 5"\tc\n'
    (tmp_path / "CONCEPT.csv").write_bytes(text.encode("cp1252"))
    names = database(tmp_path).concept_names([1, 2, 3, 4])
    assert names == {1: '"Ward clerk', 2: "Caf\xe9", 3: 'Needle 5"'}


def test_descendants_include_the_ancestor(tmp_path):
    assert database(tmp_path).descendants([1]) == {1: [1]}
    assert database(tmp_path).concept_names([1]) == {}
    folder(tmp_path, concept_ancestor="ancestor_concept_id,descendant_concept_id / 1,5 / 2,6")
    assert database(tmp_path).descendants([1, 3]) == {1: [1, 5], 3: [3]}
