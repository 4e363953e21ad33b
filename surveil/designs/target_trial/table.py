"""Person-periods from the user's own table, in any order of rows."""

from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import polars as pl

from surveil.cdm import Database
from surveil.cdm.parts import Kind
from surveil.designs.target_trial.enrolment import FOR_EVER, Candidates
from surveil.designs.target_trial.runs import latest_row, next_row
from surveil.designs.target_trial.spool import Spool, spooled
from surveil.errors import InputError
from surveil.notes import ROWS_READ, Notes
from surveil.settings.target_trial import TrialSettings
from surveil.splits import Array

FLAGS = ("eligible", "treatment", "outcome", "censored", "prevalent")
BUCKET_BITS = 6
BUCKETS = 2**BUCKET_BITS
ROWS_AT_ONCE = 2**18


def read_table(
    database: Database, settings: TrialSettings, prevalent: bool, scratch: Path, notes: Notes
) -> Iterator[Candidates]:
    table = str(settings.table)
    kinds = _kinds(database, table, settings)
    batches = (_checked(batch, table) for batch in database.read(table, kinds) if len(batch))
    rows = 0
    for frame in _by_person(batches, scratch):
        rows += len(frame)
        notes.count(table, ROWS_READ, len(frame))
        for name, dtype in frame.schema.items():
            if dtype == pl.String and name not in settings.categorical:
                notes.remark(f"In {table}, {name} holds text, so each of its values is a category.")
        yield _candidates(frame, settings, prevalent, notes)
    if not rows:
        raise InputError(f"The PERSON PERIOD TABLE {table} has no rows. Check the export.")


def _kinds(database: Database, table: str, settings: TrialSettings) -> dict[str, Kind]:
    present = {name.replace("_", "") for name in database.columns(table)}
    needed = {
        "censored": "CENSORING COVARIATES" * settings.weighs_censoring,
        "prevalent": "The deviation prevalent-users" * ("prevalent-users" in settings.deviations),
        "last_period": "",
    }
    kinds: dict[str, Kind] = dict.fromkeys(("id", "period"), "id")
    kinds |= dict.fromkeys(("eligible", "treatment", "outcome"), "number")
    for name, reason in needed.items():
        if name.replace("_", "") in present:
            kinds[name] = "number"
        elif reason:
            raise InputError(f"{reason} cannot do without a column {name} in {table}. Add it.")
    kinds |= {name: "number" for name in settings.covariates() if name not in kinds}
    free = [name for name in settings.modelled() if name not in (*settings.criteria(), "period")]
    kinds |= {name: "text" for name in free if name in settings.categorical}
    # Inferring a type reads the whole column as text, so it is kept for those that need it.
    words = [name for name in free if name not in settings.categorical]
    if not _starts_with_numbers(database, table, words):
        kinds |= {
            name: "infer" for name in words if not _starts_with_numbers(database, table, [name])
        }
    return kinds


def _starts_with_numbers(database: Database, table: str, names: list[str]) -> bool:
    try:
        next(database.read(table, dict.fromkeys(["period", *names], "number")))
    except InputError:
        return False
    return True


def _checked(batch: pl.DataFrame, table: str) -> pl.DataFrame:
    """With every column in the narrowest type that holds it."""
    if batch["id"].has_nulls():
        raise InputError(f"{table} has a row without an id. Give it one, or remove it.")
    period = batch["period"]
    _refuse(batch, table, ~(period.abs() < FOR_EVER), "period", "Number the periods 0, 1, 2, ...")
    flags = [name for name in FLAGS if name in batch]
    for name in flags:
        _refuse(batch, table, (batch[name] != 0) & (batch[name] != 1), name, "Expected 0 or 1.")
    if "last_period" in batch:
        advice = "Expected the last period in which the person is alive and followed."
        _refuse(batch, table, batch["last_period"] < period, "last_period", advice)
    return pl.DataFrame(
        [column.cast(pl.Int8) if column.name in flags else _narrow(column) for column in batch]
    ).with_columns(period.cast(pl.Int32))


def _narrow(column: pl.Series) -> pl.Series:
    for dtype in (pl.Int8, pl.Int16, pl.Float32) if column.dtype == pl.Float64 else ():
        if all(
            part.cast(dtype, strict=False).eq_missing(part).all() for part in (column[:99], column)
        ):
            return column.cast(dtype)
    return column


def _refuse(frame: pl.DataFrame, table: str, bad: pl.Series, name: str, advice: str) -> None:
    if (bad := bad.fill_null(True)).any():
        row = frame.filter(bad).row(0, named=True)
        value = "empty" if row[name] is None else f"{row[name]:.15g}"
        place = f"{table}, id {row['id']}" + f", period {row['period']}" * (name != "period")
        raise InputError(f"{place}: {name} is {value}. {advice}")


