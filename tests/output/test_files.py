import json
import stat

import polars as pl
import pyarrow.parquet as pq
import pyreadstat
import pytest

import surveil
from surveil.output import publishing
from tests.databases import cdm, day, study_files

STEM = "CCv5_NULL_s30d30c30p10m10_vis_0_nest_0_drug_0"
DATA = cdm(
    drug_era="""1 aspirin 2020-01-01; 3 aspirin 2020-01-01
                1 statin 2020-01-01; 4 insulin 2020-01-01""",
    condition_era="1 bleed 2020-01-05; 2 bleed 2020-01-05",
    persons=9,
)


@pytest.fixture
def study():
    with study_files(DATA) as files:
        yield files


def run(study, overwrite=False, **keys):
    return surveil.run(
        *study, set={"outputs": "text, parquet", **keys}, overwrite=overwrite, quiet=True
    )


def names(out):
    return {file.name for file in out.iterdir() if not file.name.startswith(".")}


def test_the_files_of_a_run(study):
    results, out = surveil.run(*study, quiet=True), study[2]
    suffixes = ("txt", "xpt", "parquet", "json", "html", "log")
    assert names(out) == {f"Summary_{STEM}.txt", *(f"{STEM}.{suffix}" for suffix in suffixes)}
    assert {file.name for file in results.files} == names(out)
    assert (
        out / f"Summary_{STEM}.txt"
    ).read_text() == "11,21,1,1,2,7\n12,21,1,0,2,7\n13,21,0,1,2,7\n"
    lines = [line.split(",") for line in (out / f"{STEM}.txt").read_text().splitlines()]
    assert float(lines[0][2]) == pytest.approx((1 * 6) / (1 * 1), rel=1e-14)
    assert lines[1:] == [["12", "21", "."], ["13", "21", "0.0"]]
    assert results.scores.equals(pl.read_parquet(out / f"{STEM}.parquet"))
    assert pq.read_schema(out / f"{STEM}.parquet").metadata[b"surveil_format_version"] == b"1"
    assert results.manifest == json.loads((out / f"{STEM}.json").read_text())
    assert "Scoring: done in" in (out / f"{STEM}.log").read_text()
    assert results.manifest["timings"]["Scoring"]["peak_megabytes"] > 10

    sas, _ = pyreadstat.read_xport(str(out / f"{STEM}.xpt"), output_format="polars")
    assert sas.fill_nan(None).rows() == [(11, 21, pytest.approx(6)), (12, 21, None), (13, 21, 0)]


def test_an_id_too_large_for_sas_is_written_as_text():
    data, large = cdm("", "1 bleed 2020-01-05"), 2**53 + 1
    data.drugs.append((1, large, day("2020-01-01"), day("2020-01-01")))
    with study_files(data) as study:
        run(study, outputs="sas")
        sas, _ = pyreadstat.read_xport(str(study[2] / f"{STEM}.xpt"), output_format="polars")
    assert sas["DRUG"].to_list() == [str(large)]


def test_a_run_with_no_rows_writes_empty_files():
    with study_files(cdm("1 aspirin 2012-01-01", "1 bleed 2020-01-05")) as study:
        assert surveil.run(*study, quiet=True).scores.is_empty()
        assert (study[2] / f"{STEM}.txt").read_text() == ""


def test_results_of_other_settings_are_not_replaced_unasked(study):
    run(study)
    run(study, number_of_splits=3, seed=1)
    before = {name: (study[2] / name).read_bytes() for name in names(study[2])}
    with pytest.raises(surveil.InputError, match=r"other settings \(DAYS ENROLLED\).*RUN NUMBER"):
        run(study, days_enrolled=5)
    assert {name: (study[2] / name).read_bytes() for name in names(study[2])} == before
    run(study, overwrite=True, days_enrolled=5, outputs="parquet")
    assert names(study[2]) == {f"{STEM}.parquet", f"{STEM}.json", f"{STEM}.log"}


def test_a_file_with_no_manifest_is_not_replaced_unasked(study):
    study[2].mkdir()
    (study[2] / f"{STEM}.txt").write_text("from the SAS program")
    with pytest.raises(surveil.InputError, match="no manifest"):
        run(study)


def test_changed_data_never_reuses_kept_work(study):
    assert run(study, delete_intermediate_files=0).scores["cases"][0] == 2
    eras = study[1] / "condition_era.parquet"
    pl.read_parquet(eras).head(1).write_parquet(eras)
    with pytest.raises(surveil.InputError, match="other data"):
        run(study)
    assert run(study, overwrite=True, delete_intermediate_files=0).scores["cases"][0] == 1
    assert len(list(study[2].glob("intermediate/splits/*"))) == 1


def test_splits_are_reused_only_by_settings_that_do_not_change_them(study):
    def builds(**keys):
        results = run(study, overwrite=True, delete_intermediate_files=0, **keys)
        return "Building splits" in results.manifest["timings"], results.scores["controls"][0]

    assert builds() == (True, 7)
    assert builds(days_enrolled=0, number_of_matches=1) == (False, 2)
    assert builds(drug_persistence_window=0) == (True, 7)
    for kept in study[2].glob("intermediate/splits/*/splits-*/0/onsets.day.npy"):
        kept.write_bytes(b"")
    assert builds(drug_persistence_window=0, seed=2) == (True, 7)


def test_only_their_owner_can_read_intermediate_files(study):
    run(study, delete_intermediate_files=0)
    kept = [study[2] / "intermediate", *study[2].glob("intermediate/**/*.npy")]
    assert len(kept) > 10
    assert not any(path.stat().st_mode & (stat.S_IRWXG | stat.S_IRWXO) for path in kept)


def test_a_run_stopped_while_its_files_move_is_finished_by_the_next(study, monkeypatch):
    move = publishing.Path.replace

    def stop_before_the_manifest(source, target):
        if target.name == f"{STEM}.json":
            raise KeyboardInterrupt
        return move(source, target)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(publishing.Path, "replace", stop_before_the_manifest)
        run(study)
    with pytest.raises(surveil.InputError, match="other settings"):
        run(study, seed=2)
    assert f"{STEM}.json" in [file.name for file in run(study).files]
