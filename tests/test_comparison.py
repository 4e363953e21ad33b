from pathlib import Path

import polars as pl
import pytest
from click.testing import CliRunner

from surveil import comparison, study
from surveil.cli import reports
from surveil.engine import Engine, Journal
from surveil.errors import InputError
from surveil.output.report.redrawing import redraw
from surveil.simulation.writing import write_claims
from tests.databases import cdm, study_files

READY = Path(__file__).parents[1] / "params" / "comparison" / "parameters.txt"
DATA = cdm("1 aspirin 2020-01-01 2020-01-10; 2 aspirin 2020-01-20", "1 bleed 2020-01-20", persons=6)


@pytest.fixture
def files():
    with study_files(DATA) as files:
        yield files


@pytest.fixture
def calls(monkeypatch):
    """The names of the costly steps, as they are taken."""
    taken = []
    for name in ("build_splits", "run"):

        def watched(*arguments, name=name, step=getattr(study, name)):  # noqa: B008
            taken.append(name)
            return step(*arguments)

        monkeypatch.setattr(study, name, watched)
    return taken


def compare(files, *varied, set=(), overwrite=False):
    params, data, out = files
    cells = comparison.read_grid(params, ["outputs=text", *set], varied)
    comparison.compare(cells, str(data), None, out, Engine(Journal(quiet=True)), overwrite)
    return pl.read_csv(out / "comparison.csv")


def test_each_cell_runs_with_its_own_settings_on_splits_built_once(files, calls):
    table = compare(files, "risk window=0,30", "days_from_the_drug_era_start=0,1")
    assert table[:, :2].rows() == [(0, 0), (0, 1), (30, 0), (30, 1)]
    summaries = [(files[2] / f"Summary_{stem}.txt").read_text() for stem in table["stem"]]
    assert summaries[0::2] == ["11,21,0,1,1,5\n", "11,21,1,1,1,5\n"]
    assert summaries[3] == "11,21,1,0,1,5\n"
    assert calls == ["build_splits", *["run"] * 4]
    assert not (files[2] / "intermediate").exists()


def test_a_stopped_comparison_resumes(files, calls, monkeypatch):
    whole_run = study.run

    def stop_at_the_second(*arguments):
        if "run" in calls:
            raise KeyboardInterrupt
        return whole_run(*arguments)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(study, "run", stop_at_the_second)
        compare(files, "seed=1,2,3")
    assert len(compare(files, "seed=1,2,3")) == 3
    assert calls == ["build_splits", "run", "run", "run"]
    assert not (files[2] / "intermediate").exists()


def test_a_wider_grid_runs_only_what_is_new_or_missing(files, calls):
    first = compare(files, "seed=1,2")
    (files[2] / f"{first['stem'][1]}.txt").unlink()
    calls.clear()
    second = compare(files, "seed=3,2,1")
    assert [stem[-5:] for stem in second["stem"]] == ["run_3", "run_2", "run_1"]
    assert calls.count("run") == 2
    assert second["seconds"][2] == first["seconds"][0]


def test_splits_stay_when_asked_to(files):
    compare(files, "seed=1,2", set=["delete intermediate files=0"])
    assert len(list(files[2].glob("intermediate/splits/*"))) == 1
    assert not list(files[2].glob("intermediate/runs/comparison*"))


def test_results_from_other_data_are_not_replaced_unasked(files, calls):
    compare(files, "risk window=30")
    cdm("1 aspirin 2020-01-01", "1 bleed 2020-01-20", persons=3).write(files[1])
    calls.clear()
    with pytest.raises(InputError, match="other data"):
        compare(files, "risk window=0,30")
    assert calls == []
    compare(files, "risk window=0,30", overwrite=True)
    assert calls.count("run") == 2


def test_a_table_that_one_cell_lacks_stops_it_before_any_is_scored(files, calls):
    with pytest.raises(InputError, match="no_such_table"):
        compare(files, "drug era table=drug_era,no_such_table")
    assert "run" not in calls


def test_a_design_runs_once_for_a_key_that_it_ignores(files):
    cells = comparison.read_grid(
        files[0], [], ["method=case-control,sccs", "number of matches=2,4"]
    )
    assert [tuple(cell.values.values()) for cell in cells] == [
        ("case-control", "2"),
        ("case-control", "4"),
        ("sccs", ""),
    ]


@pytest.mark.parametrize(
    ("varied", "message"),
    [
        (["seed"], "Expected a key and its values"),
        (["seed=1,,2"], "Expected a key and its values"),
        (["sed=1,2"], '--vary: "sed" is not a key. The nearest is SEED'),
        (["seed=1,x", "nest=0,2"], '(?s)--vary: NEST is "2".*--vary: SEED is "x"'),
        (["seed=1", "SEED=2"], "SEED is given twice"),
        (["outputs=text,sas"], "OUTPUTS is given twice"),
        (["min age=10,70", "max age=60,80"], "MIN AGE 70 is above MAX AGE 60"),
        (["symmetry window days=30,60"], "no design in this comparison uses SYMMETRY"),
        (["seed=" + ",".join(map(str, range(1001)))], "1,001 cells. The most is 1,000"),
    ],
)
def test_a_bad_grid_is_refused_before_anything_is_written(files, varied, message):
    with pytest.raises(InputError, match=message):
        compare(files, *varied)
    assert not files[2].exists()


def test_the_ready_comparison_prefers_the_window_in_which_effects_were_planted(tmp_path):
    write_claims(tmp_path / "data", 60_000, 20, 2000, seed=1, frailty=False, visits=False)
    arguments = [READY, "--data", tmp_path / "data", "--out", tmp_path, "--vary=risk window=999,0"]
    result = CliRunner().invoke(reports.compare, map(str, arguments), catch_exceptions=False)
    assert str(tmp_path / "comparison.html") in result.stdout
    table = pl.read_csv(tmp_path / "comparison.csv")
    assert table["rank"].to_list() == [2, 1]
    assert table["auc"][1] > max(table["auc"][0], 0.8)
    truth = pl.read_csv(tmp_path / "data" / "truth.csv").rows()
    listed = comparison.read_grid(READY, [], ["seed=1"])[0].settings.signals.reference_set.rows
    assert sorted((d, c, ratio) for d, c, positive, ratio in listed if positive) == sorted(truth)


def test_overwriting_leaves_no_earlier_run_or_page_beside_the_new(files):
    first = compare(files, "seed=1,2")
    redraw(files[2])
    second = compare(files, "seed=1,2", set=["min cell count=11"], overwrite=True)
    assert second["stem"].to_list() == first["stem"].to_list()
    assert [page.name for page in files[2].glob("*.html")] == ["comparison.html"]
    assert {file.read_text() for file in files[2].glob("Summary_*")} == {"11,21,.,.,.,.\n"}