def _by_person(batches: Iterator[pl.DataFrame], scratch: Path) -> Iterator[pl.DataFrame]:
    """Whole persons, in an order that their ids alone decide, without holding the whole table."""
    with ExitStack() as stack:
        buckets: list[Spool[pl.DataFrame]] = [
            stack.enter_context(spooled((), scratch, BUCKETS)) for _ in range(BUCKETS)
        ]
        for batch in batches:
            mixed = batch["id"].to_numpy().view(np.uint64) * np.uint64(0x9E3779B97F4A7C15)
            bucket = (mixed >> np.uint64(64 - BUCKET_BITS)).astype(np.uint8)
            parts = batch.hstack([pl.Series("(bucket)", bucket)]).partition_by("(bucket)")
            for part in parts:
                buckets[part["(bucket)"][0]].add(part)
        waiting: list[pl.DataFrame] = []
        for spool in buckets:
            waiting += spool.read()
            if waiting and (sum(map(len, waiting)) >= ROWS_AT_ONCE or spool is buckets[-1]):
                yield _in_order(pl.concat(waiting, how="vertical_relaxed", rechunk=True))
                waiting = []


def _in_order(frame: pl.DataFrame) -> pl.DataFrame:
    bucket, person, period = (frame[name].to_numpy() for name in ("(bucket)", "id", "period"))
    later = (person[1:] > person[:-1]) | ((person[1:] == person[:-1]) & (period[1:] > period[:-1]))
    if (later | (bucket[1:] > bucket[:-1])).all():
        return frame
    return frame.sort("(bucket)", "id", "period")


def _candidates(
    frame: pl.DataFrame, settings: TrialSettings, prevalent: bool, notes: Notes
) -> Candidates:
    table, person, period = str(settings.table), frame["id"].to_numpy(), frame["period"].to_numpy()
    none = np.zeros(len(frame), np.bool_)
    eligible, treatment, outcome, censored, on_drug = (
        frame[name].to_numpy() == 1 if name in frame else none for name in FLAGS
    )
    first = np.append(True, person[1:] != person[:-1])
    last, rows = np.append(first[1:], True), np.arange(len(frame))
    step = np.where(first, 1, np.diff(period, prepend=0))
    _refuse(frame, table, pl.Series(step == 0), "period", "It comes twice. Keep one row of it.")
    advice = "The period before it is missing. Add it, or end the person's rows at the gap."
    _refuse(frame, table, pl.Series(step > 1), "period", advice)

    own = latest_row(first)
    certain = none
    if settings.grace_periods:
        started = latest_row(treatment & ~first & ~np.roll(treatment, 1) | first & treatment)
        certain = (started >= own) & (rows > started) & (rows <= started + settings.grace_periods)
        advice = (
            f"It is within GRACE PERIODS ({settings.grace_periods}) of a start. Lower that key."
        )
        _refuse(frame, table, pl.Series(certain & ~treatment), "treatment", advice)

    eligible = eligible | (on_drug & prevalent)
    entered = latest_row(eligible) >= own
    ended = np.append(-1, latest_row(entered & (outcome | censored))[:-1]) >= own
    notes.count(table, "left out: before first eligibility", int((~entered).sum()))
    notes.count(table, "left out: after the outcome or censoring", int(ended.sum()))
    covariates = {
        name: _carried_forward(frame[name], own, table, notes).to_frame()
        for name in settings.covariates()
    }
    last = last | (censored & entered)
    return Candidates(
        person,
        period,
        {"In the table": ~none, "With an eligible period": eligible},
        treatment,
        certain,
        outcome,
        censored,
        last,
        _last_period(frame, outcome, last) if settings.deviations else period,
        covariates,
    )


def _last_period(frame: pl.DataFrame, outcome: Array, last: Array) -> Array:
    """A table that does not say how long its cases lived on is taken to have lost none."""
    if "last_period" in frame:
        return frame["last_period"].to_numpy()
    rows = np.arange(len(frame))
    end = next_row(last, rows)
    return np.where(next_row(outcome, rows) <= end, FOR_EVER, frame["period"].to_numpy()[end])


def _carried_forward(column: pl.Series, own: Array, table: str, notes: Notes) -> pl.Series:
    """`own` is the first row of each row's person."""
    if not column.has_nulls():
        return column
    source = latest_row(column.is_not_null().to_numpy())
    filled = column.gather(np.maximum(source, own))
    notes.count(table, f"{column.name} carried forward", column.null_count() - filled.null_count())
    return filled
