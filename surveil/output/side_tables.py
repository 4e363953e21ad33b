"""MIN CELL COUNT for estimates that come without the counts behind them."""

from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

import polars as pl

from surveil.output.masking import MASKED, mask_rows
from surveil.output.ordering import IDS

COMPARATOR = "comparator_concept_id"


@dataclass(frozen=True)
class Verdicts:
    """Which of the pairs that a side table draws on were masked among the scores."""

    pairs: pl.DataFrame  # the two ids and MASKED; a pair that was not scored is absent
    least: int

    @classmethod
    def look_up(cls, scores: Path, pieces: Iterable[pl.DataFrame], least: int) -> "Verdicts":
        wanted = pl.concat(pairs.unique() for piece in pieces for pairs in _drawn_on(piece))
        found = pl.scan_parquet(scores).join(wanted.lazy(), IDS, how="semi")
        pairs = found.select(*IDS, masked=pl.col("status") == MASKED).unique()
        return cls(pairs.collect(engine="streaming"), least)

    def mask(self, rows: pl.DataFrame) -> pl.DataFrame:
        verdicts = [
            pairs.join(self.pairs, IDS, how="left", maintain_order="left")[MASKED]
            for pairs in _drawn_on(rows)
        ]
        # No row of scores vouches for another term of a model, or for a comparator left unscored.
        vouched = verdicts[-1].is_not_null() & ("term" not in rows.columns)
        doubtful = ~vouched & ~self._is_precise(rows)
        hidden = pl.select(pl.any_horizontal(doubtful, *verdicts).fill_null(False)).to_series()
        return mask_rows(rows, self.least, hidden)

    def _is_precise(self, rows: pl.DataFrame) -> pl.Series:
        """The variance of a log ratio is at least 1/n for each count n behind it."""
        names = [name for name in ("se_log_score", "se") if name in rows.columns]
        if not names:
            return pl.repeat(False, len(rows), eager=True)
        return (rows[names[0]] ** 2 < 1 / self.least).fill_null(False)


def _drawn_on(rows: pl.DataFrame) -> list[pl.DataFrame]:
    drugs = [name for name in (IDS[0], COMPARATOR) if name in rows.columns]
    return [rows.select(pl.col(drug).alias(IDS[0]), IDS[1]).cast(pl.Int64) for drug in drugs]
