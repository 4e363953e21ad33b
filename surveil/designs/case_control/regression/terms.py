"""The rows of the Coefficients file: every term of the models of the pairs of interest."""

import numpy as np
import polars as pl

from surveil.designs.contract import IDS, Tables
from surveil.splits import Array
from surveil.stats.estimates import Estimates, Status, with_wald_interval


def other_terms(
    model: str, pairs: Array, names: pl.Series, coefficients: Array, se: Array
) -> pl.DataFrame:
    """`coefficients` is (pairs, names), and NaN leaves a term out. `pairs` are row numbers."""
    pair, term = np.nonzero(~np.isnan(coefficients))
    with np.errstate(over="ignore"):
        ratio = np.exp(coefficients[pair, term])
    se = np.broadcast_to(se, coefficients.shape)[pair, term]
    no_p, fitted = np.full(pair.size, np.nan), np.full(pair.size, Status.OK)
    numbers = with_wald_interval(ratio, se, no_p, fitted)._asdict()
    del numbers["status"]
    return pl.DataFrame(
        {name: np.where(np.isfinite(x), x, np.nan) for name, x in numbers.items()}, nan_to_null=True
    ).with_columns(
        row=pl.Series(pairs[pair], dtype=pl.UInt32),
        model=pl.lit(model),
        term=names.gather(term),
        status=pl.lit(str(Status.OK)),
    )


def coefficient_rows(tables: Tables, others: list[pl.DataFrame]) -> pl.DataFrame:
    """Each pair's own drug comes first in each model, as it stands in that model's table."""
    own = [
        table.with_row_index("row").with_columns(model=pl.lit(model), term=pl.lit("drug"))
        for model, table in tables.items()
    ]
    columns = ["row", "model", "term", *Estimates._fields]
    rows = pl.concat(each.select(columns) for each in (*own, *others))
    rows = rows.sort("row", "model", maintain_order=True)
    return pl.concat((own[0].select(IDS)[rows["row"]], rows.drop("row")), how="horizontal")
