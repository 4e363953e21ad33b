import pickle
import traceback

import pytest
from hypothesis import given
from hypothesis import strategies as st

from surveil.cdm import OPEN, pieces, without_password
from surveil.cdm import postgres as postgres_module
from surveil.cdm.urls import parse_url
from surveil.errors import InputError
from surveil.notes import Notes
from tests.cdm.forms import PASSWORD, TABLES, database, everything, expected, rows


@pytest.fixture(scope="module")
def server(postgres):
    postgres.load(TABLES, "typed")
    postgres.load(TABLES, "loose", ids="numeric(20, 1)", dates="timestamptz")
    postgres.load(TABLES, "text", ids="varchar", dates="char(12)")
    return postgres


@pytest.mark.parametrize("schema", ["typed", "LOOSE", "text"])
def test_a_server_gives_the_same_rows(server, schema):
    assert everything(pickle.loads(pickle.dumps(database(server.url(), schema)))) == expected()


def test_a_table_is_cut_by_its_pages(server, monkeypatch):
    for module in (postgres_module, pieces):
        monkeypatch.setattr(module, "PIECE_ROWS", 100)
    source = database(server.url(), "typed")
    assert len(source.pieces("drug", Notes())) > 1
    assert rows(source, "drug") == expected()["drug"]


def test_views_odd_names_and_infinity(server):
    server.execute(
        "CREATE SCHEMA odd",
        'CREATE VIEW odd."My ""eras""; --" AS SELECT 1 AS "Person ID", 2::int2 AS drug_concept_id, '
        "date '1970-01-02' AS drug_era_start_date, date 'infinity' AS drug_era_end_date",
    )
    assert rows(database(server.url(), "odd", drug_table="my eras"), "drug") == [(1, 2, 1, OPEN)]


def test_the_fingerprint_follows_the_rows_but_not_their_order(server):
    def fingerprint():
        return database(server.url(), "changing").fingerprint(["person"])

    server.load({"person": TABLES["person"]}, "changing")
    before = fingerprint()
    server.execute("UPDATE changing.person SET person_id = 5 WHERE person_id = 5")
    assert fingerprint() == before
    server.execute("UPDATE changing.person SET year_of_birth = 1900 WHERE person_id = 5")
    assert fingerprint() != before


@pytest.mark.parametrize("schema", [None, "typed; DROP SCHEMA typed"])
def test_a_schema_must_be_one_of_those_found(server, schema):
    with pytest.raises(InputError, match=r"typed.*--schema"):
        database(server.url(), schema)


@pytest.mark.parametrize(
    "form",
    [
        "postgresql+psycopg2://analyst:{password}@127.0.0.1:{port}/postgres",
        "jdbc:postgresql://127.0.0.1:{port}/postgres?user=analyst&password={password}",
    ],
)
def test_a_password_works_as_pasted_and_is_never_shown(server, form):
    source = database(form.format(password=PASSWORD, port=server.port), "typed")
    assert "s3cr" not in repr(source) + source.label + repr(source.pieces("drug", Notes()))


def test_a_wrong_password_is_refused_and_not_shown(server):
    url = server.url("wr0ng@one")
    with pytest.raises(InputError, match="password authentication failed") as caught:
        database(url)
    assert "wr0ng" not in "".join(traceback.format_exception(caught.value))


def test_a_stopped_server_is_refused(server):
    server.stop()
    try:
        with pytest.raises(InputError, match="Check that the server is running") as caught:
            database(server.url())
    finally:
        server.start()
    assert "s3cr" not in str(caught.value)


@given(
    st.text("xyz1@:/?#&=; ", max_size=8).map("x{}x".format),
    st.sampled_from(
        [
            "postgresql://me:{}@db:5432/cdm",
            "mysql://me:{}@db/cdm?sslmode=require",
            "postgresql://db/cdm?password={}",
            "postgresql://me@db/cdm?password={}&sslmode=require",
            "sqlserver://db;password={}",
            "postgresql:/me:{}@db/cdm",
            "host=db password={}",
        ]
    ),
)
def test_no_part_of_a_password_is_in_a_label(password, form):
    assert "x" not in without_password(form.format(password))


def test_a_url_is_taken_apart():
    url = parse_url("postgres://me:a%40b@[::1]:5433/cdm?sslmode=require")
    assert (url.label, url.password) == ("postgres://me@[::1]:5433/cdm", "a@b")
