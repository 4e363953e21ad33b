"""Ratios of two estimates, with Wald intervals."""

import numpy as np

from surveil.stats.estimates import Array, Estimates, Status, with_wald_interval


def finite(ratio: Array) -> Array:
    """NaN in place of infinity, since results hold a number or nothing."""
    return np.where(np.isfinite(ratio), ratio, np.nan)


def wald(log_score: Array, se: Array, status: Array) -> Estimates:
    """Without an estimate there is no number at all, as the ratio of 0 to 0 could be anything."""
    from scipy.special import ndtr

    log_score = np.where(status == Status.OK, log_score, np.nan)
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        return with_wald_interval(np.exp(log_score), se, 2 * ndtr(-abs(log_score / se)), status)


def simple_ratio(drug: Estimates, comparator: Estimates) -> Estimates:
    """The ratio of two estimates that are taken to be independent."""
    lacking = np.where(comparator.status == Status.OK, Status.OK, Status.NO_COMPARATOR_ESTIMATE)
    status = np.where(drug.status == Status.OK, lacking, drug.status)
    with np.errstate(divide="ignore", invalid="ignore"):
        log_score = np.log(drug.score) - np.log(comparator.score)
    return wald(log_score, np.hypot(drug.se_log_score, comparator.se_log_score), status)


def contrast(coefficients: Array, covariance: Array, weights: Array, status: Array) -> Estimates:
    """exp(weights . coefficients), such as one term over another with weights of 1 and -1.

    The shapes are (fits, terms), (fits, terms, terms), (terms) and (fits). A term of weight 0 may
    be NaN.
    """
    used = np.flatnonzero(weights)
    weights, covariance = weights[used], covariance[:, used][:, :, used]
    with np.errstate(invalid="ignore"):
        se = np.sqrt((covariance * np.outer(weights, weights)).sum(axis=(1, 2)))
        return wald((coefficients[:, used] * weights).sum(axis=1), se, status)
