"""The last step: order one split's rows by person, and apply the rules that need a whole person."""

from dataclasses import asdict, dataclass
from pathlib import Path

import numpy as np

from surveil.files import write_json
from surveil.notes import Notes
from surveil.splits.directory import members
from surveil.splits.scatter import NO_DAY, gather
from surveil.splits.split import Onsets, Spans
from surveil.splits.storage import Array, save


@dataclass(frozen=True)
class Scattered:
    table: str
    pieces: tuple[Path, ...]
    concept_ids: Array
    gap: int | None  # a span that starts within this many days of another's end joins it


def assemble(
    directory: Path, tables: dict[str, Scattered], last_day: int, split: int, folder: Path
) -> None:
    from surveil.splits import kernels

    notes = Notes()
    persons, cells = members(directory, split)
    save(folder, "persons", persons._asdict())
    save(folder, "cells", cells._asdict())
    observed = np.ones(persons.id.size, np.bool_)
    facts: dict[str, object] = {}
    for kind, table in tables.items():  # periods come first
        spans = _tidy(table, split, observed, last_day, notes)
        save(folder, kind, spans._asdict())
        facts[kind] = spans.start.size
        if kind == "period":
            observed = np.diff(spans.offsets) > 0
            notes.count("person", "left out: no observation period", int((~observed).sum()))
            facts["persons"] = int(observed.sum())
            facts["first_day"] = int(spans.start.min(initial=-NO_DAY))
            facts["last_day"] = int(spans.end.max(initial=NO_DAY))
        if kind == "condition":
            onsets = Onsets(*kernels.find_onsets(spans, table.concept_ids.size))
            save(folder, "onsets", onsets._asdict())
    write_json(folder / "facts.json", facts | {"notes": asdict(notes)})


def _tidy(table: Scattered, split: int, observed: Array, last_day: int, notes: Notes) -> Spans:
    from surveil.cdm import OPEN
    from surveil.splits import kernels

    rows = gather(table.pieces, split, table.concept_ids)
    spans = Spans(*kernels.order_by_person(rows, observed))
    notes.count(
        table.table, "left out: person has no observation period", len(rows) - spans.start.size
    )
    del rows
    gap = -1 if table.gap is None else table.gap
    kept, repeated, opened = kernels.merge(spans, gap, OPEN, last_day)
    notes.count(table.table, "counted once: repeated exactly", repeated)
    notes.count(table.table, "ended on the data's last day: open end", opened)
    if opened:
        notes.remark(f"Open ends are put on the data's last day, {np.datetime64(last_day, 'D')}.")
    notes.count(table.table, "merged with an earlier one", spans.start.size - kept - repeated)
    return Spans(spans.offsets, spans.concept[:kept], spans.start[:kept], spans.end[:kept])
