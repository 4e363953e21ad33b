"""MIN CELL COUNT for the tables beside the scores, whose estimates mostly come without counts."""

from collections.abc import Iterable
from pathlib import Path

import polars as pl

from surveil.designs.contract import IDS
from surveil.output.masking import MASKED, blank, count_columns, has_small_count, is_precise, small

COMPARATOR = "comparator_concept_id"


def look_up_verdicts(scores: Path, pieces: Iterable[pl.DataFrame]) -> pl.DataFrame:
    """The scored pairs that a side table draws on, and whether each was masked."""
    wanted = pl.concat(pairs.unique() for piece in pieces for pairs in _drawn_on(piece))
    found = pl.scan_parquet(scores).join(wanted.lazy(), IDS, how="semi")
    return found.select(*IDS, masked=pl.col("status") == MASKED).unique().collect()


def mask_side_rows(rows: pl.DataFrame, verdicts: pl.DataFrame, least: int) -> pl.DataFrame:
    masked = [
        pairs.join(verdicts, IDS, how="left", maintain_order="left")[MASKED]
        for pairs in _drawn_on(rows)
    ]
    # A model's terms, and a ratio against a comparator, may rest on a few of the pair's subjects.
    vouched = masked[0].is_not_null() & {"term", COMPARATOR}.isdisjoint(rows.columns)
    precise = [is_precise(pl.col(se), least) for se in ("se_log_score", "se") if se in rows.columns]
    doubtful = ~pl.any_horizontal(vouched, *precise)
    hidden = pl.any_horizontal(doubtful, has_small_count(rows, least), *masked)
    if {"model", "term"} <= set(rows.columns):  # a prior makes a term precise whatever its counts
        hidden |= (pl.col("model") == "blr") & pl.col("term").str.contains(r"^\w+ -?\d+$")
    for count in count_columns(rows):  # a pair's rows count the same persons, less a few
        near = small(pl.col(count).sort().diff(), least)
        hidden |= near.any().over(IDS)
    return blank(rows, hidden)


def _drawn_on(rows: pl.DataFrame) -> list[pl.DataFrame]:
    drugs = [name for name in (IDS[0], COMPARATOR) if name in rows.columns]
    return [rows.select(pl.col(drug).alias(IDS[0]), IDS[1]).cast(pl.Int64) for drug in drugs]
