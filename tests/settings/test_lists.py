import csv
import re

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from surveil.errors import InputError
from surveil.settings.lists import read_charlson_scoring, read_list, read_reference_set


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    path = tmp_path_factory.mktemp("lists") / "list.txt"

    def save(text):
        path.write_bytes(text if isinstance(text, bytes) else text.encode())
        return path

    return save


@pytest.mark.parametrize(
    "text",
    [
        "1118084\n22",
        "\n 1118084 \r\n\r\n22\r\n",
        "drug_concept_id\n1118084.0\n22.0",
        'Drugs for the 2024 study\n\n"id"\n"1118084"\n"22"',
        "Exported 2024-01-31, 10:30\n1118084\n22",
        "# version 3\n1118084  # celecoxib 200\n// 5\n22",
        "1118084 celecoxib 200 MG\n22 5-fluorouracil",
        "1118084 Celecoxib, oral\n22 Aspirin, 81, oral",
        "concept_id,name\n1118084,celecoxib\n22,\n,\n",
        "name;concept_id\nvitamin B 12;1118084\naspirin;22",
        "celecoxib\t1118084\naspirin\t22",
        "id,concept_id\n1,1118084\n2,22",
        '"","x"\n"1",1118084\n"2",22',
        'id\n"1,118,084"\n22',
        "1118084,\n22,",
        "1.118084000e+06\n2.200000000e+01",
        "drug_id\n-------\n1118084\n22\n(2 rows)",
    ],
)
def test_a_list_of_ids(saved, text):
    assert read_list(saved(text), 1) == ((1118084,), (22,))


def test_a_first_row_that_starts_with_a_long_name_is_no_title(saved):
    assert read_list(saved("low dose aspirin 12\nstatin 13"), 1) == ((12,), (13,))


@pytest.mark.parametrize(
    "text",
    [
        "1118084 192671\n1 2",
        "1118084\t192671\n1;2",
        "1118084,0;192671,0\n1,0;2,0",
        "Pairs\ndrug condition\n1118084, 192671, a note\n1 | 2",
        "1118084 celecoxib 200 MG 192671 GI bleed\n1 vitamin B12 2",
        '1118084,"Vitamin D, 1000 IU",192671\n1,type 2 diabetes,2',
        "condition_concept_id,drug_concept_id\n192671,1118084\n2,1",
        "outcome exposure\n192671 1118084\n2 1",
        "Outcome ID\tOutcome name\tDrug ID\n192671\tGI bleed\t1118084\n2\t\t1",
    ],
)
def test_a_list_of_pairs(saved, text):
    assert read_list(saved(text), 2) == ((1118084, 192671), (1, 2))


@pytest.mark.parametrize(
    ("text", "columns", "complaint"),
    [
        ("", 1, "lists no ids"),
        ("drug_id\n# 123", 1, "lists no ids"),
        ("12O4\n1205", 1, 'line 1: cannot read "12O4"'),
        ("l204\n1205", 1, 'line 1: cannot read "l204"'),
        ("1204\naspirin\n1205", 1, 'line 2: cannot read "aspirin"'),
        ("1204\n#N/A", 1, "line 2"),
        ("1.23457E+17", 1, "rounded"),
        ("1,23457E+17", 1, "rounded"),
        ("1,118084E+06", 1, "rounded"),
        ("1 1118084 celecoxib", 1, "one id a line"),
        ("1 1118084 192671", 2, "2 ids a line"),
        ("Protocol 12345\n1204", 1, "if it is a title"),
        ('1204,"aspirin\n500 mg"', 1, "quote is never closed"),
        ("1204.5", 1, "whole number"),
        ("1204,1205,1206", 1, "line of its own"),
        ("1,118,084 celecoxib", 1, "thousands"),
        ('"x"\n"1" 1204', 1, "line of its own"),
        ("drug_id,condition_id\n1,2", 1, "Keep one"),
        ("1204 19267l", 2, "19267l"),
        ("1204 1\n1205", 2, "line 2"),
        ("1204 type 2 diabetes", 2, "Expected 2 ids"),
        ("drug,condition\n1204,1\n,1205", 2, "line 3"),
        ("condition drug\n192671 1118084 a name", 2, "first"),
        ("condition_id,drug_id\n192671,1118084,a name", 2, "first"),
    ],
)
def test_a_doubtful_row_is_refused(saved, text, columns, complaint):
    with pytest.raises(InputError, match=re.escape(complaint)):
        read_list(saved(text), columns)


