"""The odds of exposure in a subject's focal window against their reference windows.

Conditional logistic regression takes a subject's windows to be exchangeable. They are not: an era
spans neighbouring windows, and the focal one lies apart from the rest. So the model's variance is
too small, and nothing here but `robust=False` relies on it.
"""

from typing import NamedTuple

import numpy as np

from surveil.stats.estimates import Array, Estimates, Status
from surveil.stats.ratios import simple_ratio, wald


class Classes(NamedTuple):
    """All that the likelihood needs of a subject. `counts` are (pairs, classes) throughout."""

    windows: Array  # with the focal one
    exposed: Array  # with the focal one
    focal: Array  # 1 if it is exposed
    first: Array  # by number of windows: the first class that has so many

    def number(self, windows: Array, exposed: Array, focal: Array) -> Array:
        return np.asarray(self.first[windows] + 2 * (exposed - focal) + focal)

    @property
    def discordant(self) -> Array:
        return np.asarray((self.exposed > 0) & (self.exposed < self.windows))


def classes_of(fewest: int, most: int) -> Classes:
    """Every class of subjects who have from `fewest` to `most` windows."""
    rows = [
        (windows, references + focal, focal)
        for windows in range(fewest, most + 1)
        for references in range(windows)
        for focal in (0, 1)
    ]
    windows, exposed, focal = np.array(rows).T.copy()
    return Classes(windows, exposed, focal, np.searchsorted(windows, np.arange(most + 1)))


def odds_ratio(counts: Array, classes: Classes, robust: bool) -> Estimates:
    """With a Wald p. `robust` takes the sandwich variance wherever that is the larger."""
    from surveil.stats.conditional_logistic_kernels import solve_classes

    pair, kind = np.nonzero(counts)
    subjects = counts[pair, kind].astype(np.int64, copy=False)
    offsets = np.searchsorted(pair, np.arange(len(counts) + 1))
    windows, exposed, focal = (each[kind] for each in classes[:3])
    in_focal = (counts @ classes.focal).astype(np.int64, copy=False)
    ratio, information, *_ = solve_classes(offsets, windows, exposed, subjects, in_focal)
    reasons = {
        Status.NO_EXPOSED_SUBJECTS: counts @ classes.exposed == 0,
        Status.NO_EXPOSED_CASES: in_focal == 0,
        Status.NO_CONTRAST: np.isnan(ratio),
        Status.SEPARATION: (ratio == 0) | np.isinf(ratio),
    }
    status = np.select(list(reasons.values()), list(reasons), Status.OK)
    with np.errstate(divide="ignore", invalid="ignore"):
        odds = exposed * ratio[pair]
        residual = focal - odds / (odds + windows - exposed)
        spread = np.bincount(pair, subjects * residual**2, len(counts))
        se = np.sqrt(np.maximum(information, robust * spread)) / information
        return wald(np.log(ratio), se, status)._replace(score=ratio)


def net_of_trend(cases: Estimates, controls: Estimates) -> Estimates:
    """The interaction with being a case. The model is saturated in that, so it is a ratio."""
    ratio = simple_ratio(cases, controls)
    own, other = cases.status, controls.status
    unexposed = np.isin(other, (Status.NO_EXPOSED_SUBJECTS, Status.NO_EXPOSED_CASES))
    status = np.select(
        [(own == Status.NO_EXPOSED_SUBJECTS) & (own != other), own != Status.OK, unexposed],
        [Status.NO_EXPOSED_CASES, own, Status.NO_EXPOSED_CONTROLS],
        other,
    )
    with np.errstate(divide="ignore", invalid="ignore"):
        return ratio._replace(score=cases.score / controls.score, status=status.astype(np.uint8))


def crossover_p(counts: Array, classes: Classes) -> Array:
    """Two-sided p that the focal window is exposed as often as a reference window.

    Under that hypothesis the two sums of `_evidence` have one mean. Each is a weighted sum of
    Poisson counts, and they are compared as standardised rates are: as gamma
    variables, with one more subject of the greatest weight added to the smaller. With one
    reference window this is McNemar's exact test.
    """
    from scipy.special import betainc

    totals, squares = _evidence(counts, classes)
    order = np.argsort(totals, axis=0)
    (less, more), (less_squares, more_squares) = (
        np.take_along_axis(each, order, axis=0) for each in (totals, squares)
    )
    greatest = 1 - 1 / classes.windows.max()
    less, less_squares = less + greatest, less_squares + greatest**2
    with np.errstate(divide="ignore", invalid="ignore"):
        more_unit, less_unit = more_squares / more, less_squares / less
        tail = betainc(more / more_unit, less / less_unit, less_unit / (less_unit + more_unit))
    return np.asarray(np.minimum(2 * tail, 1))


def time_control_p(cases: Array, controls: Array, classes: Classes) -> Array:
    """Two-sided p that cases and controls lean to the focal window alike.

    The two sums of `_evidence` in the two groups make a two-by-two table, once each sum is counted
    in units that give it a Poisson variance.
    """
    (own, own_squares), (others, other_squares) = (
        _evidence(counts, classes) for counts in (cases, controls)
    )
    with np.errstate(divide="ignore", invalid="ignore"):
        unit = (own_squares + other_squares) / (own + others)
        return _fisher_p(np.concatenate((own / unit, others[::-1] / unit[::-1])))


def _fisher_p(cells: Array) -> Array:
    """Fisher's test by Skovgaard's saddlepoint, which does not need whole numbers.

    `cells` is (4, tables), in order round each table.
    """
    from scipy.special import ndtr

    expected = (cells + np.roll(cells, 1, 0)) * (cells + np.roll(cells, -1, 0)) / cells.sum(axis=0)
    gap = cells[0] - expected[0]
    signs = np.sign(gap) * np.array([[1], [-1], [1], [-1]])
    cells = cells - signs / 2
    logs = np.log(cells / expected)
    root = np.sqrt(2 * (cells * logs).sum(axis=0))
    scale = np.exp(logs.sum(axis=0) / 2) / np.sqrt((1 / expected).sum(axis=0))
    standardised = 2 * np.sinh((signs * logs).sum(axis=0) / 2) * scale
    p = np.minimum(2 * ndtr(-root - np.log(standardised / root) / root), 1)
    # Nearer than this, the correction for continuity leaves nothing, or only rounding error.
    return np.where(np.abs(gap) < 0.51, np.where(expected.min(axis=0) > 0, 1, np.nan), p)


def _evidence(counts: Array, classes: Classes) -> tuple[Array, Array]:
    """Mantel and Haenszel's sums for and against the focal window, and their sums of squares."""
    residual = classes.focal - classes.exposed / classes.windows
    totals, squares = np.zeros((2, 2, len(counts)))
    for kind in np.flatnonzero(classes.discordant):
        side, weight = int(residual[kind] < 0), abs(residual[kind])
        evidence = weight * counts[:, kind]
        totals[side] += evidence
        squares[side] += weight * evidence
    return totals, squares
