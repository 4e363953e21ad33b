"""`surveil.run`, for Python."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import polars as pl

from surveil import study
from surveil.engine import Journal, start_engine
from surveil.settings import read_settings


@dataclass(frozen=True)
class Results:
    scores: pl.DataFrame  # as in STEM.parquet
    tables: dict[str, pl.DataFrame]  # any others: "clr", "blr", "Coefficients", "Comparators", ...
    manifest: dict[str, Any]  # as in STEM.json
    files: list[Path]


def run(
    params: str | os.PathLike[str],
    data: str | os.PathLike[str],
    out: str | os.PathLike[str],
    *,
    set: Mapping[str, object] | None = None,
    schema: str | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    overwrite: bool = False,
    quiet: bool = False,
) -> Results:
    """Do what `surveil run` does, and return the results as well as writing them."""
    overrides = [f"{key}={_as_text(value)}" for key, value in (set or {}).items()]
    settings = read_settings(Path(params), overrides)
    with start_engine(Journal(quiet), workers, scheduler) as engine:
        outcome = study.run(
            settings, os.fspath(data), schema, Path(out), engine, overwrite, load=True
        )
    tables = dict(outcome.frames)
    return Results(tables.pop("scores"), tables, outcome.manifest, outcome.files)


def _as_text(value: object) -> str:
    return (", ".join(map(str, value)) or "none") if isinstance(value, list | tuple) else str(value)
