"""MIN CELL COUNT, tested by trying to get a small count back."""

import json

import polars as pl
import pyreadstat
import pytest
from polars.testing import assert_frame_equal

import surveil
from surveil.designs.contract import IDS
from surveil.designs.exhibits import Chart, Exhibit, Series, Table
from surveil.notes import Notes
from surveil.output.exhibits import plain_exhibit
from surveil.output.masking import mask_attrition, mask_notes, mask_scores
from surveil.output.side_tables import mask_side_rows
from tests.databases import cdm, row, run, study_files

LEAST = 5


def hospital(exposed=3, late=2):
    """Forty bleeds, of which `exposed` on aspirin and 20 on a statin; `late` more go unenrolled."""

    def eras(persons, what):
        return ";".join(f"{person} {what}" for person in persons) + ";"

    always = "2019-01-01 2021-01-01"
    aspirin = eras([*range(1, exposed + 1), *range(101, 131)], f"aspirin {always}")
    statin = eras([*range(11, 31), *range(201, 241)], f"statin {always}")
    bleeds = eras(range(1, 41), "bleed 2020-06-01") + eras(range(41, 41 + late), "bleed 2010-01-05")
    data = cdm(aspirin + statin, bleeds, persons=440 + late)
    # Unobserved, so that no other total changes with `late`.
    data.persons += [(900 + n, *data.persons[0][1:]) for n in range(LEAST - late)]
    return data


def everything_written(data):
    with study_files(data) as files:
        results = surveil.run(*files, set={"min cell count": LEAST}, quiet=True)
        found = {(f.name.split("_")[0], f.suffix): f for f in results.files}
        manifest = json.loads(found["CCv5", ".json"].read_text())
        for varying in ("finished", "timings", "fingerprint"):
            del manifest[varying]
        del manifest["data"]["source"]
        return {
            "manifest": manifest,
            "parquet": pl.read_parquet(found["CCv5", ".parquet"]).to_dicts(),
            "scores": found["CCv5", ".txt"].read_text(),
            "summary": found["Summary", ".txt"].read_text(),
            "sas": list(map(str, pyreadstat.read_xport(found["CCv5", ".xpt"])[0]["SCORE"])),
        }


def test_databases_that_differ_in_a_small_count_give_the_same_files():
    """So nothing in them, q included, can be solved for it. Only the tables' sizes may differ."""
    files = [everything_written(hospital(exposed)) for exposed in (1, 4, 37, 39)]
    for each in files:
        del each["manifest"]["data_notes"]["rows"]["drug_era"]
    assert all(each == files[0] for each in files)
    assert files[0]["summary"] == "11,21,.,.,.,.\n12,21,20,40,40,400\n"
    assert files[0]["scores"].startswith("11,21,.\n12,21,9")
    assert files[0]["sas"] == ["nan", "9.0"]
    assert [each["status"] for each in files[0]["parquet"]] == ["masked", "ok"]


def test_a_small_drop_in_attrition_cannot_be_had_from_the_steps_around_it():
    few, more = (run(hospital(late=n), min_cell_count=LEAST).manifest for n in (1, 4))
    assert few["attrition"] == more["attrition"]
    assert few["data_notes"]["rows"]["cases"]["in all"] is None
    assert few["data_notes"]["rows"]["person"]["rows read"] is None
    assert run(hospital(late=1)).manifest["attrition"][0]["had_condition"] == 41


@pytest.mark.parametrize(("exposed", "masked"), [(0, False), (4, True), (5, False), (35, False)])
def test_zero_and_the_limit_itself_are_shown(exposed, masked):
    found = row(run(hospital(exposed), min_cell_count=LEAST).scores, "aspirin", "bleed")
    assert found["exposed_cases"] == (None if masked else exposed)


@pytest.mark.parametrize(
    "keys",
    [
        {"use_regressions": 1, "clr": 1, "blr": 1},
        {"method": "sccs", "pre_exposure_days": 30},
        {"method": "case-crossover"},
        {"method": "case-time-control"},
        {"method": "sequence-symmetry"},
    ],
    ids=lambda keys: keys.get("method", "regressions"),
)
def test_every_table_of_every_screen_hides_the_same_pairs_and_changes_no_other(claims, keys):
    least = 150 if keys.get("method") != "sequence-symmetry" else 60
    lists = {
        "pairs_of_interest.txt": [(1_000_000 + d, 4_000_000 + c) for d in (0, 19) for c in (0, 39)],
        "comparators.txt": [(1_000_000, 1_000_019)],
    }
    plain = run(claims, lists, **keys)
    masked = run(claims, lists, min_cell_count=least, outputs="parquet, report", **keys)
    hidden = masked.scores.filter(status="masked").select(IDS).unique()
    assert 0 < len(hidden) < 4
    counts = masked.scores.select(pl.selectors.integer() - pl.selectors.ends_with("_id", "_days"))
    assert not any(column.is_between(1, least - 1).any() for column in counts)
    shown = (pl.col("status") != "masked").alias("shown")
    kept = plain.scores.filter(masked.scores.select(shown)["shown"])
    assert_frame_equal(kept[:, :8], masked.scores.filter(shown)[:, :8])
    for table in (masked.scores, *masked.tables.values()):
        for drug in {"drug_concept_id", "comparator_concept_id"} & {*table.columns}:
            rows = table.join(hidden, left_on=[drug, IDS[1]], right_on=IDS, how="semi")
            values = rows.select(pl.selectors.numeric() - pl.selectors.ends_with("_id"))
            assert sum(values.count().row(0)) == 0
    for each in (*masked.manifest["exhibits"], *masked.manifest["strongest"]):
        assert (each[IDS[0]], each[IDS[1]]) not in hidden.rows()


