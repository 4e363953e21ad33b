"""Names, descendants and ingredients of concepts. The vocabulary is streamed, never held whole."""

from collections.abc import Mapping, Sequence

import polars as pl

from surveil.cdm.parts import Kind
from surveil.cdm.reader import Reader
from surveil.cdm.sources import Table
from surveil.notes import Notes

TABLES = ("concept", "concept_ancestor")
_SMALL_MAP_ROWS = 100_000


def concept_names(reader: Reader, ids: Sequence[int]) -> dict[int, str]:
    if not _concept_column(reader, "concept_name"):
        return {}
    columns: dict[str, Kind] = {"concept_id": "id", "concept_name": "text"}
    rows = _rows(reader, "concept", columns, _is_among("concept_id", ids))
    return dict(rows.sort(*columns).iter_rows())


def descendants(reader: Reader, ancestors: Sequence[int]) -> dict[int, list[int]]:
    found = {ancestor: {ancestor} for ancestor in ancestors}
    for ancestor, descendant in _lineage(reader, ancestors).iter_rows():
        found[ancestor].add(descendant)
    return {ancestor: sorted(family) for ancestor, family in found.items()}


def ingredients_of_drugs(reader: Reader, exposures: Table, notes: Notes) -> pl.DataFrame | None:
    """Each drug `concept` with each `ingredient` of it, or None if the vocabulary cannot say."""
    ingredients = _ingredients(reader)
    lineage = _lineage(reader, ingredients)
    if lineage.is_empty():
        notes.remark(
            "Drugs could not be rolled up to their ingredients, because concept and "
            "concept_ancestor are missing or link none. Each drug concept stands for itself."
        )
        return None
    themselves = pl.DataFrame(dict.fromkeys(lineage.columns, ingredients), schema=lineage.schema)
    pairs = pl.concat([lineage, themselves]).unique()
    pairs.columns = ["ingredient", "concept"]
    if len(pairs) > _SMALL_MAP_ROWS:
        # Every piece carries the map, and a database uses a small share of all drug products.
        used: set[int] = set()
        for batch in reader.batches(exposures.parts, {"drug_concept_id": "id"}):
            used.update(batch.frame.to_series().drop_nulls().unique())
        pairs = pairs.filter(_is_among("concept", list(used)))
    return pairs.sort("concept", "ingredient")


def _concept_column(reader: Reader, *names: str) -> str | None:
    return (
        reader.catalogue.table("concept").find(*names) if reader.catalogue.has("concept") else None
    )


def _ingredients(reader: Reader) -> list[int]:
    column = _concept_column(reader, "concept_class_id", "concept_class")
    if column is None:
        return []
    is_ingredient = pl.col(column).str.to_lowercase() == "ingredient"
    rows = _rows(reader, "concept", {"concept_id": "id", column: "text"}, is_ingredient)
    return rows["concept_id"].to_list()


def _lineage(reader: Reader, ancestors: Sequence[int]) -> pl.DataFrame:
    columns: dict[str, Kind] = {"ancestor_concept_id": "id", "descendant_concept_id": "id"}
    return _rows(reader, "concept_ancestor", columns, _is_among("ancestor_concept_id", ancestors))


def _is_among(column: str, ids: Sequence[int]) -> pl.Expr:
    return pl.col(column).is_in(pl.Series(ids, dtype=pl.Int64).implode())


def _rows(reader: Reader, table: str, columns: Mapping[str, Kind], keep: pl.Expr) -> pl.DataFrame:
    """The full rows that pass `keep`; none if the table is absent."""
    parts = reader.catalogue.table(table).parts if reader.catalogue.has(table) else ()
    schema = {name: pl.Int64 if kind == "id" else pl.String for name, kind in columns.items()}
    kept = [batch.frame.filter(keep) for batch in reader.batches(parts, columns)]
    return pl.concat([pl.DataFrame(schema=schema), *kept]).drop_nulls()
