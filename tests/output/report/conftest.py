import polars as pl
import pytest

from surveil.output.report import write_report
from tests.databases import cdm, run
from tests.pages import browser, visit  # noqa: F401

PLAIN = {"score": 2.0, "ci_lower": 1.0, "ci_upper": 4.0, "se_log_score": 0.35, "p": 0.05, "q": 0.5}


@pytest.fixture(scope="session")
def tiny():
    return run(cdm("1 aspirin 2020-01-01 2020-01-10", "1 bleed 2020-01-05"))


@pytest.fixture
def scores(tiny):
    """Rows with a real run's columns, of which only those that matter are given."""

    def make(*rows):
        usual = tiny.scores.row(0, named=True) | PLAIN | {"status": "ok"}
        numbered = [usual | {"drug_concept_id": n} | row for n, row in enumerate(rows, 1)]
        if not numbered:
            return tiny.scores.clear()
        return pl.DataFrame(numbered, schema_overrides=tiny.scores.schema, infer_schema_length=None)

    return make


@pytest.fixture
def draw(tiny, tmp_path):
    """The report of a real run, but for these tables and these entries of its manifest."""

    def write(rows, sides=None, **manifest):
        tables = {}
        for name, table in {"scores": rows, **(sides or {})}.items():
            tables[name] = tmp_path / f"{name}.parquet"
            table.write_parquet(tables[name])
        write_report(tiny.manifest | manifest, tables, tmp_path / "report.html")
        return tmp_path / "report.html"

    return write
