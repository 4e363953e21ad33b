"""Streaming chunks of rows into a Parquet file and text files at once."""

from collections.abc import Iterable, Mapping, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path

import polars as pl
import pyarrow.parquet as pq

from surveil.output.manifest import FORMAT_VERSION
from surveil.output.ordering import first_of_each_pair

MISSING = "."  # as SAS writes it


def write_tables(
    chunks: Iterable[pl.DataFrame], parquet: Path, texts: Mapping[Path, Sequence[str]]
) -> int:
    """`texts` gives each text file its columns. Returns the number of rows."""
    with ExitStack() as stack:
        files = {path: stack.enter_context(path.open("wb")) for path in texts}
        writer, rows = None, 0
        writing: Future[None] | None = None
        for chunk in chunks:
            table = chunk.to_arrow()
            if writer is None:
                writer = stack.enter_context(_open_parquet(parquet, chunk))
                thread = stack.enter_context(ThreadPoolExecutor(1))  # pyarrow uses one core
            if writing:
                writing.result()
            writing = thread.submit(writer.write_table, table)
            for path, columns in texts.items():
                lines = chunk if "window" in columns else first_of_each_pair(chunk)
                lines.select(columns).write_csv(
                    files[path], include_header=False, null_value=MISSING
                )
            rows += len(chunk)
        if writing:
            writing.result()
    return rows


def with_names(rows: pl.DataFrame, names: Mapping[int, str]) -> pl.DataFrame:
    """Adds drug_name and its like, when there is a concept table."""
    ids = [column for column in rows.columns if column.endswith("_concept_id")] if names else []
    return rows.with_columns(
        pl.col(column)
        .replace_strict(names, default=None, return_dtype=pl.String)
        .alias(column.replace("concept_id", "name"))
        for column in ids
    )


def _open_parquet(path: Path, like: pl.DataFrame) -> pq.ParquetWriter:
    schema = like.clear().to_arrow().schema
    return pq.ParquetWriter(
        path,
        schema.with_metadata({"surveil_format_version": str(FORMAT_VERSION)}),
        use_dictionary=[name for name, kind in like.schema.items() if not kind.is_float()],
        write_statistics=[name for name in like.columns if name.endswith("_id")],
        compression="snappy",
    )
