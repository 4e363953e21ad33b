import numpy as np
import polars as pl
import pytest

import surveil
from surveil import InputError
from surveil.inspection import prepared_job
from surveil.settings import read_settings
from surveil.splits import build
from surveil.splits.build import choose_splits
from surveil.splits.scatter import scatter
from tests.databases import cdm, day, run, study_files


def test_splits_hold_whole_cells_and_are_balanced(claims):
    with (
        study_files(claims) as (params, _, _),
        prepared_job(read_settings(params, ["NUMBER OF SPLITS=4"]), str(claims), None) as (job, _),
    ):
        homes = [
            pl.DataFrame({"person_id": s.persons.id.copy(), "split": s.number})
            for s in job.population.splits()
        ]
    persons = pl.read_parquet(claims / "person.parquet").join(pl.concat(homes), on="person_id")
    cells = persons.group_by("gender_concept_id", "year_of_birth").agg(pl.col("split").n_unique())
    assert len(persons) == 20_000
    assert cells["split"].max() == 1
    assert np.bincount(persons["split"]) == pytest.approx([5000] * 4, rel=0.06)


def test_the_number_of_splits_follows_the_data_and_the_memory():
    assert choose_splits(1000, memory=10**10) == 1
    assert choose_splits(10**8, memory=10**10) < choose_splits(10**9, memory=10**10)
    assert choose_splits(10**8, memory=10**10) < choose_splits(10**8, memory=10**8)


def test_every_row_left_out_or_merged_is_counted():
    data = cdm(
        drug_era="""1 aspirin 2020-01-01 2020-01-10; 1 aspirin 2020-01-01 2020-01-10
                    1 aspirin 2020-02-09; 1 aspirin 2020-03-11; 9 aspirin 2020-01-01
                    3 aspirin 2020-01-01""",
        condition_era="1 bleed 2020-01-05",
        observation_period="""1 2019-01-01 2019-12-31; 1 2020-01-01 2020-12-31
                              2 2019-01-01 9999-12-31""",
    )
    data.persons.append((3, 8532, day("1970-01-01"), 0))
    results = run(data)
    notes = results.manifest["data_notes"]["rows"]
    assert notes["drug_era"] == {
        "rows read": 6,
        "left out: person not in person": 1,
        "left out: person has no observation period": 1,
        "counted once: repeated exactly": 1,
        "merged with an earlier one": 1,
    }
    assert notes["person"]["left out: no observation period"] == 1
    assert notes["observation_period"]["ended on the data's last day: open end"] == 1
    assert results.manifest["data"]["observed"] == ["2019-01-01", "2020-12-31"]
    assert results.scores.select("cases", "controls").row(0) == (1, 1)


def test_a_table_with_no_usable_rows_is_refused():
    with pytest.raises(
        InputError, match=r"drug_era has no usable rows .*1 left out: person not in"
    ):
        run(cdm("9 aspirin 2020-01-01", "1 bleed 2020-01-05"))


def test_a_stray_date_does_not_move_the_open_ends():
    eras = "; ".join(f"{person} aspirin 2020-01-01" for person in range(1, 600))
    periods = "; ".join(f"{person} 2019-01-01 9999-12-31" for person in range(1, 600))
    data = cdm(eras + "; 1 statin 2201-01-01", "1 bleed 2020-06-30", periods, persons=599)
    manifest = run(data).manifest
    assert manifest["data"]["observed"] == ["2019-01-01", "2020-06-30"]
    assert "last day, 2020-06-30" in " ".join(manifest["data_notes"]["remarks"])


def test_work_is_kept_when_the_data_goes_out_of_reach(monkeypatch):
    def unplugged(piece, kind, *rest):
        if kind == "condition":
            (source / "condition_era.parquet").unlink()
        scatter(piece, kind, *rest)

    monkeypatch.setattr(build, "scatter", unplugged)
    data = cdm("1 aspirin 2020-01-01", "1 bleed 2020-01-05")
    with study_files(data) as (params, source, out):
        with pytest.raises(InputError, match="Cannot read"):
            surveil.run(params, source, out, quiet=True)
        assert list(out.glob("intermediate/splits/*/rows-*/drug-0/seal.json"))
