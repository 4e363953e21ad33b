"""The subjects of matched sets, with their covariates, as the rows of a model."""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.sparse import csc_array, csr_array

from surveil.designs.case_control.regression import kernels
from surveil.designs.case_control.regression.charlson import Charlson
from surveil.designs.day_index import Hits
from surveil.designs.matching import MatchedSets
from surveil.settings.case_control import RegressionSettings
from surveil.splits import Array, Spans


class Subjects(NamedTuple):
    """In order of cell, then set, with each case before its controls."""

    is_case: Array  # bool (subjects)
    opens_cell: Array  # bool (subjects)
    covariates: Array  # (subjects, covariates), as `covariate_names` has them
    drug_counts: Array  # (subjects): how many of `drugs` are theirs
    condition_counts: Array  # (subjects): likewise
    drugs: Array  # to which they are exposed on their index date
    conditions: Array  # of their covariates window, if those are indicators


class Histories(NamedTuple):
    """Of a split's persons."""

    drugs: Spans
    conditions: Spans
    visits: Spans | None  # if they are to be counted


def covariate_names(settings: RegressionSettings) -> list[str]:
    switches = {
        "drug count": settings.drug_count,
        "condition count": settings.condition_count,
        "visit count": settings.visit_count,
        "Charlson index": settings.charlson,
    }
    return [name for name, on in switches.items() if on]


def describe(
    sets: MatchedSets,
    hits: Hits,
    histories: Histories,
    settings: RegressionSettings,
    charlson: Charlson,
) -> Subjects:
    """Nobody has the outcome before their index date, so it is never among their conditions."""
    size, asked = sets.person.size, (sets.person, sets.day, settings.covariates_window)
    indicators = settings.fits_blr and settings.condition_indicators
    counts, conditions = np.zeros(size, np.int32), np.zeros(0, np.int32)
    columns = []
    if settings.drug_count:
        columns.append(kernels.concepts_before(histories.drugs, *asked)[0])
    if settings.condition_count or indicators:
        found = kernels.concepts_before(histories.conditions, *asked)
        columns += [found[0]] if settings.condition_count else []
        counts, conditions = found if indicators else (counts, conditions)
    if histories.visits:
        columns.append(kernels.visits_before(histories.visits, *asked))
    if settings.charlson:
        window = settings.charlson_window
        columns.append(
            kernels.charlson_before(histories.conditions, sets.person, sets.day, window, charlson)
        )
    opens_cell = np.zeros(size, np.bool_)
    opens_cell[sets.offsets[sets.strata[:-1]]] = True
    covariates = np.array(columns, np.float64).reshape(len(columns), size).T
    drug_counts = np.bincount(hits.subject, minlength=size).astype(np.int32)
    return Subjects(
        sets.is_case.copy(),
        opens_cell,
        covariates,
        drug_counts,
        counts,
        hits.drug.copy(),
        conditions,
    )


def by_condition(sets: MatchedSets, subjects: Subjects) -> Iterator[tuple[int, Subjects]]:
    """Each run of strata of one condition, with its position in the block's conditions."""
    firsts = np.flatnonzero(np.diff(sets.condition, prepend=-1))
    rows = sets.offsets[sets.strata[np.append(firsts, sets.condition.size)]]
    edges = np.column_stack(
        (rows, _offsets(subjects.drug_counts)[rows], _offsets(subjects.condition_counts)[rows])
    )
    for condition, (low, high) in zip(
        sets.condition[firsts].tolist(), pairwise(edges.tolist()), strict=True
    ):
        own, drugs, conditions = map(slice, low, high)
        each = (column[own] for column in subjects[:5])
        yield (
            condition,
            Subjects._make((*each, subjects.drugs[drugs], subjects.conditions[conditions])),
        )


def join(parts: Sequence[Subjects]) -> Subjects:
    return Subjects(*map(np.concatenate, zip(*parts, strict=True)))


def indicators(counts: Array, labels: Array, width: int) -> csc_array:
    """(subjects, width), of ones."""
    ones = np.ones(labels.size)
    return csr_array((ones, labels, _offsets(counts)), shape=(counts.size, width)).tocsc()


def _offsets(counts: Array) -> Array:
    return np.concatenate(([0], np.cumsum(counts)))
