"""The person table, as one clean row per person."""

from collections.abc import Sequence

import polars as pl

from surveil.cdm.dates import FIRST_YEAR, LAST_YEAR
from surveil.cdm.parts import Batch, Kind
from surveil.cdm.reader import Reader, bad_value
from surveil.cdm.values import BadValue, refuse
from surveil.errors import InputError
from surveil.notes import ROWS_READ, Notes

_ATTRIBUTES = {
    "race": ("race_concept_id",),
    "location": ("location_id", "location_concept_id"),
    "care site": ("care_site_id",),
    "provider": ("provider_id",),
}
_UNKNOWN_SEXES = [0, 8551, 4214687]
_BIRTH_LIMITS = {
    "year_of_birth": (FIRST_YEAR, LAST_YEAR),
    "month_of_birth": (1, 12),
    "day_of_birth": (1, 31),
}


def read_persons(reader: Reader, attributes: Sequence[str], notes: Notes) -> pl.DataFrame:
    table = reader.catalogue.table("person")
    stored = {attribute: table.need(*_ATTRIBUTES[attribute]) for attribute in attributes}
    names = [table.need(name) for name in ("person_id", "gender_concept_id", "year_of_birth")]
    names += [name for name in ("month_of_birth", "day_of_birth") if table.find(name)]
    columns: dict[str, Kind] = dict.fromkeys([*names, *stored.values()], "id")
    nobody = Batch(pl.DataFrame(schema=dict.fromkeys(columns, pl.Int64)), str)
    batches = [_clean(batch, stored, notes) for batch in reader.batches(table.parts, columns)]
    persons = pl.concat(batches or [_clean(nobody, stored, notes)], rechunk=True)
    _refuse_rounded_ids(persons["person_id"], table.label)
    return _one_row_each(persons, table.label, notes)


def _clean(batch: Batch, attributes: dict[str, str], notes: Notes) -> pl.DataFrame:
    rows = batch.frame
    notes.count("person", ROWS_READ, len(rows))
    year, month, day = (_birth_part(batch, name) for name in _BIRTH_LIMITS)
    sex = rows["gender_concept_id"].fill_null(0)
    persons = pl.DataFrame(
        {
            "person_id": rows["person_id"],
            "sex": sex.set(sex.is_in(_UNKNOWN_SEXES), 0),
            "birth_year": year,
            "birth_day": _birth_days(batch, year, month.fill_null(1), day.fill_null(1)),
            **{attribute: rows[name].fill_null(0) for attribute, name in attributes.items()},
            "is_vague": month.is_null() | day.is_null(),
        }
    )
    for column, why in (("person_id", "empty person id"), ("birth_year", "no year of birth")):
        if empty := persons[column].null_count():
            notes.count("person", f"left out: {why}", empty)
            persons = persons.drop_nulls(column)
    unknown, vague = int((persons["sex"] == 0).sum()), int(persons["is_vague"].sum())
    notes.count("person", "kept: empty or unknown sex, as a sex of its own", unknown)
    notes.count("person", "repaired: empty month or day of birth, as January or the 1st", vague)
    return persons.drop("is_vague")


def _birth_part(batch: Batch, name: str) -> pl.Series:
    """Null where it is absent, empty or 0."""
    if name not in batch.frame.columns:
        return pl.Series(dtype=pl.Int32).clear(len(batch.frame))
    column, (low, high) = batch.frame[name], _BIRTH_LIMITS[name]
    is_zero = column == 0
    try:
        refuse(
            ((column < low) | (column > high)) & ~is_zero,
            f"Expected a number from {low} to {high}. Correct it, or leave it empty.",
        )
    except BadValue as bad:
        raise bad_value(batch, column, bad) from None
    return (column.set(is_zero, None) if is_zero.any() else column).cast(pl.Int32)


def _birth_days(batch: Batch, year: pl.Series, month: pl.Series, day: pl.Series) -> pl.Series:
    # Looking months up in a table is several times faster than making a date for each person.
    first, last = pl.date(FIRST_YEAR, 1, 1), pl.date(LAST_YEAR + 1, 1, 1)
    firsts = pl.date_range(first, last, "1mo", eager=True).to_physical()
    months = (year - FIRST_YEAR) * 12 + month - 1
    days = firsts.gather(months) + day - 1
    try:
        if (day > 28).any():
            refuse(days >= firsts.gather(months + 1), "That month has no such day. Correct it.")
    except BadValue as bad:
        raise bad_value(batch, batch.frame["day_of_birth"], bad) from None
    return days


def _refuse_rounded_ids(ids: pl.Series, label: str) -> None:
    """A spreadsheet keeps 15 digits of a number, and may write the rest as zeros."""
    long = ids.filter((ids >= 10**17) | (ids <= -(10**17)))
    if (long % 1000 == 0).all() and (long % 10**6 != 0).sum() >= 5:
        raise InputError(
            f"{label}: every long person_id ends in zeros, as {long[0]} does, so a spreadsheet "
            "has rounded them. Export the table again from the original, with ids as text."
        )


def _one_row_each(persons: pl.DataFrame, label: str, notes: Notes) -> pl.DataFrame:
    if not persons["person_id"].is_sorted():
        persons = persons.sort("person_id")
    ids = persons["person_id"]
    if not (ids.slice(1) == ids.head(-1)).any():
        return persons
    distinct = persons.unique().sort(persons.columns)
    notes.count("person", "left out: repeated exactly", len(persons) - len(distinct))
    for column, what in (("sex", "sexes"), ("birth_year", "years of birth")):
        clashes = distinct.filter(pl.col(column).n_unique().over("person_id") > 1)
        if len(clashes):
            person = clashes["person_id"][0]
            first, second = clashes.filter(person_id=person)[column].unique().sort()[:2]
            raise InputError(
                f"{label}: person_id {person} has two {what}, {first} and {second}. "
                "Keep one row for each person."
            )
    once = distinct.unique("person_id", keep="first", maintain_order=True)
    notes.count("person", "left out: a second row for one person", len(distinct) - len(once))
    return once
