"""MIN CELL COUNT: hiding small counts, and whatever they could be worked out from."""

from collections.abc import Sequence
from dataclasses import asdict, replace
from itertools import combinations
from typing import Any

import polars as pl

from surveil.designs.exhibits import Exhibit, Series, Table
from surveil.notes import ROWS_READ, Notes
from surveil.output.ordering import IDS

MASKED = "masked"


def mask_rows(rows: pl.DataFrame, least: int, also: pl.Series | None = None) -> pl.DataFrame:
    """Blanks each row with a small count, or marked in `also`, and adds the column MASKED.

    The whole row goes: a score, a standard error or a p, beside the other counts, gives the last.
    """
    if least < 2:
        return rows
    counts = count_columns(rows)
    cells = [*map(pl.col, counts), *_complements(counts)]
    hidden = pl.any_horizontal(False if also is None else also, *(_small(n, least) for n in cells))
    rows = rows.with_columns(hidden.alias(MASKED))
    if "window" in rows.columns and also is None:  # the other windows and the total would tell
        rows = rows.with_columns(pl.col(MASKED).any().over(IDS))
    values = [
        name
        for name, kind in rows.schema.items()
        if kind != pl.String and name != MASKED and not name.endswith("_id")
    ]
    return rows.with_columns(pl.when(~pl.col(MASKED)).then(pl.col(values)))


def label_masked(rows: pl.DataFrame) -> pl.DataFrame:
    """A table with a status says it there, and any other keeps the column."""
    if MASKED not in rows.columns or "status" not in rows.columns:
        return rows
    status = pl.when(MASKED).then(pl.lit(MASKED)).otherwise("status")
    return rows.with_columns(status=status).drop(MASKED)


def count_columns(rows: pl.DataFrame) -> list[str]:
    return [
        name
        for name, kind in rows.schema.items()
        if kind.is_integer() and not name.endswith(("_id", "_days"))
    ]


def mask_attrition(rows: pl.DataFrame, least: int, persons: int) -> pl.DataFrame:
    """Both ends of a small drop go, since the rows of results may show either one."""
    if least < 2 or rows.is_empty():
        return rows
    steps = count_columns(rows)
    others = [0, persons, *map(pl.col, steps)]

    def telling(step: str) -> pl.Expr:
        near = pl.any_horizontal(_small(pl.col(step) - other, least) for other in others)
        return near.any().over(IDS[1])  # with nesting, a condition's rows share their first steps

    return rows.with_columns(pl.when(~telling(step)).then(step).alias(step) for step in steps)


def mask_notes(notes: Notes, least: int) -> dict[str, dict[str, int | None]]:
    return {table: _mask_fates(fates, least) for table, fates in notes.rows.items()}


def mask_count(count: int, least: int) -> int | None:
    return None if is_small(count, least) else count


def mask_exhibit(exhibit: Exhibit, least: int) -> dict[str, Any]:
    """As plain values, for the manifest."""
    masked = asdict(replace(exhibit, tables=[_mask_table(each, least) for each in exhibit.tables]))
    for plain, chart in zip(masked["charts"], exhibit.charts, strict=True):
        plain["series"] = [_mask_series(series, least) for series in chart.series]
    return masked


def is_small(count: int, least: int) -> bool:
    return 0 < abs(count) < least


def _small(count: pl.Expr, least: int) -> pl.Expr:
    return count.abs().is_between(1, least - 1).fill_null(False)


def _complements(counts: Sequence[str]) -> list[pl.Expr]:
    """A count is part of the one that ends its name, as exposed_cases is of cases."""
    return [
        pl.col(whole).cast(pl.Int64) - pl.col(part)
        for whole in counts
        for part in counts
        if part.endswith(f"_{whole}")
    ]


def _mask_fates(fates: dict[str, int], least: int) -> dict[str, int | None]:
    """The total goes with any of its parts, since the number of rows kept may be known."""
    total = ROWS_READ if ROWS_READ in fates else "in all"
    whole = fates.get(total, 0)
    kept = whole - sum(n for what, n in fates.items() if what.startswith("left out"))
    hidden = {what for what, n in fates.items() if _any_small([n, whole - n], least)}
    if hidden or is_small(kept, least):
        hidden.add(total)
    return {what: None if what in hidden else n for what, n in fates.items()}


def _mask_table(table: Table, least: int) -> Table:
    """All its numbers or none, as nothing says which of them are totals or shares of others."""
    lines = [*table.rows, *zip(*table.rows, strict=False)]
    counts = [[cell for cell in line if type(cell) is int] for line in lines]
    gaps = [a - b for line in counts for a, b in combinations([0, *line], 2)]
    if not _any_small(gaps, least):
        return table
    rows = [[cell if isinstance(cell, str) else None for cell in row] for row in table.rows]
    caption = f"{table.caption} Masked, as it would reveal a count below {least}.".strip()
    return Table(table.title, table.columns, [list(row) for row in rows], caption)


def _mask_series(series: Series, least: int) -> dict[str, Any]:
    counts = series.counts or []
    hidden = {at for at, count in enumerate(counts) if is_small(count, least)}
    # The counts may add up to a total that is shown, so one that is not small goes with them.
    if hidden and (rest := [(n, at) for at, n in enumerate(counts) if n >= least]):
        hidden.add(min(rest)[1])
    plain = asdict(series)
    for name in ("y", "low", "high", "counts"):
        if plain[name] is not None:
            plain[name] = [None if at in hidden else x for at, x in enumerate(plain[name])]
    return plain


def _any_small(counts: Sequence[int], least: int) -> bool:
    return any(is_small(count, least) for count in counts)