@given(
    st.lists(st.tuples(*[st.integers(-(2**63), 2**63 - 1)] * 2), min_size=1, max_size=5),
    st.sampled_from([" ", "\t", ",", ";", "|", " , "]),
    st.sampled_from(["{}", '"{}"', "{}.0"]),
    st.sampled_from([[], ["drug_id", "condition_id", "name"]]),
    st.sampled_from(["utf-8-sig", "utf-16", "cp1252"]),
)
def test_pairs_survive_any_saved_form(saved, pairs, separator, spelling, header, encoding):
    lines = [header, *([*map(spelling.format, pair), "Sjögren"] for pair in pairs)]
    text = "\r\n".join(separator.join(line) for line in lines)
    assert read_list(saved(text.encode(encoding)), 2) == tuple(pairs)


WORDS = ["drug", "condition", "weight", "id", "truth", "1", "0", "1204", "1.5", "E+", "é", "²"]


@settings(max_examples=200)
@given(st.binary() | st.lists(st.sampled_from([*WORDS, *'\n\n\t ,;|"#-='])).map("".join))
def test_any_file_gives_rows_or_our_own_error(saved, text):
    readers = [read_charlson_scoring, read_reference_set]
    for read in [*readers, lambda path: read_list(path, 1), lambda path: read_list(path, 2)]:
        try:
            assert read(saved(text))
        except InputError as error:
            assert "list.txt" in str(error)


@pytest.mark.parametrize(
    "text",
    [
        "1 1\n17 6.5",
        "1 Type 2 diabetes 1\n17 AIDS 6.5",
        "category;name;weight\n1;Type 2;1\n17;AIDS;6,5",
        "1,Diabetes type 2,1\n17,,6.5",
        "weight,category\n1,1\n6.5,17\n1,1",
    ],
)
def test_charlson_scoring(saved, text):
    assert read_charlson_scoring(saved(text)) == ((1, 1.0), (17, 6.5))


@pytest.mark.parametrize("text", ["1 1\n1 2", "1 AIDS", "1", "17,AIDS,6,5", "17 6 439727"])
def test_a_doubtful_weight_is_refused(saved, text):
    with pytest.raises(InputError, match="weight"):
        read_charlson_scoring(saved(text))


def test_the_public_charlson_table_serves_as_both_files(shared):
    path = shared / "data/charlson/charlson.csv"
    weights = dict(read_charlson_scoring(path))
    assert (len(weights), weights[1], weights[17]) == (17, 1, 6)
    assert read_list(path, 2)[0] == (1, 4329847)


@pytest.mark.parametrize(
    "text",
    [
        "1 2 0\n3 4 1 1.5",
        "1;aspirin;2;bleed;0\n3;5-fluorouracil;4;rash;1;1,5",
        "outcome,drug,ground truth,true ratio\n2,1,negative,\n4,3,positive,1.5",
    ],
)
def test_a_reference_set(saved, text):
    assert read_reference_set(saved(text)) == ((1, 2, 0, None), (3, 4, 1, 1.5))


@pytest.mark.parametrize(
    "text", ["1 2", "1 2 3", "1 2 0 2.0", "1 2 1 0", "1 2 1 -2.5", "drug,condition\n1,2"]
)
def test_a_doubtful_reference_pair_is_refused(saved, text):
    with pytest.raises(InputError, match="line 1"):
        read_reference_set(saved(text))


@pytest.mark.parametrize(
    ("name", "drug", "pairs"),
    [
        ("omopReferenceSet", "exposureId", 399),
        ("euadrReferenceSet", "exposureId", 93),
        ("ohdsiNegativeControls", "targetId", 200),
    ],
)
def test_the_public_reference_sets_load_as_they_are(shared, name, drug, pairs):
    path = shared / "data/reference" / f"{name}.csv"
    with path.open(encoding="latin-1") as file:
        theirs = [
            (int(row[drug]), int(row["outcomeId"]), int(row.get("groundTruth", 0)), None)
            for row in csv.DictReader(file)
        ]
    assert list(read_reference_set(path)) == theirs
    assert len(theirs) == pairs
    assert list(read_list(path, 2, ("drug", "condition"))) == [row[:2] for row in theirs]
