"""q and the calibrated columns, for a table that is only ever seen a piece at a time."""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from functools import partial, reduce

import numpy as np
import polars as pl

from surveil.designs.contract import IDS
from surveil.settings.signals import SignalSettings
from surveil.signals.calibration import Calibration, on_reference_set, on_screen, screen_sample
from surveil.signals.reference import reference_pairs
from surveil.stats.false_discovery import Staircase, benjamini_hochberg

# Rows that differ in these answer different questions, and are never pooled.
FAMILY = ("approach", "window")
NEEDED = (*IDS, *FAMILY, "score", "se_log_score", "p", "passes_diagnostics")

# Gives the table anew, in at least one piece. A column "masked" marks rows whose values are hidden.
Pieces = Callable[[], Iterator[pl.DataFrame]]


@dataclass(frozen=True)
class Family:
    """What is known of all the rows that share a window and an approach."""

    key: dict[str, str]
    q: Staircase
    calibration: Calibration = field(default_factory=Calibration)
    calibrated_q: Staircase | None = None  # None for a table without calibrated columns

    def columns(self, rows: pl.DataFrame) -> pl.DataFrame:
        q = _q("q", self.q, rows["p"])
        if self.calibrated_q is None:
            return q.to_frame()
        calibrated = self.calibration.columns(rows)
        calibrated_q = _q("calibrated_q", self.calibrated_q, calibrated["calibrated_p"])
        return pl.DataFrame([q, *calibrated, calibrated_q])


def fit_families(pieces: Pieces, settings: SignalSettings | None) -> list[Family]:
    """The family of each pair's first row comes first. Without settings, there is only q."""
    keys: list[dict[str, str]] = []
    for piece in pieces():
        if names := [name for name in FAMILY if name in piece.columns]:
            found = piece.select(names).unique(maintain_order=True).to_dicts()
            keys += [key for key in found if key not in keys]
        else:
            break
    return [
        _fit(partial(_members, pieces, key), key, settings, is_first=not number)
        for number, key in enumerate(keys or [{}])
    ]


def annotate(rows: pl.DataFrame, families: list[Family]) -> pl.DataFrame:
    if not families:
        return rows
    if len(families) == 1:
        return rows.hstack(families[0].columns(rows))
    numbered = rows.select(name for name in NEEDED if name in rows.columns).with_row_index()
    members = [numbered.filter(**family.key) for family in families]
    columns = pl.concat(
        family.columns(own).with_columns(own["index"])
        for family, own in zip(families, members, strict=True)
    )
    return rows.hstack(columns.sort("index").drop("index"))


def _members(pieces: Pieces, key: dict[str, str]) -> Iterator[pl.DataFrame]:
    return (piece.filter(**key) if key else piece for piece in pieces())


def _fit(
    pieces: Pieces, key: dict[str, str], settings: SignalSettings | None, is_first: bool
) -> Family:
    with ThreadPoolExecutor(1) as thread:
        ranking = thread.submit(_staircase, pieces, lambda piece: piece["p"])
        calibration = _calibrate(pieces, settings, is_first) if settings else None
    q = ranking.result()
    if calibration is None:
        return Family(key, q)
    if calibration.null is None:
        return Family(key, q, calibration, benjamini_hochberg(np.zeros(0)))
    calibrated_q = _staircase(
        pieces, lambda piece: calibration.columns(piece, intervals=False).to_series()
    )
    return Family(key, q, calibration, calibrated_q)


def _calibrate(pieces: Pieces, settings: SignalSettings, is_first: bool) -> Calibration:
    on = settings.calibrate_on or ("reference-set" if settings.reference_set else "screen")
    if on == "screen":
        samples = map(screen_sample, pieces())
        return on_screen(reduce(lambda some, more: screen_sample(pl.concat([some, more])), samples))
    if on == "reference-set":
        truth = reference_pairs(settings.reference_set)
        if not is_first:  # a true ratio is that of the first window
            truth = truth.filter(~pl.col("positive"))
        controls = (piece.join(truth, IDS) for piece in pieces())
        return on_reference_set(pl.concat(controls, how="diagonal_relaxed"))
    return Calibration()


def _staircase(pieces: Pieces, p_of: Callable[[pl.DataFrame], pl.Series]) -> Staircase:
    """A masked row is a test with p = 1: its true p could be read back from other rows' q."""
    p, filled = np.empty(sum(map(len, pieces()))), 0
    for piece in pieces():
        own = p[filled : filled + len(piece)]
        own[:] = p_of(piece).fill_null(np.nan).to_numpy()
        if "masked" in piece.columns:
            own[piece["masked"].to_numpy()] = 1
        filled += len(piece)
    return benjamini_hochberg(p)


def _q(name: str, staircase: Staircase, p: pl.Series) -> pl.Series:
    return pl.Series(name, staircase.at(p.fill_null(np.nan).to_numpy()), nan_to_null=True)
