"""The risk over time had everybody started the drug, and had nobody."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from surveil.designs.target_trial.outcome import TREATMENT, time_terms, treated_rows
from surveil.splits import Array
from surveil.stats.pooled_logistic import INTERCEPT, Batches, Fit, Spells, fit_pooled_logistic
from surveil.stats.standardisation import Standardised, standardise

PRODUCT = "treatment x follow-up"


@dataclass(frozen=True)
class Risks:
    untreated: Array  # (periods): by the end of each
    treated: Array
    se: float  # of the last difference, by the delta method
    fit: Fit


def standardised_risks(
    batches: Batches, fit: Fit | None, by_time: bool, periods: int | None = None
) -> Risks | None:
    """Unless `periods` is given, the curves end where the shorter arm's follow-up does."""
    if by_time:
        fit = fit_pooled_logistic(lambda: map(_with_product, batches()), True, start=fit)
    if not fit or not fit.converged or fit.entangled[fit.terms.index(TREATMENT)]:
        return None
    periods = periods or _longest_in_both_arms(batches)
    untreated, treated = (_under(arm, batches, fit, periods) for arm in (0, 1))
    gradient = treated.gradient - untreated.gradient
    se = float(np.sqrt(max(gradient @ fit.covariance @ gradient, 0)))
    return Risks(untreated.risks, treated.risks, se, fit)


def _with_product(spells: Spells) -> Spells:
    product = spells.varying["follow-up"] * treated_rows(spells)
    return spells._replace(varying=spells.varying | {PRODUCT: product})


def _longest_in_both_arms(batches: Batches) -> int:
    longest = np.zeros(2, np.int64)
    for spells in batches():
        np.maximum.at(longest, spells.fixed[TREATMENT].astype(int), spells.lengths)
    return int(longest.min())


def _under(arm: int, batches: Batches, fit: Fit, periods: int) -> Standardised:
    time = np.arange(periods)
    shared: dict[str, Array | int] = {INTERCEPT: 1, TREATMENT: arm, PRODUCT: arm * time}

    def matrix(columns: dict[str, Array | int], size: int) -> Array:
        terms = np.empty((len(fit.terms), size))
        for row, term in zip(terms, fit.terms, strict=True):
            row[:] = columns.get(term, 0)
        return terms

    def persons() -> Iterator[Array]:
        for spells in batches():
            yield matrix({**spells.fixed, TREATMENT: 0}, spells.lengths.size)

    return standardise(persons(), matrix(shared | time_terms(time), periods), fit.coefficients)
