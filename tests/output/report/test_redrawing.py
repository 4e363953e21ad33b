import pytest
from click.testing import CliRunner

import surveil
from surveil.cli import reports
from surveil.errors import InputError
from surveil.output.report.redrawing import redraw
from tests.databases import cdm, study_files

DATA = cdm("1 aspirin 2020-01-01 2020-01-10; 2 statin 2020-01-01", "1 bleed 2020-01-05", persons=4)


@pytest.fixture
def files():
    with study_files(DATA, {"comparators.txt": [(11, 12)]}) as files:
        yield files


def test_redrawing_gives_the_pages_that_the_runs_drew(files):
    surveil.run(*files, quiet=True)
    surveil.run(*files, set={"method": "case-crossover"}, quiet=True)
    out = files[2]
    (out / "notes.json").write_text("[1, 2]")
    pages = {page: page.read_text(encoding="utf-8") for page in sorted(out.glob("*.html"))}
    for page in pages:
        page.unlink()
    result = CliRunner().invoke(reports.report, [str(out)], catch_exceptions=False)
    assert result.output.splitlines() == list(map(str, pages))
    assert {page: page.read_text(encoding="utf-8") for page in pages} == pages
    assert ["Active comparators" in text for text in pages.values()] == [True, False]


def test_a_run_without_its_parquet_file_is_named_and_the_others_are_drawn(files):
    surveil.run(*files, set={"outputs": "text", "run number": 1}, quiet=True)
    surveil.run(*files, set={"outputs": "parquet", "run number": 2}, quiet=True)
    with pytest.raises(InputError, match=r"run_1\.parquet is not there.*OUTPUTS"):
        redraw(files[2])
    assert [page.name[-10:] for page in files[2].glob("*.html")] == ["run_2.html"]


@pytest.mark.parametrize(
    ("suffix", "damage"), [("parquet", "junk"), ("json", '{"format_version": 1, "fingerprint": 1}')]
)
def test_a_damaged_file_leaves_the_old_page(files, suffix, damage):
    surveil.run(*files, quiet=True)
    (page,) = files[2].glob("*.html")
    before = page.read_bytes()
    page.with_suffix(f".{suffix}").write_text(damage)
    with pytest.raises(InputError, match="Cannot draw"):
        redraw(files[2])
    assert page.read_bytes() == before


def test_a_folder_without_a_run_is_refused(tmp_path):
    with pytest.raises(InputError, match="holds no run"):
        redraw(tmp_path)
    with pytest.raises(InputError, match="is not a folder"):
        redraw(tmp_path / "absent")
