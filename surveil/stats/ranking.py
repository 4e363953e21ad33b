"""How well scores put true effects above the rest."""

import numpy as np

from surveil.stats.estimates import Array


def auc(score: Array, positive: Array) -> float | None:
    """The chance that a positive outscores a negative, with ties as half."""
    positives, negatives = _by_falling_score(score, positive)
    if not positives.any() or not negatives.any():
        return None
    above = np.cumsum(positives) - positives / 2
    return float(above @ negatives / (positives.sum() * negatives.sum()))


def average_precision(score: Array, positive: Array) -> float | None:
    """For each positive, the share of positives among those scoring as high; then the mean."""
    positives, negatives = _by_falling_score(score, positive)
    if not positives.any() or not negatives.any():
        return None
    precision = np.cumsum(positives) / np.cumsum(positives + negatives)
    return float(precision @ positives / positives.sum())


def _by_falling_score(score: Array, positive: Array) -> tuple[Array, Array]:
    _, rank = np.unique(-score, return_inverse=True)
    return np.bincount(rank, positive), np.bincount(rank, ~positive)
