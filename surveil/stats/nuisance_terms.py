"""Dealing with the terms of a conditional Poisson model that are not of interest in themselves."""

from dataclasses import replace

import numpy as np

from surveil.stats.conditional_poisson import IntervalModel
from surveil.stats.estimates import Array
from surveil.stats.profile_likelihood import MOST_STEPS, RIDGE, Likelihood, Surface

ONE = np.zeros(1, np.int64)
FOLDS = 10
VARIANCES = np.logspace(-4, 1, 11)


def with_expansion(exposed: IntervalModel, whole: Surface, centre: Array) -> Likelihood:
    """The exposed strata exactly, and the others by their quadratic round `centre`.

    `whole` is that of all strata at `centre`, in the model without the windows. Strata without
    exposure say nothing about the windows, and they are nearly all the work.
    """
    windows = exposed.size - centre.size
    own = exposed.likelihood(ONE, np.append(np.zeros(windows), centre)[None])
    gradient = whole.gradient[0] - own.gradient[0, windows:]
    information = whole.information[0] - own.information[0, windows:, windows:]

    def likelihood(models: Array, coefficients: Array) -> Surface:
        surface, shift = (
            exposed.likelihood(models, coefficients),
            coefficients[0, windows:] - centre,
        )
        bend = information @ shift
        surface.value[0] += shift @ (gradient - bend / 2)
        surface.gradient[0, windows:] += gradient - bend
        surface.information[0, windows:, windows:] += information
        return surface

    return likelihood


def laplace_mode(
    model: IntervalModel, start: Array, shrunk: Array, variance: float
) -> Array | None:
    """The posterior mode with a Laplace prior on the `shrunk` terms, by proximal Newton steps."""
    penalty, step, best = np.sqrt(2 / variance), np.zeros(start.size), -np.inf
    at = start.copy()
    for _ in range(MOST_STEPS):
        surface = model.likelihood(ONE, at[None])
        value = surface.value[0] - penalty * np.abs(at[shrunk]).sum() - RIDGE * at @ at / 2
        if not (np.isfinite(value) and value >= best - 1e-11 * (1 + abs(value))):
            step /= 2
            at -= step
            continue
        best, step = value, _proximal_step(surface, at, shrunk, penalty)
        if step @ surface.information[0] @ step < 1e-7:
            return np.asarray(at + step)
        step /= max(np.abs(step).max() / 4, 1)
        at += step
    return None


def with_selection(
    model: IntervalModel, mode: Array, shrunk: Array, variance: float
) -> tuple[Likelihood, Array]:
    """The posterior over the terms that are not 0 at its mode, and which those are.

    Each keeps the slope that the prior has there, which makes the whole smooth.
    """
    kept = np.flatnonzero(~shrunk | (mode != 0))
    slope = (np.sqrt(2 / variance) * np.sign(mode) * shrunk)[kept]

    def likelihood(models: Array, coefficients: Array) -> Surface:
        every = np.zeros((1, mode.size))
        every[:, kept] = coefficients
        value, gradient, information = model.likelihood(models, every)
        return Surface(
            value - coefficients @ slope,
            gradient[0, kept][None] - slope,
            information[0][np.ix_(kept, kept)][None],
        )

    return likelihood, kept


def cross_validate(model: IntervalModel, shrunk: Array, fold: Array) -> float:
    """The prior variance that best predicts held-out strata. `fold` is each stratum's."""
    interval_fold = np.repeat(fold, np.diff(model.intervals.offsets))
    modes = {each: np.zeros(model.size) for each in np.unique(fold)}
    scores: list[float] = []
    for variance in VARIANCES:
        scores.append(0.0)
        for each, start in modes.items():
            mode = laplace_mode(_only(model, interval_fold != each), start, shrunk, variance)
            modes[each] = start if mode is None else mode
            held_out = _only(model, interval_fold == each)
            scores[-1] += held_out.likelihood(ONE, modes[each][None]).value[0]
        if scores[-1] < max(scores) - 2:
            break
    # Of variances that predict alike, the smallest.
    return float(VARIANCES[np.argmax(np.array(scores) > max(scores) - 1e-4)])


def _only(model: IntervalModel, intervals: Array) -> IntervalModel:
    """A stratum without events adds nothing to the likelihood."""
    return replace(
        model, intervals=model.intervals._replace(events=model.intervals.events * intervals)
    )


def _proximal_step(surface: Surface, at: Array, shrunk: Array, penalty: float) -> Array:
    """The free terms are solved out first, as splines would slow coordinate descent to a crawl."""
    from surveil.stats.conditional_poisson_kernels import descend

    free = ~shrunk
    gradient, information = surface.gradient[0] - RIDGE * at, surface.information[0]
    across = information[np.ix_(free, shrunk)]
    among_free = information[np.ix_(free, free)] + RIDGE * np.eye(len(across))
    solved = np.linalg.solve(among_free, np.column_stack((gradient[free], across)))
    net = information[np.ix_(shrunk, shrunk)] - across.T @ solved[:, 1:]
    step = np.zeros(at.size)
    top = descend(net, gradient[shrunk] - across.T @ solved[:, 0], at[shrunk], penalty)
    step[shrunk] = top - at[shrunk]
    step[free] = solved[:, 0] - solved[:, 1:] @ step[shrunk]
    return step
