"""MIN CELL COUNT: hiding small counts, and whatever they could be worked out from."""

import polars as pl

from surveil.designs.contract import IDS
from surveil.notes import ROWS_READ, Notes
from surveil.stats.estimates import Z_95

MASKED = "masked"
# With the ids, these say what a row is about, and stay when it is masked.
LABELS = ("window", "approach", "analysis", "model", "term", "step", "status", MASKED)
# Ratios that stand beside a score, but rest on counts that are in no column.
DIAGNOSTICS = ("pre_exposure", "end_of_observation")


def is_small(count: int, least: int) -> bool:
    return 0 < abs(count) < least


def is_precise(se: pl.Expr, least: int) -> pl.Expr:
    """Vouches for counts that are not at hand: a log ratio's variance is at least 1/n for each."""
    return (se**2 < 1 / least).fill_null(False)


def mask_scores(rows: pl.DataFrame, least: int) -> pl.DataFrame:
    """Adds the column MASKED, when there is a limit."""
    if least < 2:
        return rows
    # A score splits the discordant subjects in two, and either part may be small.
    discordant = [pl.col(name) > 0 for name in rows.columns if name.startswith("discordant_")]
    split = pl.any_horizontal(False, *discordant) & ~is_precise(pl.col("se_log_score"), least)
    hidden = has_small_count(rows, least) | split
    if "window" in rows.columns:  # the other windows and the total would give it away
        hidden = hidden.any().over(IDS)
    if "score_with_deviations" in rows.columns:  # its counts are in the table of deviations
        rows = rows.with_columns(score_with_deviations=pl.lit(None, pl.Float64))
    for name in DIAGNOSTICS:
        if f"{name}_ci_lower" in rows.columns:
            se = (pl.col(f"{name}_ci_upper") / pl.col(f"{name}_ci_lower")).log() / (2 * Z_95)
            rows = rows.with_columns(pl.when(is_precise(se, least)).then(pl.col(f"^{name}.*$")))
    return blank(rows, hidden)


def has_small_count(rows: pl.DataFrame, least: int) -> pl.Expr:
    """A count is part of the one that ends its name, as exposed_cases is of cases."""
    counts = count_columns(rows)
    complements = [
        pl.col(whole).cast(pl.Int64) - pl.col(part)
        for whole in counts
        for part in counts
        if part.endswith(f"_{whole}") or (part, whole) == ("initiators", "person_trials")
    ]
    return pl.any_horizontal(
        False, *(small(n, least) for n in [*map(pl.col, counts), *complements])
    )


def blank(rows: pl.DataFrame, hidden: pl.Expr) -> pl.DataFrame:
    """The whole row goes: a score, a standard error or a p, beside other counts, gives the last."""
    values = [name for name in rows.columns if name not in LABELS and not name.endswith("_id")]
    rows = rows.with_columns(hidden.fill_null(False).alias(MASKED))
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


def small(count: pl.Expr, least: int) -> pl.Expr:
    return count.abs().is_between(1, least - 1).fill_null(False)


def mask_attrition(rows: pl.DataFrame, least: int, persons: int) -> pl.DataFrame:
    """Both ends of a small drop go, since the rows of results may show either one."""
    if least < 2 or rows.is_empty():
        return rows
    steps = count_columns(rows)
    others = [pl.lit(0), pl.lit(persons), *map(pl.col, steps)]

    def telling(step: str) -> pl.Expr:
        gaps = (pl.col(step).cast(pl.Int64) - other for other in others)
        near = pl.any_horizontal(small(gap, least) for gap in gaps)
        return near.any().over(IDS[1])  # with nesting, a condition's rows share their first steps

    return rows.with_columns(pl.when(~telling(step)).then(step).alias(step) for step in steps)


def mask_notes(notes: Notes, least: int) -> dict[str, dict[str, int | None]]:
    return {table: _mask_fates(fates, least) for table, fates in notes.rows.items()}


def mask_count(count: int, least: int) -> int | None:
    return None if is_small(count, least) else count


def _mask_fates(fates: dict[str, int], least: int) -> dict[str, int | None]:
    """The rows read go with any of their parts, since the number of rows kept may be known."""
    read = fates.get(ROWS_READ, 0)
    kept = read - sum(n for what, n in fates.items() if what.startswith("left out"))
    hidden = {what for what, n in fates.items() if is_small(n, least) or is_small(read - n, least)}
    if hidden or is_small(kept, least):
        hidden.add(ROWS_READ)
    return {what: None if what in hidden else n for what, n in fates.items()}
