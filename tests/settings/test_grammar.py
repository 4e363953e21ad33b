import re
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from surveil import InputError
from surveil.designs import design_for
from surveil.settings import Settings, find_key, read_settings
from surveil.settings.keys import METHODS
from surveil.settings.reference import renewed
from surveil.study import stems_of

ROOT = Path(__file__).parents[2]
KEYS = [key for group in Settings().groups().values() for key in group.declared().values()]


@pytest.fixture(scope="module")
def parse(tmp_path_factory):
    path = tmp_path_factory.mktemp("study") / "cc.txt"

    def read(text, *overrides):
        path.write_bytes(text if isinstance(text, bytes) else text.encode())
        return read_settings(path, overrides)

    return read


def test_the_specifications_sample_parses_as_printed(parse, shared):
    paper = (shared / "papers/cc_v5_specification.txt").read_text()
    understood = parse(re.search("<BEGIN FILE.*<END OF FILE.*?>", paper, re.S)[0]).as_understood()
    numbered = sorted((key.number, understood[key.name]) for key in KEYS if key.number)
    assert [number for number, _ in numbered] == list(range(1, 30))
    assert "|".join(value for _, value in numbered) == (
        "10|10|10|30|30|30|30|0|1|Drug era|Omop condition era|0|180|0|0|0|0|0|0|0|0|1.0|0|0"
        "|9999|30|1|NULL|56"
    )


@pytest.mark.parametrize(
    ("line", "key", "value"),
    [
        ("12.USE VISITS 0 NO 1 YES: 1", "USE VISITS", "1"),
        ("USE_VISITS_0_NO_1_YES=1", "USE VISITS", "1"),
        ("  use visits : Yes  # as last year", "USE VISITS", "1"),
        ('"USE VISITS: 1";;', "USE VISITS", "1"),
        ("BLR_0_No_1_YES_Drgs_counts: 1", "BLR DRGS COUNTS", "1"),
        ("DRUG_PERSISTENCE_WINDOW = 0", "DRUG PERSISTENCE WINDOW DAYS", "0"),
        ("NAME_OF_DATABASE_4_LETTERS: 'OSIM'", "DATABASE NAME", "OSIM"),
        ("DRUGS OCCURRENCE: first", "DRUGS OCCURRENCE", "1"),
        ("RISK WINDOW IN DAYS: 99,999", "RISK WINDOW IN DAYS", "99999"),
        ("RISK\u00a0WINDOW IN DAYS: \u201330", "RISK WINDOW IN DAYS", "-30"),
        ("MATCH ALSO ON: Care_Site, race", "MATCH ALSO ON", "race, care site"),
        ("SEED: 5\nseed = 5", "SEED", "5"),
    ],
)
def test_spellings(parse, line, key, value):
    assert parse(line).as_understood()[key] == value


def test_all_errors_are_reported_together_with_their_lines(parse):
    text = "RISK WINDOW IN DAYS: 3O\nNUMBER OF MACHES: 5\n\nSEED: 1\nSEED: 2\nhello\nNEST: -1"
    with pytest.raises(InputError) as caught:
        parse(text, "DRUG PERSISTENCE WINDOW=15")
    assert re.sub(r"\S*cc.txt", "cc.txt", str(caught.value)).splitlines() == [
        'cc.txt, line 1: RISK WINDOW IN DAYS is "3O". Expected a whole number of days,'
        " such as 30, 0 or -30.",
        'cc.txt, line 2: "NUMBER OF MACHES" is not a key. The nearest is NUMBER OF MATCHES.',
        'cc.txt, line 5: SEED is "2", but "1" at cc.txt, line 4. Keep one.',
        'cc.txt, line 6: "hello" is not a setting. Expected KEY: value.',
        'cc.txt, line 7: NEST is "-1". Expected 0 or 1 (no or yes).',
        '--set: DRUG PERSISTENCE WINDOW DAYS is "15". Expected 0 or 30.',
    ]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("DATABASE NAME: ../up", "DATABASE NAME"),
        ("NUMBER OF MATCHES: 1001", "from 1 to 1,000"),
        ("NUMBER OF MATCHES: 1.000", "from 1 to 1,000"),
        ("BLR HYPERPARAMETER: nan", "a number"),
        ("STUDY START DATE: 01/02/2020", "such as 2020-01-31"),
        ("STUDY START DATE: 2020-01-02\nSTUDY END DATE: 2020-01-01", "is after"),
        ("MIN AGE: 5\nMAX AGE: 0", "is above"),
        ("NEST: 1", "no indications.txt"),
        ("CONTROL INDEX DATE: visit", "USE VISITS is 0"),
        ("USE REGRESSIONS: 1\nCLR: 1\nUNI: 1", "no covariate"),
        ("DRUGS OF INTEREST: absent.txt", "the name of a file"),
        ("OUTPUTS: none", "at least one"),
    ],
)
def test_refusals(parse, text, words):
    with pytest.raises(InputError, match=words):
        parse(text)


