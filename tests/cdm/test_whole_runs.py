"""What a user sees: the same results from every form, and one message for bad input."""

from unittest.mock import patch

import pytest
from click.testing import CliRunner

import surveil
from surveil.cli import main
from tests.cdm.forms import FORMS, PASSWORD, TABLES


def run(path, source, **options):
    (path / "parameters.txt").write_text("NUMBER OF MATCHES: 3\nOUTPUTS: text\n")
    surveil.run(path / "parameters.txt", source, path / "out", workers=1, quiet=True, **options)
    [summary] = (path / "out").glob("Summary_*.txt")
    return summary.read_text()


def saved(form, path):
    (path / "data").mkdir()
    return FORMS[form](path / "data")


@pytest.fixture(scope="module")
def summary(tmp_path_factory):
    path = tmp_path_factory.mktemp("clean")
    text = run(path, saved("parquet", path))
    assert text.count("\n") >= 8  # two drugs by four conditions
    return text


@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_same_summary_file(form, tmp_path, summary):
    assert run(tmp_path, saved(form, tmp_path)) == summary


def test_postgres_gives_the_same_summary_file_and_no_file_holds_its_password(
    postgres, tmp_path, summary
):
    postgres.load(TABLES, "whole")
    keep = {"DELETE INTERMEDIATE FILES": 0}
    assert run(tmp_path, postgres.url(), schema="whole", set=keep) == summary
    files = [path for path in tmp_path.rglob("*") if path.is_file()]
    assert not any(PASSWORD[:4].encode() in path.read_bytes() for path in files)


def test_synthea_runs_with_its_note(shared, tmp_path):
    run(tmp_path, shared / "data/synthea27nj")
    [manifest] = (tmp_path / "out").glob("*.json")
    assert "could not be rolled up" in manifest.read_text()


def refusal(path, source):
    (path / "parameters.txt").write_text("SEED: 1\n")
    arguments = ["run", path / "parameters.txt", "--data", source, "--out", path / "out"]
    with patch("signal.signal"):
        done = CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)
    assert done.exit_code == 2
    assert not list((path / "out").glob("[!.]*.*"))
    return done.stderr


@pytest.mark.parametrize(
    ("damage", "complaint"),
    [
        (lambda text: text[:-14], "line 301: found 4 fields"),
        (lambda text: text.replace("drug_concept_id", "drug"), "no column drug_concept_id"),
        (lambda text: text + "9,1,10,2001-02-30,2001-03-01\n", "line 302: drug_era_start_date"),
        (lambda text: text + "9,1.23457E+17,10,2001-02-01,2001-03-01\n", "spreadsheet"),
    ],
    ids=["cut off", "missing column", "impossible date", "rounded id"],
)
def test_bad_input_exits_2_with_one_message_and_no_results(tmp_path, damage, complaint):
    eras = saved("csv", tmp_path) / "drug_era.csv"
    eras.write_text(damage(eras.read_text()))
    assert refusal(tmp_path, eras.parent).count(complaint) == 1


def test_a_wrong_password_exits_2_and_is_not_shown(postgres, tmp_path):
    message = refusal(tmp_path, postgres.url("wr0ng"))
    assert "password authentication failed" in message
    assert "wr0ng" not in message
