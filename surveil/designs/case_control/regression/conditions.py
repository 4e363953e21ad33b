"""The regressions with covariates, fitted one condition at a time."""

from collections.abc import Iterator

import numpy as np
import polars as pl

from surveil.designs.case_control.regression import models
from surveil.designs.case_control.regression.plan import Plan
from surveil.designs.case_control.regression.subjects import (
    Subjects,
    covariate_names,
    indicators,
    join,
)
from surveil.designs.case_control.regression.terms import other_terms
from surveil.designs.contract import Job
from surveil.splits import Array
from surveil.stats.estimates import Estimates, Status
from surveil.stats.penalised_logistic import Prior


def fit_conditions(
    job: Job,
    plan: Plan,
    drugs: Array,
    subjects: list[list[Subjects]],
    drug: Array,
    condition: Array,
) -> tuple[dict[str, Estimates], list[pl.DataFrame]]:
    """Each model's estimates, and the other terms of pairs of interest.

    Pair n is the drug at `drug[n]` in `drugs` with the condition at `condition[n]` in `subjects`.
    """
    settings = job.settings.regression
    switches = {"clr": settings.fits_clr and settings.clr_covariates, "blr": settings.fits_blr}
    estimates = {model: _unfitted(drug.size) for model, on in switches.items() if on}
    covariates, terms = covariate_names(settings), []
    names = _blr_names(job, drugs, covariates) if settings.fits_blr and plan.blr_terms else None
    for pairs, own in _with_subjects(condition, subjects):
        exposed = indicators(own.drug_counts, own.drugs, drugs.size)
        if "clr" in estimates:
            found, fitted = models.conditional(own, exposed[:, drug[pairs]])
            _put(estimates["clr"], pairs, found)
            if job.targets.named:
                coefficients, se = fitted.coefficients[:, :-1], fitted.se[:, :-1]
                terms.append(other_terms("clr", pairs, pl.Series(covariates), coefficients, se))
        if "blr" in estimates:
            design = models.bayesian_design(own, exposed, job.population.condition_ids.size)
            prior = Prior.of(settings.prior, settings.prior_variance)
            found, posterior = models.bayesian(design, drug[pairs], prior)
            _put(estimates["blr"], pairs, found)
            if names is not None:
                columns, coefficients, sd = posterior
                others = np.where(columns == drug[pairs, None], np.nan, coefficients)
                terms.append(other_terms("blr", pairs, names[columns], others, sd))
    return estimates, terms


def _with_subjects(
    condition: Array, subjects: list[list[Subjects]]
) -> Iterator[tuple[Array, Subjects]]:
    for at, parts in enumerate(subjects):
        if parts and (pairs := np.flatnonzero(condition == at)).size:
            yield pairs, join(parts)


def _blr_names(job: Job, drugs: Array, covariates: list[str]) -> pl.Series:
    drug_names = [f"drug {id}" for id in job.population.drug_ids[drugs]]
    conditions = [f"condition {id}" for id in job.population.condition_ids]
    return pl.Series([*drug_names, *covariates, *conditions])


def _unfitted(pairs: int) -> Estimates:
    status = np.full(pairs, Status.NO_CASES, np.uint8)
    return Estimates._make((*np.full((5, pairs), np.nan), status))


def _put(whole: Estimates, pairs: Array, part: Estimates) -> None:
    for column, values in zip(whole, part, strict=True):
        column[pairs] = values
