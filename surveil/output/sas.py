"""The scores as a SAS transport file."""

from pathlib import Path

import polars as pl

from surveil.designs.contract import IDS
from surveil.notes import Notes
from surveil.output.ordering import first_of_each_pair

LARGEST_EXACT_ID = 2**53  # SAS numbers are doubles
NAMES = {"drug_concept_id": "DRUG", "condition_concept_id": "COND", "score": "SCORE"}


def write_transport(parquet: Path, path: Path, notes: Notes) -> None:
    """Version 5, which every SAS reads, and which allows names of eight characters."""
    import polars_readstat

    columns = [*NAMES, *(["window"] if "window" in pl.read_parquet_schema(parquet) else [])]
    rows = first_of_each_pair(pl.read_parquet(parquet, columns=columns)).select(*NAMES)
    for column in IDS:
        if rows[column].is_between(-LARGEST_EXACT_ID, LARGEST_EXACT_ID).all():
            rows = rows.cast({column: pl.Float64})
        else:
            rows = rows.cast({column: pl.String})
            notes.remark(f"The SAS file holds {column} as text, since a SAS number would round it.")
    polars_readstat.write_xpt(rows.rename(NAMES), str(path), version=5, table_name="SCORES")
