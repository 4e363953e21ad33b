import pytest

from surveil import InputError
from surveil.settings import read_settings


def read(tmp_path, *lines):
    (tmp_path / "parameters.txt").write_text("\n".join(["METHOD: sccs", *lines]))
    return read_settings(tmp_path / "parameters.txt")


def test_windows_are_shown_as_they_can_be_given(tmp_path):
    line = "RISK WINDOWS: early=Start..start + 14; wash out = end+1 .. end+91"
    shown = read(tmp_path, line).as_understood()["RISK WINDOWS"]
    assert shown == "early = start+0 .. start+14, wash out = end+1 .. end+91"
    assert read(tmp_path, f"RISK WINDOWS: {shown}") == read(tmp_path, line)


@pytest.mark.parametrize(
    ("lines", "prior"),
    [
        (["ADJUST FOR DRUGS: all"], "cross-validated"),
        (["ADJUST FOR DRUGS: others.txt"], "none"),
        (["ADJUST FOR DRUGS: all", "ADJUSTMENT PRIOR VARIANCE: none"], "none"),
        (["ADJUST FOR DRUGS: others.txt", "ADJUSTMENT PRIOR VARIANCE: 0.1"], 0.1),
    ],
)
def test_the_prior_follows_the_drugs_unless_given(tmp_path, lines, prior):
    (tmp_path / "others.txt").write_text("12\n")
    assert read(tmp_path, *lines).sccs.prior == prior


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("RISK WINDOWS: 0 to 14", "line 2: RISK WINDOWS .* such as: early = start"),
        ("RISK WINDOWS: start+9 .. start+8", "ends before it starts"),
        ("RISK WINDOWS: end+1 .. start+0", "ends before it starts"),
        ("RISK WINDOWS: start .. end; end+1 .. end+9", "two windows of one name"),
        ("ADJUSTMENT WINDOWS: pre = start-9 .. start-1", "a window named pre"),
        ("AGE GROUPS IN DAYS: 488, 427", "427 after 488"),
        ("AGE GROUPS IN DAYS: 427\nAGE KNOTS: 5", "both model age"),
        ("SEASON KNOTS: 2", "from 3 to 13"),
        ("ADJUSTMENT PRIOR VARIANCE: 0", "cross-validated, or a number"),
    ],
)
def test_bad_values_are_refused(tmp_path, line, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, line)
