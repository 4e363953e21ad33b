import struct

import pytest

from surveil.cdm import OPEN
from surveil.errors import InputError
from surveil.notes import Notes
from tests.cdm.forms import database, day, folder, rows

PERSON = "person_id,gender_concept_id,year_of_birth,month_of_birth,day_of_birth,race_concept_id"


def persons(path, text, notes=None):
    source = database(folder(path, person=f"{PERSON} / {text}"))
    return source.persons(["race"], notes or Notes()).rows()


def test_dirty_eras_are_left_out_or_repaired_and_counted(tmp_path):
    eras = """person_id,drug_concept_id,drug_era_start_date,drug_era_end_date
        1,0,1970-01-02,1970-01-03
        2,NULL,1970-01-02,1970-01-03
        ,10,1970-01-02,1970-01-03
        4,10,,1970-01-03
        5,10,1970-01-02,
        6,10,1970-01-02,1970-01-01
        7,10,1970-01-02,9999-12-31"""
    notes = Notes()
    assert rows(database(folder(tmp_path, drug_era=eras)), "drug", notes) == [
        (5, 10, 1, 1),
        (7, 10, 1, OPEN),
    ]
    assert notes.rows["drug_era"] == {
        "rows read": 7,
        "left out: concept 0 or empty": 2,
        "left out: empty person id": 1,
        "left out: empty start date": 1,
        "repaired: empty end date, ends on its start day": 1,
        "left out: end before start": 1,
    }


def test_dirty_persons_are_left_out_or_repaired_and_counted(tmp_path):
    notes = Notes()
    text = (
        "3,8507,1950,2,28,5 / 1,,1960,,, / 2,8551,1952,2,29,5 / 4,8507,,1,1,5 / 3,8507,1950,2,28,5"
    )
    assert persons(tmp_path, text, notes) == [
        (1, 0, 1960, day("1960-01-01"), 0),
        (2, 0, 1952, day("1952-02-29"), 5),
        (3, 8507, 1950, day("1950-02-28"), 5),
    ]
    assert notes.rows["person"] == {
        "rows read": 5,
        "left out: no year of birth": 1,
        "kept: empty or unknown sex, as a sex of its own": 2,
        "repaired: empty month or day of birth, as January or the 1st": 1,
        "left out: repeated exactly": 1,
    }


def test_a_person_table_may_have_no_rows(tmp_path):
    assert persons(tmp_path, "") == []


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("1,8507,1950,1,1,0 / 1,8532,1950,1,1,0", "person_id 1 has two sexes, 8507 and 8532"),
        ("1,8507,1950,1,1,0 / 1,8507,1951,1,1,0", "two years of birth, 1950 and 1951"),
        ("1,8507,50,1,1,0", 'line 2: year_of_birth is "50"'),
        ("1,8507,1950,13,1,0", 'month_of_birth is "13"'),
        ("1,8507,1950,2,29,0", "no such day"),
        ("1,F,1950,1,1,0", 'gender_concept_id is "F"'),
        (" / ".join(f"{n}23456789012345000,8507,1950,1,1,0" for n in range(1, 7)), "rounded"),
    ],
)
def test_impossible_persons_are_refused(tmp_path, text, complaint):
    with pytest.raises(InputError, match=complaint):
        persons(tmp_path, text)


def test_two_visits_on_a_day_differ_but_a_repeat_does_not(tmp_path):
    visits = "visit_occurrence_id,person_id,visit_start_date"
    visits += "".join(f" / {number},1,1970-01-05" for number in (-7, -7, 2**32 - 7 + 2**33))
    found = rows(database(folder(tmp_path, visit_occurrence=visits)), "visit")
    assert [row[:3] for row in found] == [(1, 0, 4)] * 3
    assert len(set(found)) == 2


def test_a_measurement_carries_its_value(tmp_path):
    text = "person_id,measurement_concept_id,measurement_date,value_as_number"
    folder(tmp_path, measurement=f"{text} / 1,30,1970-01-05,-2.5 / 2,30,1970-01-05,")
    [bits] = struct.unpack("i", struct.pack("f", -2.5))
    assert rows(database(tmp_path), "measurement") == [(1, 30, 4, bits)]
