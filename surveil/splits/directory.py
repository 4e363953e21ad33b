"""The first step: put persons in cells and cells in splits, and note where each id went."""

from dataclasses import asdict, dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np
import polars as pl

from surveil.cdm import Database
from surveil.errors import InputError
from surveil.files import digest, write_json
from surveil.notes import Notes
from surveil.splits.split import Cells, Persons
from surveil.splits.storage import Array, load, save


@dataclass(frozen=True)
class Layout:
    """Every setting, beside those of the data, that changes what the splits hold."""

    splits: int | None
    age_band: int
    attributes: tuple[str, ...]
    kinds: tuple[str, ...]


class Directory(NamedTuple):
    ids: Array  # int64, ascending
    places: Array  # int32 (persons, 2): the split of each id, and its number there
    shift: Array  # uint64 (1): an id's page is (id - ids[0]) >> shift
    pages: Array  # int64 (pages + 1): where each page begins in `ids`


def write_directory(database: Database, layout: Layout, splits: int, folder: Path) -> None:
    notes = Notes()
    persons = database.persons(layout.attributes, notes)
    if persons.is_empty():
        raise InputError(f"{database.label}: the person table has no usable rows.")
    traits = persons.select(pl.col("birth_year") // layout.age_band, "sex", *layout.attributes)
    cells = traits.with_row_index("row").group_by(traits.columns).agg("row").sort(traits.columns)
    order = cells["row"].explode().to_numpy()
    sizes = cells["row"].list.len().to_numpy().astype(np.int64)
    offsets = np.concatenate(([0], np.cumsum(sizes)))
    keys = np.array([int(digest(cell), 16) for cell in cells.drop("row").iter_rows()], np.uint64)
    first_cells = _cut(offsets, splits)

    ids, sex, birth = (persons[name].to_numpy() for name in ("person_id", "sex", "birth_day"))
    cell = np.repeat(np.arange(sizes.size, dtype=np.int32), sizes)
    save(folder, "persons", Persons(ids[order], sex[order], birth[order], cell)._asdict())
    save(folder, "cells", Cells(offsets, keys)._asdict() | {"first": first_cells})
    save(folder, "directory", _index(ids, order, offsets[first_cells])._asdict())
    facts = {"notes": asdict(notes), "asked": splits, "splits": first_cells.size - 1}
    write_json(folder / "facts.json", facts)


def read_directory(folder: Path) -> Directory:
    return Directory(*load(folder, "directory", Directory._fields))


def members(folder: Path, split: int) -> tuple[Persons, Cells]:
    offsets, keys, first = load(folder, "cells", (*Cells._fields, "first"))
    low, high = first[split : split + 2]
    rows = slice(offsets[low], offsets[high])
    persons = Persons(*(column[rows] for column in load(folder, "persons", Persons._fields)))
    cells = Cells(offsets[low : high + 1] - offsets[low], keys[low:high])
    return persons._replace(cell=persons.cell - np.int32(low)), cells


def _cut(offsets: Array, splits: int) -> Array:
    """The first cell of each split. A cell goes to the equal share in which its middle lies."""
    share = (offsets[:-1] + offsets[1:]) * splits // (2 * offsets[-1])
    return np.append(np.flatnonzero(np.diff(share, prepend=-1)), share.size)


def _index(ids: Array, order: Array, first_persons: Array) -> Directory:
    places = np.empty((ids.size, 2), np.int32)
    for split in range(first_persons.size - 1):
        rows = order[first_persons[split] : first_persons[split + 1]]
        places[rows, 0], places[rows, 1] = split, np.arange(rows.size)
    distance = (ids - ids[0]).view(np.uint64)  # wraps round to the right unsigned difference
    shift = np.array([(int(distance[-1]) // (ids.size + 1)).bit_length()], np.uint64)
    pages = np.cumsum(np.bincount((distance >> shift).view(np.int64) + 1))
    return Directory(np.array(ids), places, shift, pages)