def test_set_overrides_the_file(parse):
    assert parse("NUMBER OF MATCHES: many", "number_of_matches=3").matching.matches == 3


def test_a_key_that_the_design_does_not_use_gets_a_note_and_no_effect(parse):
    settings = parse("METHOD: sccs\nAGE BAND YEARS: 5")
    assert settings.matching.age_band == 1
    assert "The sccs design does not use AGE BAND YEARS." in settings.remarks


@pytest.mark.parametrize(
    ("text", "remark"),
    [
        ("USE REGRESSIONS: 1\nCLR: 1\nBLR CHA INDEX: 1", "CLR has no covariates"),
        ("USE REGRESSIONS: 1\nBLR: 1\nUNI: 1", "UNI is not used"),
        ("USE REGRESSIONS: 1\nCLR: 1\nBLR CONDITIONS: 1", "BLR CONDITIONS is not used"),
        ("NESTING ENDS: era", "Indications are not used"),
        ("USE VISITS: 1\nCONTROL INDEX DATE: visit", "may look harmful"),
    ],
)
def test_a_key_that_may_not_do_what_was_meant_gets_a_note(parse, text, remark):
    assert remark in " ".join(parse(text).remarks)


def test_lists_are_found_whatever_their_case_unless_switched_off(tmp_path):
    (tmp_path / "cc.txt").write_text("SEED: 1")
    (tmp_path / "Drugs_Of_Interest.TXT").write_text("7\n")
    assert read_settings(tmp_path / "cc.txt").targets.drugs.rows == ((7,),)
    assert read_settings(tmp_path / "cc.txt", ["DRUGS OF INTEREST=None"]).targets.drugs is None


def test_the_stem_is_the_specifications(parse):
    text = "DATABASE NAME: OSIM\nCONDITION PERSISTENCE WINDOW: 0\nNUMBER OF PASSES: 3\n"
    text += "NUMBER OF MATCHES: 8\nUSE VISITS: 1\nDRUGS OCCURRENCE: 1"
    stem = "CCv5_OSIM_s30d30c0p3m8_vis_1_nest_0_drug_1"
    assert stems_of(parse(text)).main == stem
    assert stems_of(parse(text, "RUN NUMBER=56")).of("clr") == f"{stem}_clr_run_56"


def test_no_two_keys_share_a_spelling():
    assert all(find_key(name) is key for key in KEYS for name in (key.name, *key.aliases))


@pytest.mark.parametrize(
    "params", sorted(ROOT.glob("params/*/parameters.txt")), ids=lambda path: path.parent.name
)
def test_a_ready_study_reads_back_from_its_settings_as_understood(params):
    settings = read_settings(params)
    design_for(settings.run.method).needs(settings)
    again = read_settings(params, [f"{k}={v}" for k, v in settings.as_understood().items()])
    assert again.choices() == settings.choices()


def test_the_reference_page_is_current():
    page = (ROOT / "docs/parameters.md").read_text(encoding="utf-8")
    assert page == renewed(page)


values = st.text(max_size=30) | st.integers().map(str) | st.floats().map(str)
lines = st.tuples(st.sampled_from(KEYS), values).map(lambda pair: f"{pair[0].name}: {pair[1]}")


@given(
    st.sampled_from(METHODS), st.lists(lines | st.text(), max_size=3).map("\n".join) | st.binary()
)
def test_any_file_gives_settings_or_our_own_error(parse, method, content):
    try:
        assert parse(content, f"METHOD={method}").run.method == method
    except InputError as error:
        assert "cc.txt" in str(error)
