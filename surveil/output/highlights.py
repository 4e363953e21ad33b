"""The few rows that the manifest speaks of, picked out as a table streams past."""

from typing import Any

import polars as pl

from surveil.designs.contract import IDS, Pair
from surveil.output.ordering import first_of_each_pair
from surveil.output.ranking import strongest
from surveil.signals.calibration import passes_diagnostics
from surveil.signals.reference import ALPHA, among, performance

STRONGEST = 20
EXHIBITS = 10


class Highlights:
    """`truth` is the reference set. With `named`, the user asked for every pair by name."""

    def __init__(self, truth: pl.DataFrame, named: bool, calibrated: bool) -> None:
        self.truth, self.named, self.calibrated, self.pairs = truth, named, calibrated, 0
        self._strong: list[pl.DataFrame] = []
        self._leading: list[pl.DataFrame] = []
        self._controls: list[pl.DataFrame] = []

    def watch(self, chunk: pl.DataFrame) -> pl.DataFrame:
        rows = first_of_each_pair(chunk)
        self.pairs += len(rows)
        passes = passes_diagnostics(rows)
        raised = rows.filter((pl.col("p") < ALPHA) & (pl.col("score") > 1) & passes)
        self._strong.append(self._best(raised, STRONGEST))
        self._controls.append(_copy(among(rows, self.truth).filter(passes)))
        if self.named or self.pairs == 1:
            self._leading.append(self._best(rows.filter(pl.col("status") != "masked"), EXHIBITS))
        return chunk

    def strongest(self) -> pl.DataFrame:
        return self._best(pl.concat(self._strong), STRONGEST)

    def to_exhibit(self) -> list[Pair]:
        rows = pl.concat(self._leading if self.named or self.pairs == 1 else self._strong)
        return [(drug, condition) for drug, condition in self._best(rows, EXHIBITS)[IDS].rows()]

    def reference_set(self) -> dict[str, Any] | None:
        if self.truth.is_empty():
            return None
        controls = pl.concat(self._controls).join(self.truth, IDS).sort(IDS)
        scored = controls.filter(pl.col("score").is_not_null())["positive"]
        calibrated = controls.filter(pl.lit(controls["calibrated_score"].is_not_null().any()))
        return {
            "pairs": self.truth.to_dicts(),
            "scored": {"negative": (~scored).sum(), "positive": scored.sum()},
            "before": performance(controls),
            "after": performance(calibrated, "calibrated_"),
        }

    def _best(self, rows: pl.DataFrame, most: int) -> pl.DataFrame:
        return _copy(strongest(rows, most, self.calibrated))


def _copy(rows: pl.DataFrame) -> pl.DataFrame:
    """Rows picked from a chunk would otherwise keep all its text, and its files, in memory."""
    return pl.DataFrame(rows.rows(), rows.schema, orient="row")
