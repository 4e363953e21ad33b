"""Cubic B-spline bases. Each lacks its first column, since strata absorb the intercept."""

import numpy as np

from surveil.stats.estimates import Array


def quantile_knots(values: Array, count: int) -> Array:
    """At evenly spaced quantiles from 1% to 99%; fewer where those coincide."""
    return np.unique(np.quantile(values, np.linspace(0.01, 0.99, count)))


def cubic_basis(x: Array, knots: Array) -> Array:
    """(x, knots + 1), flat beyond the outer knots."""
    if knots.size < 2:
        return np.zeros((x.size, 0))
    basis = _b_splines(np.clip(x, knots[0], knots[-1]), np.pad(knots, 3, mode="edge"))
    return np.ascontiguousarray(basis[:, 1:])


def cyclic_basis(phase: Array, knots: int) -> Array:
    """(phase, knots - 2), for phases from 0 to 1. The first and the last knot are one point."""
    pieces = knots - 1
    open_basis = _b_splines(phase * pieces, np.arange(-3.0, pieces + 4))
    wrap = np.arange(pieces + 3)[:, None] % pieces == np.arange(1, pieces)
    return np.asarray(open_basis @ wrap)


def _b_splines(x: Array, knots: Array) -> Array:
    from scipy.interpolate import BSpline

    return np.asarray(BSpline.design_matrix(x.astype(float), knots, 3).toarray())
