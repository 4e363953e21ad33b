import pytest

from surveil.cdm import vocabulary
from surveil.notes import Notes
from tests.cdm.forms import database, folder, rows

ERAS = "person_id,{0}_concept_id,{0}_era_start_date,{0}_era_end_date"
EXPOSURES = """person_id,drug_concept_id,drug_exposure_start_date,drug_exposure_end_date,days_supply
    1,100,1970-01-02,1970-01-05,30
    2,200,1970-01-02,,30
    3,10,1970-01-02,,
    4,999,1970-01-02,,"""
VOCABULARY = {
    "concept": "concept_id,concept_class_id / 10,Ingredient / 20,Ingredient / 5,ATC 3rd",
    "concept_ancestor": "ancestor_concept_id,descendant_concept_id"
    " / 10,100 / 10,200 / 20,200 / 5,100",
}


def merged(spans, window=30):
    eras = []
    for person, concept, start, end in sorted(spans):
        if eras and eras[-1][:2] == (person, concept) and start <= eras[-1][3] + window:
            eras[-1] = (*eras[-1][:3], max(end, eras[-1][3]))
        else:
            eras.append((person, concept, start, end))
    return set(eras)


@pytest.mark.parametrize("small_map", [0, 100])
def test_exposures_are_ended_and_rolled_up(tmp_path, monkeypatch, small_map):
    monkeypatch.setattr(vocabulary, "_SMALL_MAP_ROWS", small_map)
    notes = Notes()
    source = database(folder(tmp_path, drug_exposure=EXPOSURES, **VOCABULARY))
    found = rows(source, "drug", notes)
    assert found == [(1, 10, 1, 4), (2, 10, 1, 31), (2, 20, 1, 31), (3, 10, 1, 2)]
    assert notes.rows["drug_exposure"]["left out: drug with no ingredient in the vocabulary"] == 1


def test_the_vocabulary_is_in_the_fingerprint_of_built_eras(tmp_path):
    before = database(folder(tmp_path, drug_exposure=EXPOSURES)).fingerprint(["drug"])
    assert database(folder(tmp_path, **VOCABULARY)).fingerprint(["drug"]) != before


@pytest.mark.parametrize(
    ("kind", "marker", "zero", "thirty"),
    [
        ("drug", "drug_exposure_type", 6, 7),
        ("condition", "condition_occurrence_type", 64, 65),
        ("drug", "drug_type_concept_id", 38000181, 38000182),
        ("condition", "condition_type_concept_id", 38000246, 38000247),
    ],
)
@pytest.mark.parametrize(("window", "end"), [(0, 2), (30, 20)])
def test_a_marker_picks_the_rows_of_the_window(tmp_path, kind, marker, zero, thirty, window, end):
    text = f"""{ERAS.format(kind)},{marker}
        1,10,1970-01-02,1970-01-03,{zero}
        1,10,1970-01-02,1970-01-21,{thirty}"""
    folder(tmp_path, drug_exposure=EXPOSURES, **{f"{kind}_era": text})
    source = database(tmp_path, **{f"{kind}_persistence": window})
    assert rows(source, kind) == [(1, 10, 1, end)]


@pytest.mark.parametrize(("marker", "window", "is_noted"), [(6, 30, False), (7, 0, True)])
def test_a_table_marked_only_for_the_other_window_still_serves(tmp_path, marker, window, is_noted):
    text = f"{ERAS.format('drug')},drug_exposure_type / 1,10,1970-01-02,1970-01-03,{marker}"
    notes = Notes()
    source = database(folder(tmp_path, drug_era=text), drug_persistence=window)
    assert rows(source, "drug", notes) == [(1, 10, 1, 2)]
    assert bool(notes.remarks) == is_noted


def test_a_window_of_0_rebuilds_a_version_5_table_if_it_can(tmp_path):
    folder(tmp_path, drug_era=ERAS.format("drug") + " / 9,10,1970-01-02,1970-01-03")
    notes = Notes()
    assert len(rows(database(tmp_path, drug_persistence=0), "drug", notes)) == 1
    assert "used as it stands" in notes.remarks[0]
    folder(tmp_path, drug_exposure=EXPOSURES)
    assert len(rows(database(tmp_path, drug_persistence=0, drug_table="Drug era"), "drug")) == 4
    assert len(rows(database(tmp_path), "drug")) == 1


@pytest.mark.parametrize(
    "content", ["", "\n", ERAS.format("drug"), ERAS.format("drug") + "\n,,,\n"]
)
def test_an_empty_era_table_is_built(tmp_path, content):
    (folder(tmp_path, drug_exposure=EXPOSURES) / "drug_era.csv").write_text(content)
    assert len(rows(database(tmp_path), "drug")) == 4


@pytest.mark.parametrize("kind", ["drug", "condition"])
def test_cohorts_serve_as_eras(tmp_path, kind):
    text = "cohort_definition_id,subject_id,cohort_start_date,cohort_end_date"
    folder(tmp_path, my_cohorts=f"{text} / 7,1,1970-01-02,1970-01-03")
    assert rows(database(tmp_path, **{f"{kind}_table": "My cohorts"}), kind) == [(1, 7, 1, 2)]


@pytest.mark.parametrize(
    ("kind", "eras", "rebuilt"), [("condition", 65_276, 65_276), ("drug", 52_508, 52_500)]
)
def test_gibleed_eras_are_rebuilt_from_its_exposures(shared, tmp_path, kind, eras, rebuilt):
    data = shared / "data"
    for path in [*data.glob("gibleed_exposures/*.gz"), *data.glob("gibleed/CONCEPT*")]:
        (tmp_path / path.name).symlink_to(path)
    published = rows(database(data / "gibleed"), kind)
    built = merged(rows(database(tmp_path), kind))
    assert len(published) == eras
    assert sum(era in built for era in published) >= rebuilt
    assert len(built - set(published)) <= eras - rebuilt


def test_synthea_has_drugs_that_cannot_be_rolled_up(shared):
    notes = Notes()
    assert len(rows(database(shared / "data/synthea27nj"), "drug", notes)) == 883
    assert "could not be rolled up" in notes.remarks[1]
