import numpy as np
import polars as pl
import pytest

from surveil.output.report import reading, survey


@pytest.mark.parametrize("at_once", [7, 1000])
def test_a_survey_finds_the_same_in_chunks_that_cut_through_pairs(
    scores, tmp_path, monkeypatch, at_once
):
    rng = np.random.default_rng(1)
    rows = [
        {
            "drug_concept_id": drug,
            "window": window,
            "score": rng.choice([0.5, 2, 3]),
            "p": p,
            "q": p,
        }
        for drug in range(40)
        for window, p in zip("abc", rng.choice([0.001, 0.01, 0.5], 3), strict=True)
    ]
    scores(*rows).write_parquet(tmp_path / "scores.parquet")
    monkeypatch.setattr(reading, "ROWS_AT_ONCE", at_once)
    monkeypatch.setattr(survey, "MOST_LISTED", 5)
    found = survey.survey(tmp_path / "scores.parquet", "odds ratio", calibrated=False)

    raised = [row for row in rows[::3] if row["score"] > 1]
    raised.sort(key=lambda row: (row["p"], -row["score"]))
    assert found.listed == [(row["drug_concept_id"], 21) for row in raised[:5]]
    assert found.counts["raised"] == sum(row["q"] < 0.05 for row in raised)
    assert found.counts["pairs"] == found.volcano.counts.sum() == 40


def test_rows_of_pairs_come_in_the_order_asked(tmp_path):
    rows = [(1, 1, "z"), (1, 1, "a"), (1, 2, "z"), (2, 1, "z"), (2, 2, "z")]
    pl.DataFrame(rows, [*reading.IDS, "window"], orient="row").write_parquet(tmp_path / "rows")
    found = reading.rows_of(tmp_path / "rows", [(2, 2), (9, 9), (1, 1), (2, 2)])
    assert found.rows() == [(2, 2, "z"), (1, 1, "z"), (1, 1, "a")]
