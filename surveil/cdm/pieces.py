"""Pieces of a table that workers read independently, and the rules for dirty rows."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import polars as pl

from surveil.cdm.dates import FIRST_DAY, LAST_DAY, LAST_YEAR, is_within
from surveil.cdm.layouts import Layout
from surveil.cdm.parts import PIECE_ROWS, Batch, Part
from surveil.cdm.reader import Reader, bad_value
from surveil.cdm.sources import Table
from surveil.cdm.values import BadValue, refuse
from surveil.notes import ROWS_READ, Notes


@dataclass(frozen=True)
class Piece:
    table: str  # the name under which its rows are counted
    rows: int  # a rough estimate
    parts: tuple[Part, ...]
    layout: Layout
    reader: Reader = field(repr=False)
    ingredients: pl.DataFrame | None = field(repr=False, compare=False)  # concept, ingredient

    def batches(self, notes: Notes) -> Iterator[pl.DataFrame]:
        """Clean rows: person_id and concept as Int64, start and end as Int32 day numbers.

        For measurements, `end` holds the bits of the value as a Float32. For visits it holds
        32 bits of the visit's id, if there is one, so that two visits on a day stay two.
        """
        notes.count(self.table, ROWS_READ, 0)
        for batch in self.reader.batches(self.parts, self.layout.columns(), notes):
            notes.count(self.table, ROWS_READ, len(batch.frame))
            _refuse_open_start(batch, self.layout.start)
            rows = self._clean(batch.frame, notes)
            if len(rows):
                yield rows

    def _clean(self, stored: pl.DataFrame, notes: Notes) -> pl.DataFrame:
        layout = self.layout
        stored = self._usable(stored, notes)
        rows = pl.DataFrame(
            {
                "person_id": stored[layout.person],
                "concept": (
                    stored[layout.concept]
                    if layout.concept
                    else pl.zeros(len(stored), pl.Int64, eager=True)
                ),
                "start": stored[layout.start],
                "end": self._ends(stored, notes),
            }
        )
        if layout.end or layout.days_supply:
            rows = self._leave_out(rows, rows["end"] < rows["start"], "end before start", notes)
        return rows if self.ingredients is None else self._rolled_up(rows, self.ingredients, notes)

    def _usable(self, rows: pl.DataFrame, notes: Notes) -> pl.DataFrame:
        layout = self.layout
        if layout.marker:
            is_other = rows[layout.marker].ne_missing(layout.marker_kept)
            rows = self._leave_out(rows, is_other, "not marked for this persistence window", notes)
        if layout.concept:
            is_unmapped = (rows[layout.concept] == 0).fill_null(True)
            rows = self._leave_out(rows, is_unmapped, "concept 0 or empty", notes)
        for column, why in (
            (layout.person, "empty person id"),
            (layout.start, "empty start date"),
            (layout.value, "no value"),
        ):
            if column and rows[column].null_count():
                rows = self._leave_out(rows, rows[column].is_null(), why, notes)
        return rows

    def _ends(self, rows: pl.DataFrame, notes: Notes) -> pl.Series:
        layout, start = self.layout, rows[self.layout.start]
        if layout.value:
            return pl.Series(rows[layout.value].cast(pl.Float32).to_numpy().view("int32"))
        if layout.row_id:
            ids = rows[layout.row_id].fill_null(0).to_numpy()
            return pl.Series((ids ^ (ids >> 32)).astype("int32"))
        if not layout.is_records:
            if layout.end is None:
                return start
            return self._fill(rows[layout.end], start, "ends on its start day", notes)
        end = rows[layout.end] if layout.end else start.clear(len(start))
        if layout.days_supply and end.null_count():
            supply = rows[layout.days_supply].ceil().clip(-1, LAST_DAY - FIRST_DAY).cast(pl.Int32)
            supplied = (start + supply).clip(upper_bound=LAST_DAY)
            end = self._fill(end, supplied, "ends after its days supply", notes)
        return self._fill(end, start + 1, "ends the day after its start", notes)

    def _fill(self, end: pl.Series, instead: pl.Series, how: str, notes: Notes) -> pl.Series:
        if not end.null_count():
            return end
        filled = end.fill_null(instead)
        repaired = end.null_count() - filled.null_count()
        notes.count(self.table, f"repaired: empty end date, {how}", repaired)
        return filled

    def _rolled_up(
        self, rows: pl.DataFrame, ingredients: pl.DataFrame, notes: Notes
    ) -> pl.DataFrame:
        rows = rows.join(ingredients, on="concept", how="left", maintain_order="left_right")
        is_orphan = rows["ingredient"].is_null()
        rows = self._leave_out(rows, is_orphan, "drug with no ingredient in the vocabulary", notes)
        return rows.select("person_id", pl.col("ingredient").alias("concept"), "start", "end")

    def _leave_out(
        self, rows: pl.DataFrame, is_bad: pl.Series, why: str, notes: Notes
    ) -> pl.DataFrame:
        if not is_bad.any():
            return rows
        notes.count(self.table, f"left out: {why}", int(is_bad.sum()))
        return rows.filter(~is_bad)


def cut_into_pieces(
    table: Table, layout: Layout, reader: Reader, ingredients: pl.DataFrame | None
) -> list[Piece]:
    """Large parts are cut and small ones gathered. Even an empty table has one piece."""
    groups: list[list[Part]] = [[]]
    sizes = [0]
    for part in table.parts:
        for portion, rows in part.cut():
            if groups[-1] and sizes[-1] + rows > PIECE_ROWS:
                groups.append([])
                sizes.append(0)
            groups[-1].append(portion)
            sizes[-1] += rows
    return [
        Piece(table.name, rows, tuple(parts), layout, reader, ingredients)
        for parts, rows in zip(groups, sizes, strict=True)
    ]


def _refuse_open_start(batch: Batch, column: str) -> None:
    start = batch.frame[column]
    try:
        if not is_within(start, FIRST_DAY, LAST_DAY):
            refuse(start > LAST_DAY, f"Only an end can be open. Expected a date up to {LAST_YEAR}.")
    except BadValue as bad:
        raise bad_value(batch, start.cast(pl.Date), bad) from None
