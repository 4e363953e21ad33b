import csv

import pytest

from surveil.output.report.agreement import Run
from surveil.output.report.comparison_page import write_comparison, write_csv
from tests.pages import column

PAIRS, RANKING = "#pair-table", "#ranking-table"


@pytest.fixture
def run_of(tiny, scores, tmp_path):
    """A run in which drug n has the nth lower limit, and a score of twice that."""

    def make(value, limits, method="case-control", auc=None, **more):
        rows = [{"ci_lower": n, "score": 2 * n, "ci_upper": 4 * n, **more} for n in limits]
        path = tmp_path / f"run{len(list(tmp_path.iterdir()))}.parquet"
        scores(*rows).write_parquet(path)
        known = auc and {"before": {"auc": auc}, "after": {"auc": None}, "scored": {"negative": 5}}
        return Run({"KEY": value}, tiny.manifest | {"method": method, "reference_set": known}, path)

    return make


@pytest.fixture
def show(tmp_path, visit):
    def draw(*runs):
        write_comparison(runs, tmp_path / "comparison.html")
        return visit(tmp_path / "comparison.html")

    return draw


def test_pairs_are_ranked_by_the_designs_that_agree_then_by_the_weakest(run_of, show):
    page = show(
        run_of("cc", [9.0, 1.1, 1.5, 3.0]),
        run_of("sccs", [0.9, 5.0, 1.5, 3.0], "sccs"),
        run_of("cco", [0.9, 5.0, 1.5], "case-crossover"),
    )
    assert column(page, PAIRS, "Drug") == ["3", "2", "4", "1"]
    assert column(page, PAIRS, "Raised in") == ["3 of 3", "3 of 3", "2 of 3", "1 of 3"]
    assert column(page, PAIRS, "Moves by")[3] == "\N{MULTIPLICATION SIGN}10.00 1.80 to 18.00"
    assert page.locator(f"{PAIRS} tbody tr:first-child circle").count() == 3


def test_a_design_has_one_vote_and_none_when_it_fails_its_diagnostics(run_of, show):
    page = show(
        run_of("a", [2.0, 2.0]),
        run_of("b", [2.0, 0.5]),
        run_of("c", [2.0, 2.0], "sccs", passes_diagnostics=False),
    )
    assert column(page, PAIRS, "Raised in") == ["1 of 2", "0.5 of 2"]


def test_settings_are_ranked_by_auc(run_of, show):
    page = show(
        run_of("<script>", [1.0, 1.0, 1.0], auc=0.6),
        run_of("unjudged", []),
        run_of("best", [2.0, 0.25, 30.0], auc=0.9),
    )
    assert column(page, RANKING, "KEY") == ["best", "<script>", "unjudged"]
    assert [text[1:] for text in column(page, RANKING, "Typical change")] == ["1.00", "4.00", ""]


def test_many_runs_become_dots_on_one_line(run_of, show):
    page = show(*(run_of(str(n), [1 + n / 10]) for n in range(13)))
    assert len({dot.get_attribute("cx") for dot in page.locator(f"{PAIRS} circle").all()}) == 13


def test_no_value_becomes_a_formula(run_of, tmp_path):
    values = ["=1+1", "@SUM(A1)", "-2+3", "+x", "a;=1", "-30", "sex-age"]
    write_csv([run_of(value, []) for value in values], tmp_path / "comparison.csv")
    with (tmp_path / "comparison.csv").open(newline="") as file:
        written = [row["KEY"] for row in csv.DictReader(file)]
    assert written == ["'=1+1", "'@SUM(A1)", "'-2+3", "'+x", "a;'=1", "-30", "sex-age"]
