"""What other programs leave in and beside their exports."""

import shutil
from datetime import date, datetime

import duckdb
import polars as pl
import pyreadstat
import pytest

from surveil.cdm import OPEN
from surveil.errors import InputError
from tests.cdm.forms import database, folder, rows
from tests.databases import cdm, run

HEADER = "person_id,drug_concept_id,drug_era_start_date,drug_era_end_date"
ERAS = f"{HEADER} / 1,10,1970-01-02,1970-01-03"


def ends(path):
    return pl.concat(database(path).read("ends", {"day": "date"}))["day"].to_list()


@pytest.mark.parametrize("kind", ["DATE", "TIMESTAMP", "TIMESTAMPTZ"])
@pytest.mark.parametrize("name", ["ends.csv", "ends.parquet", "cdm.duckdb"])
def test_infinity_is_an_open_end(tmp_path, kind, name):
    values = f"SELECT unnest(['2020-01-31 12:00:00', 'infinity'])::TIMESTAMP::{kind} AS day"
    with duckdb.connect(tmp_path / "cdm.duckdb") as connection:
        connection.execute(f"SET TimeZone = 'UTC'; CREATE TABLE ends AS {values}")
        if name != "cdm.duckdb":
            connection.execute(f"COPY ends TO '{tmp_path / name}'")
    found = ends(tmp_path / name if name == "cdm.duckdb" else tmp_path)
    assert found == [date(2020, 1, 31), date(9999, 12, 31)]


@pytest.mark.parametrize("formats", [{}, {"day": "DATE9."}])
def test_the_last_day_of_sas_which_skips_two_leap_years_is_open(tmp_path, formats):
    frame = pl.DataFrame({"day": [OPEN + 3653.0 - 2]})
    pyreadstat.write_xport(frame, str(tmp_path / "ends.xpt"), variable_format=formats)
    assert ends(tmp_path) == [date(9999, 12, 31)]


def test_the_fingerprint_of_a_view_follows_the_file_behind_it(tmp_path):
    def fingerprint(day):
        pl.DataFrame({"day": [datetime(2020, 1, day)]}).write_parquet(tmp_path / "behind")
        if not (tmp_path / "cdm.duckdb").exists():
            with duckdb.connect(tmp_path / "cdm.duckdb") as connection:
                connection.execute(f"CREATE VIEW ends AS FROM read_parquet('{tmp_path}/behind')")
        return database(tmp_path / "cdm.duckdb").fingerprint(["ends"])

    assert fingerprint(1) == fingerprint(1) != fingerprint(2)


def test_replaced_parts_and_a_file_managers_litter_are_not_read(tmp_path):
    (parts := tmp_path / "drug_era").mkdir()
    folder(parts, new=ERAS, old=ERAS.replace("1,10", "2,10"))
    (parts / "_committed_7").write_text('{"added":["new.csv"],"removed":["old.csv"]}')
    (parts / "desktop.ini").write_text("[.ShellClassInfo]\n")
    assert rows(database(tmp_path), "drug") == [(1, 10, 1, 2)]


def test_a_zip_may_have_a_readme_beside_its_folder(tmp_path):
    (tables := tmp_path / "all/cdm").mkdir(parents=True)
    folder(tables, drug_era=ERAS)
    (tmp_path / "all/README.txt").write_text("Exported on Monday\n")
    archive = shutil.make_archive(tmp_path / "export", "zip", tmp_path / "all")
    assert rows(database(archive), "drug") == [(1, 10, 1, 2)]


def test_a_part_that_lacks_a_column_of_another_is_refused(tmp_path):
    (parts := tmp_path / "drug_exposure").mkdir()
    start = "person_id,drug_concept_id,drug_exposure_start_date"
    folder(parts, a=f"{start} / 1,10,2020-01-01", b=f"{start},days_supply / 2,10,2020-01-01,90")
    with pytest.raises(InputError, match=r"a\.csv has no column days_supply"):
        rows(database(tmp_path), "drug")


def test_a_cohort_does_not_take_the_name_of_a_concept_with_its_number(tmp_path):
    cohort = "cohort_definition_id,subject_id,cohort_start_date,cohort_end_date"
    folder(
        cdm("1 aspirin 2020-01-01", "1 bleed 2020-01-05").write(tmp_path),
        cohort=f"{cohort} / 2,1,2020-01-05,2020-01-05",
        concept="concept_id,concept_name / 2,Gender / 11,Aspirin",
    )
    scores = run(tmp_path, condition_era_table="cohort").scores
    assert scores.select("drug_name", "condition_name").row(0) == ("Aspirin", None)
