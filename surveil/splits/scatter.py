"""The second step: stream a piece of a table once, and file each row under its split."""

from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path

import numpy as np

from surveil.cdm import Piece
from surveil.cdm.dates import FIRST_DAY, LAST_DAY
from surveil.errors import InputError
from surveil.files import write_json
from surveil.notes import Notes
from surveil.splits.directory import read_directory
from surveil.splits.storage import Array, load, save

MOST_CONCEPTS = 1_000_000
NO_DAY = -(10**6)
STRAY_SHARE, STRAY_GAP = 1000, 366  # at most one date in so many, over so many days after the rest


def scatter(piece: Piece, kind: str, directory: Path, splits: int, folder: Path) -> None:
    """Rows are int32 (person, concept, start, end), with concepts numbered as first seen here."""
    from surveil.splits import kernels

    notes, index = Notes(), read_directory(directory)
    concepts, slots = np.zeros(MOST_CONCEPTS, np.int64), np.zeros(kernels.SLOTS, np.int32)
    seen, written, bounds, days = 0, 0, [], np.zeros(LAST_DAY - FIRST_DAY + 1, np.int32)
    with (folder / "rows").open("wb") as file:
        for batch in piece.batches(notes):
            person, concept, start, end = (
                _read_only(batch[name].to_numpy())
                for name in ("person_id", "concept", "start", "end")
            )
            place, offsets = kernels.find_persons(index, person, splits)
            rows = np.empty((offsets[-1], 4), np.int32)
            seen = kernels.file_rows(
                place, offsets, concept, start, end, slots, concepts, seen, rows
            )
            if seen < 0:
                raise InputError(f"{piece.table} has over {MOST_CONCEPTS:,} different concepts.")
            file.write(rows.data)
            notes.count(piece.table, "left out: person not in person", len(batch) - len(rows))
            bounds.append(offsets + written)
            written += len(rows)
            for column in (2, 3) if kind == "period" else (2,):
                kernels.count_days(rows, column, FIRST_DAY, days)
    table = np.array(bounds, np.int64).reshape(-1, splits + 1)
    save(folder, "piece", {"bounds": table, "concepts": concepts[:seen], "days": days})
    write_json(folder / "facts.json", {"notes": asdict(notes)})


def concepts_in(pieces: Sequence[Path]) -> Array:
    found = [load(piece, "piece", ("concepts",))[0] for piece in pieces]
    return np.unique(np.concatenate([np.zeros(0, np.int64), *found]))


def last_day_in(pieces: Sequence[Path]) -> int:
    """The latest start, or end of a period, that is not a stray: open ends are put there."""
    counts = np.zeros(LAST_DAY - FIRST_DAY + 1, np.int64)
    for piece in pieces:
        counts += load(piece, "piece", ("days",))[0]
    days = np.flatnonzero(counts)
    later = counts.sum() - np.cumsum(counts[days])
    is_last = (np.diff(days, append=2 * counts.size) > STRAY_GAP) & (
        later * STRAY_SHARE <= counts.sum()
    )
    return int(days[is_last][0]) + FIRST_DAY if days.size else NO_DAY


def gather(pieces: Sequence[Path], split: int, concept_ids: Array) -> Array:
    """One split's rows from every piece, with concepts as positions in `concept_ids`."""
    from surveil.splits import kernels

    bounds = [load(piece, "piece", ("bounds",))[0][:, split : split + 2] for piece in pieces]
    rows = np.empty((sum(np.diff(ranges).sum() for ranges in bounds), 4), np.int32)
    filled = 0
    for piece, ranges in zip(pieces, bounds, strict=True):
        positions = np.searchsorted(concept_ids, load(piece, "piece", ("concepts",))[0])
        with (piece / "rows").open("rb") as file:
            for low, high in ranges[ranges[:, 0] < ranges[:, 1]]:
                part = rows[filled : filled + high - low]
                file.seek(low * rows.strides[0])
                if file.readinto(part.data) != part.nbytes:
                    raise OSError(f"{file.name} was cut short while the run was using it")
                kernels.renumber(part, positions)
                filled += len(part)
    return rows


def _read_only(column: Array) -> Array:
    """polars gives either sort, and numba would compile a kernel for each mixture."""
    view = np.ascontiguousarray(column).view()
    view.flags.writeable = False
    return view
