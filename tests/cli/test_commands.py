import subprocess
import sys
from pathlib import Path

import pytest
from click.testing import CliRunner

from surveil.cli import main
from tests.databases import cdm, study_files

PARAMS = Path(__file__).parents[2] / "params"
DATA = cdm("1 aspirin 2020-01-01; 7 aspirin 2020-01-01", "1 bleed 2020-01-05")


def surveil(*arguments):
    return CliRunner().invoke(main, [str(each) for each in arguments], catch_exceptions=False)


def test_the_demo_finds_its_planted_pairs_and_ends_with_the_report(tmp_path):
    result = surveil("demo", "--out", tmp_path)
    assert result.exit_code == 0
    assert "Found 12 of 12 planted pairs, and 0 of the" in result.stdout
    assert Path(result.stdout.rpartition("Open the report: ")[2].strip()).exists()


def test_a_biased_screen_prints_its_true_signals_first(tmp_path):
    size = ["--persons", 30_000, "--drugs", 30, "--conditions", 200]
    surveil("simulate", tmp_path / "data", *size, "--frailty")
    params = PARAMS / "overnight-screen/parameters.txt"
    lines = surveil("run", params, "--data", tmp_path / "data", "--out", tmp_path).stdout
    heading, *signals = lines.partition("not a finding.\n")[2].splitlines()
    truth = (tmp_path / "data/truth.csv").read_text()
    assert "calibrated q" in heading
    assert all(",".join(line.split()[:2]) + ",4" in truth for line in signals[:3])


def test_a_small_run_prints_every_estimate_or_why_there_is_none():
    with study_files(DATA, {"drugs_of_interest.txt": [11]}) as (params, source, out):
        words = " ".join(surveil("run", params, "--data", source, "--out", out).stdout.split())
    assert "Scored 1 row by case-control." in words
    assert "11 21 . 1.0 1 no exposed controls" in words


def test_check_shows_settings_notes_and_size():
    with study_files(DATA, {"drugs_of_interest.txt": [11, 5]}) as (params, source, _):
        result = surveil("check", params, "--data", source, "--set", "days enrolled=7")
    words = " ".join(result.stdout.split())
    assert result.exit_code == 0
    assert "DAYS ENROLLED 7" in words
    assert "drug_era 1 left out: person not in person" in words
    assert "Listed, but not in the data: drug 5." in words
    assert "persons 2" in words and "pairs 2" in words


def test_sets_prints_csv():
    with study_files(DATA) as (params, source, _):
        result = surveil("sets", params, "--data", source, "--condition", 21)
    assert (
        result.stdout == "set_id,person_id,is_case,index_date\n1,1,1,2020-01-05\n1,2,0,2020-01-05\n"
    )


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (["--set", "seeed=1"], "The nearest is SEED"),
        (["--set", "USE VISITS=1"], "visit_occurrence has no usable rows"),
        (["--set", "DRUG ERA TABLE=absent"], "drug_era"),
        (["--workers", "0"], "--workers is 0"),
        (["--data", "no-such-folder"], "no-such-folder"),
        (["--out", __file__], "Cannot write to the output folder"),
    ],
)
def test_bad_input_exits_with_2_and_leaves_no_files(options, words):
    with study_files(DATA) as (params, source, out):
        result = surveil("run", params, "--data", source, "--out", out, *options)
        assert (result.exit_code, result.stdout) == (2, "")
        assert words in result.stderr
        assert not list(out.glob("[!.]*"))


def test_simulate_never_replaces_a_real_database(tmp_path):
    DATA.write(tmp_path)
    before = (tmp_path / "person.parquet").read_bytes()
    assert surveil("simulate", tmp_path, "--persons", 10).exit_code == 2
    assert (tmp_path / "person.parquet").read_bytes() == before


@pytest.fixture(scope="module")
def simulated(tmp_path_factory):
    folder = tmp_path_factory.mktemp("simulated")
    assert surveil("simulate", folder, "--persons", 1000, "--visits").exit_code == 0
    return folder


@pytest.mark.parametrize("study", ["overnight-screen", "pairs-of-interest", "nesting", "visits"])
def test_ready_studies_run(study, simulated, tmp_path):
    result = surveil(
        "run", PARAMS / study / "parameters.txt", "--data", simulated, "--out", tmp_path
    )
    assert result.exit_code == 0
    assert next(tmp_path.glob("Summary_CCv5_MYDB_*")).read_text().startswith("1000000,")


def test_help_imports_nothing_heavy():
    code = "import sys, surveil.cli; print({'numpy', 'polars', 'numba'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"
