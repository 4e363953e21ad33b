import pytest

from tests.databases import as_date, cdm, day, row, run

PAIR = {"pairs_of_interest.txt": [(11, 21)]}
START = day("2020-06-30")


def after(days):
    return as_date(START + days)


def symmetry(data, **keys):
    return row(run(data, PAIR, method="sequence-symmetry", **keys).scores, 11, 21)


def test_the_worked_null_effect_ratio():
    def eras(concept, daily):
        days = [day for day, count in enumerate(daily) for _ in range(count)]
        return ";".join(f"{id} {concept} {after(day)}" for id, day in enumerate(days, 1))

    data = cdm(eras("aspirin", [4, 3, 2, 2, 1]), eras("bleed", [1, 2, 2, 3, 5]), persons=13)
    assert symmetry(data, symmetry_window_days=2)["null_effect_ratio"] == pytest.approx(57 / 22)


@pytest.mark.parametrize(
    ("onset", "counts"),
    [(-184, (0, 0)), (-183, (0, 1)), (-1, (0, 1)), (0, (0, 0)), (183, (1, 0)), (184, (0, 0))],
)
def test_the_edges_of_the_window(onset, counts):
    found = symmetry(cdm(f"1 aspirin {after(0)}", f"1 bleed {after(onset)}"))
    assert (found["drug_first"], found["condition_first"]) == counts


@pytest.mark.parametrize(
    ("first", "last", "counted"), [(-366, 183, 1), (-365, 183, 0), (-366, 182, 0)]
)
def test_both_windows_must_be_enrolled(first, last, counted):
    data = cdm(f"1 aspirin {after(0)}", f"1 bleed {after(1)}", f"1 {after(first)} {after(last)}")
    assert symmetry(data)["drug_first"] == counted


def test_only_the_first_era_counts():
    data = cdm(f"1 aspirin {after(-1000)}; 1 aspirin {after(0)}", f"1 bleed {after(1)}")
    assert symmetry(data)["status"] == "no exposed cases"


def test_a_growing_database_is_not_a_rising_risk():
    """One of 2 persons falls ill before the start, and two of 4 after it."""
    onsets = f"2 bleed {after(-5)}; 3 bleed {after(5)}; 4 bleed {after(5)}"
    joiners = f"3 {after(1)} 2029-01-01; 4 {after(1)} 2029-01-01"
    data = cdm(f"1 aspirin {after(0)}", onsets, joiners, persons=4)
    assert symmetry(data, days_enrolled=0)["null_effect_ratio"] == 1
