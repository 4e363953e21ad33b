"""Simulated persons and events, as tables of the common data model."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from surveil.files import whole

Array = NDArray[Any]

FIRST_DAY, LAST_DAY = 13879, 18261  # 2008-01-01, 2019-12-31
DRUG_BASE, CONDITION_BASE = 1_000_000, 4_000_000
MALE, FEMALE = 8507, 8532


@dataclass(frozen=True)
class Simulated:
    tables: dict[str, pl.DataFrame]
    truth: list[tuple[int, int, float]]  # drug, condition, rate ratio


def draw_days(
    rng: np.random.Generator, start: Array, end: Array, per_day: Array | float
) -> tuple[Array, Array]:
    """Poisson events on each inclusive interval: which interval, and the day."""
    days = end - start + 1
    at = np.repeat(np.arange(start.size), rng.poisson(per_day * days))
    return at, start[at] + (rng.random(at.size) * days[at]).astype(int)


def dates(days: Array) -> pl.Series:
    return pl.Series(days).cast(pl.Int32).cast(pl.Date)


def person_table(ids: Array, sex: Array, birth_year: Array) -> pl.DataFrame:
    return pl.DataFrame({"person_id": ids, "gender_concept_id": sex, "year_of_birth": birth_year})


def period_table(ids: Array, start: Array, end: Array) -> pl.DataFrame:
    return pl.DataFrame(
        {
            "observation_period_id": np.arange(1, ids.size + 1),
            "person_id": ids,
            "observation_period_start_date": dates(start),
            "observation_period_end_date": dates(end),
        }
    )


def era_table(
    kind: str, ids: Array, concept: Array | int, start: Array, end: Array
) -> pl.DataFrame:
    """`kind` is "drug" or "condition"."""
    return pl.DataFrame(
        {
            f"{kind}_era_id": np.arange(1, ids.size + 1),
            "person_id": ids,
            f"{kind}_concept_id": np.broadcast_to(concept, ids.shape).copy(),
            f"{kind}_era_start_date": dates(start),
            f"{kind}_era_end_date": dates(end),
        }
    )


def visit_table(ids: Array, day: Array) -> pl.DataFrame:
    return pl.DataFrame(
        {
            "visit_occurrence_id": np.arange(1, ids.size + 1),
            "person_id": ids,
            "visit_start_date": dates(day),
            "visit_end_date": dates(day),
        }
    )


def write(simulated: Simulated, folder: Path, part: int | None = None) -> None:
    """As Parquet, with the planted ratios in truth.csv. Each table of a `part` is a folder."""
    for name, table in simulated.tables.items():
        path = folder / (f"{name}.parquet" if part is None else f"{name}/part-{part}.parquet")
        path.parent.mkdir(parents=True, exist_ok=True)
        with whole(path) as draft:
            table.write_parquet(draft)
    columns = ["drug_concept_id", "condition_concept_id", "rate_ratio"]
    pl.DataFrame(simulated.truth, schema=columns, orient="row").write_csv(folder / "truth.csv")