def frame(**columns):
    size = len(next(iter(columns.values())))
    return pl.DataFrame({IDS[0]: [1] * size, IDS[1]: [2] * size, **columns})


def test_a_small_window_takes_the_pairs_other_windows_with_it():
    rows = frame(window=["risk", "pre"], exposed_events=[50, 2], se_log_score=[0.2, 0.7])
    assert mask_scores(rows, LEAST)["exposed_events"].to_list() == [None, None]


def test_days_are_not_counts_but_go_with_a_masked_row():
    rows = frame(exposed_events=[50, 2], exposed_days=[3, 90], se_log_score=[0.2, 0.7])
    assert mask_scores(rows, LEAST)["exposed_days"].to_list() == [3, None]


def test_a_score_that_would_split_the_discordant_into_a_small_part_is_masked():
    se = [(1 / 3 + 1 / 97) ** 0.5, (1 / 30 + 1 / 70) ** 0.5]
    rows = frame(discordant_cases=[100, 100], score=[3 / 97, 30 / 70], se_log_score=se)
    assert mask_scores(rows, LEAST)["score"].to_list() == [None, 30 / 70]


def test_a_diagnostic_that_rests_on_few_events_is_masked_alone():
    rows = frame(
        se_log_score=[0.1, 0.1],
        pre_exposure_score=[1.0, 1.0],
        pre_exposure_ci_lower=[0.25, 0.8],
        pre_exposure_ci_upper=[4.0, 1.25],
    )
    masked = mask_scores(rows, LEAST)
    assert masked["pre_exposure_score"].to_list() == [None, 1.0]
    assert not masked["se_log_score"].has_nulls()


def test_side_tables_show_only_what_scores_or_precision_vouch_for():
    verdicts = pl.DataFrame({IDS[0]: [1, 7, 8], IDS[1]: [2, 2, 2], "masked": [False, False, True]})

    def masked(**columns):
        return mask_side_rows(frame(**columns), verdicts, LEAST)["masked"].to_list()

    comparators = masked(comparator_concept_id=[7, 8, 9, 9], se_log_score=[0.9, 0.1, 0.9, 0.1])
    assert comparators == [True, True, True, False]
    assert masked(term=["common", "rare", "separated"], se=[0.1, 0.6, None]) == [False, True, True]
    terms = ["drug", "drug count", "drug 7", "condition 7"]
    assert masked(model=["blr"] * 4, term=terms, se=[0.1] * 4) == [False, False, True, True]
    assert masked(step=["a", "b", "c"], events=[100, 50, 98]) == [True] * 3
    assert masked(step=["a", "b", "c"], events=[100, 50, 100]) == [False] * 3


def test_nested_groups_do_not_give_away_each_others_steps():
    rows = pl.DataFrame({IDS[1]: [2, 2, 3], "enrolled": [50, 50, 70], "cases": [48, 20, 30]})
    assert mask_attrition(rows, LEAST, 1000)["enrolled"].to_list() == [None, None, 70]


@pytest.mark.parametrize(
    ("fates", "expected"),
    [
        ({"left out: a": 2, "left out: b": 30}, [None, None, 30]),
        ({"repaired: a": 98}, [None, None]),
        ({"left out: a": 50, "left out: b": 48}, [None, 50, 48]),
        ({"left out: a": 5, "repaired: b": 100}, [100, 5, 100]),
    ],
)
def test_data_notes(fates, expected):
    notes = Notes({"person": {"rows read": 100, **fates}})
    assert [*mask_notes(notes, LEAST)["person"].values()] == expected


def test_a_small_point_takes_a_neighbour_with_it():
    y = [40.0, 9.0, 2.0, 0.0, 7.0]
    chart = Chart("", "", "", y, [Series("", y, low=y, high=y, counts=[int(n) for n in y])])
    series = plain_exhibit(Exhibit(1, 2, charts=[chart]), LEAST, 1000)["charts"][0]["series"][0]
    assert series["y"] == series["low"] == series["high"] == [40.0, None, None, 0.0, 7.0]
    assert series["counts"] is None


@pytest.mark.parametrize(
    ("counts", "expected"),
    [
        ([500, 100, 100, 98, 98, 50], [500, None, None, None, None, 50]),  # a flow
        ([100, 40, 98], [100, 40, None]),  # all but two
        ([100, 60, 37, 20], [100, None, None, 20]),  # levels of a factor, the smallest not shown
        ([100, 3, 97, 20], [100, None, None, 20]),
        ([100, 3, 60, 37], [100, None, None, None]),
        ([998, 60], [None, 60]),  # of 1,000 in the database
        ([100, 60, 30, 0], [100, 60, 30, 0]),
    ],
)
def test_rows_of_a_table(counts, expected):
    table = Table("", ["", "persons", "share"], [["row", n, n / 100] for n in counts])
    rows = plain_exhibit(Exhibit(1, 2, [table]), LEAST, 1000)["tables"][0]["rows"]
    assert rows == [["row", n, n and n / 100] for n in expected]
