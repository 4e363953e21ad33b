"""A design's charts and tables as plain values for the manifest, under MIN CELL COUNT."""

from dataclasses import asdict, replace
from itertools import accumulate, combinations, pairwise
from typing import Any

from surveil.designs.exhibits import Exhibit, Series, Table
from surveil.output.masking import is_small


def plain_exhibit(exhibit: Exhibit, least: int, persons: int) -> dict[str, Any]:
    """`persons` is the size of the database, which the manifest shows."""
    if least < 2:
        return asdict(exhibit)
    tables = [_mask_table(table, least, persons) for table in exhibit.tables]
    charts = [
        replace(chart, series=[_mask_series(series, least) for series in chart.series])
        for chart in exhibit.charts
    ]
    return asdict(replace(exhibit, tables=tables, charts=charts))


def _mask_series(series: Series, least: int) -> Series:
    counts = series.counts or []
    hidden = {at for at, count in enumerate(counts) if is_small(count, least)}
    # The counts may add up to a total that is shown, so one that is not small goes with them.
    if hidden and (rest := [at for at, count in enumerate(counts) if count >= least]):
        first = min(hidden)
        hidden.add(min(rest, key=lambda at: abs(at - first)))

    def without(values: list[float | None]) -> list[float | None]:
        return [None if at in hidden else value for at, value in enumerate(values)]

    low, high = (ends and without(ends) for ends in (series.low, series.high))
    return replace(series, y=without(series.y), low=low, high=high, counts=None)


def _mask_table(table: Table, least: int, persons: int) -> Table:
    hidden = set()
    for at, row in enumerate(table.rows):
        counts = [cell for cell in row if isinstance(cell, int)]
        if any(is_small(a - b, least) for a, b in combinations([0, persons, *counts], 2)):
            hidden.add(at)
    for column in zip(*table.rows, strict=True):
        hidden |= _telling({at: n for at, n in enumerate(column) if isinstance(n, int)}, least)
    if not hidden:
        return table
    rows = [
        [cell if at not in hidden or isinstance(cell, str) else None for cell in row]
        for at, row in enumerate(table.rows)
    ]
    caption = f"{table.caption} Rows that would reveal a count below {least} are masked."
    return replace(table, rows=rows, caption=caption.strip())


def _telling(column: dict[int, int], least: int) -> set[int]:
    """Nothing says how a column's counts are related, so it is read in both the usual ways."""
    rows, counts = list(column), list(column.values())
    # As a flow, in which each row is what is left of the one above.
    ends = {n for pair in pairwise(counts) if is_small(pair[0] - pair[1], least) for n in pair}
    hidden = {row for row, count in column.items() if count in ends}
    # As a total, and then runs of rows that are its parts, perhaps with one part not shown.
    for start in range(1, len(rows)):
        for end, parts in enumerate(accumulate(counts[start:]), start + 1):
            is_whole = parts == counts[0] and any(is_small(n, least) for n in counts[start:end])
            if is_whole or is_small(counts[0] - parts, least):
                hidden.update(rows[start:end])
    return hidden
