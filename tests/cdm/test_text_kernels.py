from datetime import date, timedelta
from unittest.mock import patch

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from surveil.cdm import OPEN, text_tables
from surveil.cdm.text_kernels import DATE, EMPTY, ID, SKIPPED, parse_rows
from surveil.errors import InputError
from tests.cdm.forms import FORMS, database, day, everything, expected, rows


def parse(text, *kinds):
    values = np.empty((len(kinds), len(text)), np.int64)
    count = parse_rows(text.encode(), ord(","), np.array(kinds, np.int64), values)
    return None if count < 0 else values[: np.count_nonzero(kinds), :count].T.tolist()


def test_days_agree_with_the_standard_library():
    days = [*range(day("1899-01-01"), day("1905-01-01")), *range(day("1800-01-01"), OPEN, 97), OPEN]
    days += range(day("1999-01-01"), day("2002-01-01"))
    text = "".join(f"{date(1970, 1, 1) + timedelta(number)}\n" for number in days)
    assert parse(text, DATE) == [[number] for number in days]


def test_the_usual_dress_of_a_value_is_taken():
    text = '-12,"a,""b""",1970-01-02 23:59:59.5Z\r\n"9007199254740993.0",,\n'
    assert parse(text, ID, SKIPPED, DATE) == [[-12, 1], [2**53 + 1, EMPTY]]


@pytest.mark.parametrize(
    "line",
    [
        *["1", "1,2020-01-31,", "-,", "1.5,", "1.01,", "1e5,", f"{2**63},", f"{2**64 + 1},", '"1,'],
        *["1,1900-02-29", "1,2020-04-31", "1,2020-13-01", "1,2020-01-00", "1,2020-01-3"],
        *["1,31-01-2020", "1,2020-01-311", "1,2020-01-31 ", "1,2020-01-31 25:00:00", ""],
    ],
)
def test_anything_else_is_left_to_the_patient_parsers(line):
    assert parse(f"1,2020-01-31\n{line}\n", ID, DATE) is None


@pytest.mark.parametrize("form", ["csv", "quoted", "times", "empty rows", "utf-16", "day-first"])
def test_large_files_give_the_same_rows(form, tmp_path, monkeypatch):
    monkeypatch.setattr(text_tables, "WORTH_A_KERNEL", 0)
    assert everything(database(FORMS[form](tmp_path))) == expected()


@settings(max_examples=100)
@given(st.integers(0, 70), st.integers(0, 2), st.text('019-,.:"\r\n Tx', max_size=2))
def test_a_damaged_row_is_read_as_the_patient_parsers_read_it(tmp_path_factory, at, cut, added):
    text = '-12,"a",2020-02-29\n"34",b c,1999-12-31T10:00:00Z\r\n56,,2001-10-10\n'
    path = tmp_path_factory.mktemp("damaged")
    content = "person_id,note,death_date\n" + text[:at] + added + text[at + cut :]
    (path / "death.csv").write_bytes(content.encode())

    def outcome(threshold):
        with patch.object(text_tables, "WORTH_A_KERNEL", threshold):
            try:
                return rows(database(path), "death")
            except InputError as error:
                return str(error)

    assert outcome(0) == outcome(2**30)
