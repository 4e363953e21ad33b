"""The models of one condition, from its subjects."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csc_array, hstack

from surveil.designs.case_control.regression.subjects import Subjects, indicators
from surveil.splits import Array
from surveil.stats.adjusted_conditional import Exposures, Terms, fit_each_exposure
from surveil.stats.estimates import Estimates, Status, with_wald_interval
from surveil.stats.penalised_logistic import Prior, posterior_mode, posterior_sd

MOST_TERMS_FOR_INTERVALS = (
    4000  # an interval takes the cube of this in time, and its square in memory
)


class BayesianDesign(NamedTuple):
    """Without the cells that have no control, whose intercepts would be infinite."""

    matrix: csc_array  # (subjects, terms)
    is_case: Array
    cells: Array  # (cells + 1): where each begins among the subjects
    columns: Array  # (terms): its place among all the drugs, then covariates, then conditions


class Posterior(NamedTuple):
    columns: Array  # as in the design; none if the mode was not found
    coefficients: Array
    sd: Array


def conditional(subjects: Subjects, exposed: csc_array) -> tuple[Estimates, Terms]:
    """One model for each column of `exposed`."""
    sets = np.append(np.flatnonzero(subjects.is_case), subjects.is_case.size)
    return fit_each_exposure(subjects.covariates, sets, Exposures(exposed.indptr, exposed.indices))


def bayesian_design(subjects: Subjects, exposed: csc_array, condition_count: int) -> BayesianDesign:
    """A term that varies within no cell is left out: the data say nothing of it."""
    conditions = indicators(subjects.condition_counts, subjects.conditions, condition_count)
    matrix = hstack((exposed, csc_array(subjects.covariates), conditions), format="csc")
    is_case, firsts = subjects.is_case, np.flatnonzero(subjects.opens_cell)
    sizes = np.diff(firsts, append=is_case.size)
    has_control = np.logical_or.reduceat(~is_case, firsts)
    if not has_control.all():
        kept = np.repeat(has_control, sizes)
        matrix, is_case, sizes = matrix[kept], is_case[kept], sizes[has_control]
    cells = np.concatenate(([0], np.cumsum(sizes)))
    columns = np.flatnonzero(_varies(matrix, cells))
    return BayesianDesign(matrix[:, columns], is_case, cells, columns)


def bayesian(design: BayesianDesign, drugs: Array, prior: Prior) -> tuple[Estimates, Posterior]:
    """`drugs` are those to report, as places among the design's drugs. None has a p-value."""
    posterior, nothing = _posterior(design, prior), np.full(drugs.size, np.nan)
    score, sd = nothing.copy(), nothing.copy()
    fitted = np.isin(drugs, posterior.columns)
    at = np.searchsorted(posterior.columns, drugs[fitted])
    score[fitted], sd[fitted] = np.exp(posterior.coefficients[at]), posterior.sd[at]
    failure = np.where(np.isin(drugs, design.columns), Status.NOT_CONVERGED, Status.NO_CONTRAST)
    return with_wald_interval(score, sd, nothing, np.where(fitted, Status.OK, failure)), posterior


def _posterior(design: BayesianDesign, prior: Prior) -> Posterior:
    matrix, is_case, cells, columns = design
    if not columns.size or not (mode := posterior_mode(matrix, is_case, cells, prior)).converged:
        return Posterior(columns[:0], np.zeros(0), np.zeros(0))
    # The Laplace prior's corner makes the curvature at the mode no measure of spread.
    if prior.rate or columns.size > MOST_TERMS_FOR_INTERVALS:
        return Posterior(columns, mode.coefficients, np.full(columns.size, np.nan))
    sd = posterior_sd(matrix, cells, mode.log_odds, prior.precision)
    return Posterior(columns, mode.coefficients, sd)


def _varies(matrix: csc_array, cells: Array) -> Array:
    """bool (terms): whether any subject differs from the one before them in their cell."""
    differs = np.ones(matrix.shape[0] + 1, np.bool_)
    differs[cells] = False  # so a run of equal values may begin or end here unremarked
    rows, term = matrix.indices, np.repeat(np.arange(matrix.shape[1]), np.diff(matrix.indptr))
    joined = np.zeros(rows.size + 1, np.bool_)
    joined[1:-1] = (np.diff(rows) == 1) & (np.diff(term) == 0) & (np.diff(matrix.data) == 0)
    edge = differs[rows] & ~joined[:-1] | differs[rows + 1] & ~joined[1:]
    return np.bincount(term[edge], minlength=matrix.shape[1]) > 0
