"""Tiny databases for tests: written as text, or made by Hypothesis. Days count from 1970-01-01."""

import tempfile
from contextlib import contextmanager
from dataclasses import dataclass, field
from datetime import date, timedelta
from pathlib import Path

import polars as pl
from hypothesis import strategies as st

import surveil
from surveil.inspection import sets_of
from surveil.settings import read_settings

CONCEPTS = {"aspirin": 11, "statin": 12, "insulin": 13, "bleed": 21, "stroke": 22, "diabetes": 23}
DRUGS, CONDITIONS = (11, 12, 13), (21, 22, 23)
MALE, FEMALE = 8507, 8532
BUCKET_EDGE = 128 * 140  # 2019-01-24, where one of the engine's 128-day buckets begins


def day(text):
    return (date.fromisoformat(text) - date(1970, 1, 1)).days


def as_date(number):
    return date(1970, 1, 1) + timedelta(number)


@dataclass
class Data:
    persons: list  # (id, sex, birth day, race)
    periods: list  # (person, start, end)
    drugs: list  # (person, concept, start, end)
    conditions: list  # (person, concept, start, end)
    visits: list = field(default_factory=list)  # (person, day)

    def tables(self):
        born = [(id, sex, *as_date(b).timetuple()[:3], race) for id, sex, b, race in self.persons]
        births = "year_of_birth month_of_birth day_of_birth"
        period, era = (
            "observation_period_{}_date",
            "person_id {0}_concept_id {0}_era_start_date {0}_era_end_date",
        )
        tables = {
            "person": (born, f"person_id gender_concept_id {births} race_concept_id"),
            "observation_period": (
                self.periods,
                f"person_id {period.format('start')} {period.format('end')}",
            ),
            "drug_era": (self.drugs, era.format("drug")),
            "condition_era": (self.conditions, era.format("condition")),
            "visit_occurrence": (
                [(n, *visit) for n, visit in enumerate(self.visits)],
                "visit_occurrence_id person_id visit_start_date",
            ),
        }
        return {
            name: pl.DataFrame(
                rows, dict.fromkeys(columns.split(), pl.Int64), orient="row"
            ).with_columns(pl.col("^.*_date$").cast(pl.Int32).cast(pl.Date))
            for name, (rows, columns) in tables.items()
        }

    def write(self, folder):
        folder.mkdir(parents=True, exist_ok=True)
        for name, table in self.tables().items():
            table.write_parquet(folder / f"{name}.parquet")
        return folder


def cdm(drug_era, condition_era, observation_period="", persons=2, visits=""):
    """Rows such as "1 aspirin 2020-01-01 2020-01-10", with semicolons or line breaks between.

    Persons are numbered from 1, are women born on 1970-01-01, and unless given periods are
    observed from 2010 to 2029. An era with no end lasts one day.
    """

    def rows(text):
        return [line.split() for line in text.replace(";", "\n").splitlines() if line.strip()]

    def eras(text):
        return [(int(p), CONCEPTS[c], day(d[0]), day(d[-1])) for p, c, *d in rows(text)]

    ids = range(1, persons + 1)
    periods = [(int(p), day(start), day(end)) for p, start, end in rows(observation_period)]
    given = {period[0] for period in periods}
    periods += [(id, day("2010-01-01"), day("2029-12-31")) for id in ids if id not in given]
    people = [(id, FEMALE, 0, 0) for id in ids]
    seen = [(int(p), day(when)) for p, when in rows(visits)]
    return Data(people, periods, eras(drug_era), eras(condition_era), seen)


@contextmanager
def study_files(data, lists=None):
    """An empty parameter file beside `lists` ({file name: rows}), a source and an output folder."""
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        (folder / "parameters.txt").write_text("SEED: 1\n")
        for name, rows in (lists or {}).items():
            lines = [" ".join(map(str, row if isinstance(row, tuple) else [row])) for row in rows]
            (folder / name).write_text("\n".join(lines) + "\n")
        source = data.write(folder / "data") if isinstance(data, Data) else data
        yield folder / "parameters.txt", source, folder / "out"


def run(data, lists=None, workers=None, **keys):
    """`surveil.run` on Data or a folder, with keys such as risk_window_in_days=30."""
    with study_files(data, lists) as files:
        return surveil.run(*files, set={"outputs": "parquet", **keys}, workers=workers, quiet=True)


def printed_sets(params, source, keys, condition, drug):
    """What `surveil sets` prints, as lists of (person id, index day) with the case first."""
    chosen = read_settings(params, [f"{key}={value}" for key, value in keys.items()])
    try:
        rows = pl.concat(sets_of(chosen, str(source), None, condition, drug))
    except surveil.InputError as error:
        assert "nobody in the data has" in str(error)
        return []
    sets = rows.partition_by("set_id")
    assert all(each["is_case"].to_list() == [1] + [0] * (len(each) - 1) for each in sets)
    return [each.select("person_id", pl.col("index_date").cast(int)).rows() for each in sets]


def row(scores, drug, condition):
    """The first row of a pair, as a dictionary."""
    drug, condition = CONCEPTS.get(drug, drug), CONCEPTS.get(condition, condition)
    return scores.filter(drug_concept_id=drug, condition_concept_id=condition).row(0, named=True)


@st.composite
def databases(draw, most_persons=30):
    """Dates crowd round a few days, 30 and 128 apart, so that every rule meets its boundary.

    Periods may overlap or touch, eras may overlap, repeat or lie outside observation, and some
    persons have no period. Person 1 keeps every table from being empty.
    """
    rng = draw(st.randoms(use_true_random=True))
    anchors = [BUCKET_EDGE + step for step in (-128, -30, 0, 5, 30, 60, 128)]

    def when():
        return rng.choice(anchors) + rng.randint(-2, 2)

    def era(person, concepts):
        start = when()
        return person, rng.choice(concepts), start, start + rng.choice([0, 0, 1, 5, 30, 140])

    ids = [
        1,
        *{
            rng.choice([rng.randint(2, 99), rng.randint(-(2**63), 2**63 - 1)])
            for _ in range(draw(st.integers(1, most_persons)))
        },
    ]
    data = Data(
        [],
        [(1, anchors[0] - 200, anchors[-1])],
        [era(1, DRUGS)],
        [era(1, CONDITIONS)],
        [(1, when())],
    )
    for id in ids:
        birth = day("1979-01-24") + rng.choice([0, 0, 1, 5, 30, 200, 365])
        data.persons.append(
            (id, rng.choice([FEMALE] * 5 + [MALE]), birth, rng.choice([0, 0, 0, 8527]))
        )
        for _ in range(rng.choice([0, 1, 1, 1, 1, 2, 2, 3])):
            start = when() - rng.choice([0, 30, 183, 400, 400])
            data.periods.append((id, start, max(start, when() + rng.choice([0, 0, 200, 400]))))
        data.drugs += [era(id, DRUGS) for _ in range(rng.randint(0, 5))]
        data.conditions += [era(id, CONDITIONS) for _ in range(rng.choice([0, 0, 1, 1, 2, 4]))]
        data.visits += [(id, when()) for _ in range(rng.randint(0, 3))]
    for rows in (data.persons, data.periods, data.drugs, data.conditions, data.visits):
        rng.shuffle(rows)
    return data
