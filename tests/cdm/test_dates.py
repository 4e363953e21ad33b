from datetime import date, datetime

import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from surveil.cdm import OPEN, dates
from surveil.cdm.dates import FIRST_DAY, LAST_DAY, to_days
from surveil.cdm.values import BadValue
from surveil.errors import InputError
from surveil.notes import Notes
from tests.cdm.forms import database, day, folder, rows

SPELLINGS = {
    **dict.fromkeys(["%Y-%m-%d", "%Y/%m/%d", "%Y%m%d", "%Y%m%d.0", "%d%b%Y", "%d-%b-%Y"]),
    **dict.fromkeys(["%B %d, %Y", "%d %B %Y", "%Y-%b-%d", "%b %d %Y 12:00AM"]),
    **dict.fromkeys(["%d/%m/%Y", "%d.%m.%Y", "%d-%m-%Y"], "day-first"),
    **dict.fromkeys(["%m/%d/%Y", "%m-%d-%Y"], "month-first"),
}
TIMES = ["", " 23:59", "T00:00:00Z", " 00:00:00.000 +0900", " 1:02:03 PM", " 23:00:00 UTC"]
AMBIGUOUS = "person_id,death_date / 1,01/02/2020"
PERIOD = "person_id,observation_period_start_date,observation_period_end_date / 1,01/01/2020,{}"


@given(
    st.dates(date(1800, 1, 1), date(2400, 12, 31)),
    st.sampled_from(list(SPELLINGS)),
    st.sampled_from(TIMES),
)
def test_every_spelling_gives_the_day_written(value, spelling, time):
    text = value.strftime(spelling) + ("" if spelling.endswith("M") else time)
    days = to_days(pl.Series([text]), "none", lambda: SPELLINGS[spelling])
    assert days.to_list() == [day(value.isoformat())]


@given(
    st.text()
    | st.text("0123456789-/.: TJan", max_size=20)
    | st.floats()
    | st.integers(-(2**62), 2**62),
    st.sampled_from(["none", "sas days", "epoch seconds"]),
)
def test_any_value_gives_a_day_in_range_or_our_own_error(value, clock):
    try:
        [found] = to_days(pl.Series([value]), clock, lambda: "day-first")
    except BadValue as bad:
        assert bad.row == 0
    else:
        assert found in (None, OPEN) or FIRST_DAY <= found <= LAST_DAY


@pytest.mark.parametrize(
    ("telling", "meant"), [("31/12/2020", "2020-02-01"), ("12/31/2020", "2020-01-02")]
)
def test_one_date_in_another_table_settles_the_order(tmp_path, telling, meant):
    folder(tmp_path, death=AMBIGUOUS, observation_period=PERIOD.format(telling))
    assert rows(database(tmp_path), "death")[0][2] == day(meant)


def test_date_format_settles_what_the_data_cannot(tmp_path):
    folder(tmp_path, death=AMBIGUOUS)
    assert rows(database(tmp_path, date_format="month-first"), "death")[0][2] == day("2020-01-02")


def test_tables_that_disagree_about_the_order_are_refused(tmp_path):
    deaths = AMBIGUOUS + " / 2,12/31/2020"
    folder(tmp_path, death=deaths, observation_period=PERIOD.format("31/12/2020"))
    with pytest.raises(InputError, match=r"line 3.*when dates are day-first"):
        rows(database(tmp_path), "death")


def test_a_zoned_time_is_read_in_its_zone_with_a_note(tmp_path):
    moment = pl.Series([datetime(2020, 1, 31, 23)]).dt.replace_time_zone("America/New_York")
    pl.DataFrame({"person_id": 1, "death_date": moment}).write_parquet(tmp_path / "death.parquet")
    notes = Notes()
    assert rows(database(tmp_path), "death", notes)[0][2] == day("2020-01-31")
    assert "America/New_York" in notes.remarks[0]


@pytest.mark.parametrize(
    ("name", "column"),
    [
        ("sample.sas7bdat", "mydate"),
        ("sample.sas7bdat", "dtime"),
        ("sample_bincompressed.sas7bdat", "mydate"),
        ("sample.xpt", "MYDATE"),
        ("sample.xpt", "DTIME"),
        ("dates_xpt_v8.xpt", "dt"),
        ("dates_xpt_v8.xpt", "dates"),
        *[("date_test.sas7bdat", name) for name in ("dtc1", "dtc2", "dtc3", "dt1", "dt2")],
    ],
)
def test_dates_that_sas_wrote_agree_with_readstat(shared, tmp_path, monkeypatch, name, column):
    import pyreadstat

    monkeypatch.setattr(dates, "FIRST_DAY", day("1500-01-01"))  # the samples reach back to 1583
    path = shared / "data/sas" / name
    read = pyreadstat.read_xport if name.endswith("xpt") else pyreadstat.read_sas7bdat
    theirs = read(str(path), output_format="polars")[0][column].cast(pl.Date)
    (tmp_path / name).symlink_to(path)
    ours = pl.concat(database(tmp_path).read(path.stem, {column: "date"}))[column]
    assert ours.to_list() == theirs.to_list()
    assert ours.count() > 2


def test_an_open_end_in_a_sas_file(tmp_path):
    import pyreadstat

    ends = pl.DataFrame({"day": [date(9999, 12, 31)], "number": [OPEN + 3653.0]})
    pyreadstat.write_xport(ends, str(tmp_path / "ends.xpt"))
    [batch] = database(tmp_path).read("ends", {"day": "date", "number": "date"})
    assert batch.rows() == [(date(9999, 12, 31),) * 2]


def test_a_sas_date_before_1800_is_read_right_and_then_refused(shared):
    with pytest.raises(InputError, match='row 2: date is "1723-04-21"'):
        list(database(shared / "data/sas").read("dates", {"date": "date"}))
