"""One step for each of many small models. Each gives back the models that are not yet done."""

import numpy as np

from surveil.jit import kernel
from surveil.stats.estimates import Array
from surveil.stats.profile_likelihood import RIDGE, Fit, Surface

LONGEST_STEP = 4.0


@kernel
def climb(fit: Fit, step: Array, models: Array, surface: Surface) -> Array:
    """`step` (all models, terms) holds the last step taken, in case it must be halved."""
    at, terms = fit.coefficients, step.shape[1]
    newton = _newton(at, fit.free, models, surface)
    left, count = np.empty_like(models), 0
    for row in range(models.size):
        model = models[row]
        size = 1 + abs(surface.value[row])
        if np.isfinite(size) and surface.value[row] >= fit.value[model] - 1e-11 * size:
            gain = longest = 0.0
            for j in range(terms):
                gain += newton[row, j] * surface.gradient[row, j]
                longest = max(longest, abs(newton[row, j]))
            fit.value[model] = surface.value[row]
            fit.converged[model] = abs(gain) < min(1e-16 * size, 1e-11) + 1e-15
            for j in range(terms):
                step[model, j] = newton[row, j] / max(longest / LONGEST_STEP, 1.0)
                at[model, j] += step[model, j]
                fit.gradient[model, j] = surface.gradient[row, j]
                for k in range(terms):
                    fit.covariance[model, j, k] = surface.information[row, j, k]
        else:
            for j in range(terms):
                step[model, j] /= 2
                at[model, j] -= step[model, j]
        left[count] = model
        count += not fit.converged[model]
    return left[:count]


@kernel
def approach(
    at: Array,
    free: Array,
    limit: Array,
    models: Array,
    surface: Surface,
    target: Array,
    term: int,
    side: int,
    longest_step: float,
) -> Array:
    terms, covariance = at.shape[1], surface.information
    step = _newton(at, free, models, surface)
    left, count = np.empty_like(models), 0
    for row in range(models.size):
        model = models[row]
        height = surface.value[row] - target[model]
        for j in range(terms):
            height += step[row, j] * surface.gradient[row, j] / 2
        reach = side * np.sqrt(max(2 * height, 0.0) / covariance[row, term, term])
        longest = moved = 0.0  # moved is the square of the step, in standard errors
        for j in range(terms):
            if free[model, j]:
                step[row, j] += reach * covariance[row, term, j]
                longest = max(longest, abs(step[row, j]))
                moved += step[row, j] * (surface.gradient[row, j] + reach * (j == term))
        for j in range(terms):
            at[model, j] += step[row, j] / max(longest / longest_step, 1.0)
        if abs(moved) < 1e-6 and abs(step[row, term]) < 1e-3 and height > 0:
            limit[model] = at[model, term]
        elif np.isfinite(height):
            left[count] = model
            count += 1
    return left[:count]


@kernel
def _newton(at: Array, free: Array, models: Array, surface: Surface) -> Array:
    """Adds the ridge to `surface`, and inverts its information in place over the free terms."""
    terms, matrix = at.shape[1], surface.information
    step = np.zeros((models.size, terms))
    for row in range(models.size):
        model = models[row]
        for j in range(terms):
            ridge = RIDGE * free[model, j]
            surface.value[row] -= ridge * at[model, j] ** 2 / 2
            surface.gradient[row, j] -= ridge * at[model, j]
            matrix[row, j, j] += ridge
        for pivot in range(terms):
            if not free[model, pivot]:
                continue
            scale = 1 / max(matrix[row, pivot, pivot], RIDGE)
            matrix[row, pivot, pivot] = 1.0
            for k in range(terms):
                matrix[row, pivot, k] *= scale
            for j in range(terms):
                if j != pivot:
                    factor, matrix[row, j, pivot] = matrix[row, j, pivot], 0.0
                    for k in range(terms):
                        matrix[row, j, k] -= factor * matrix[row, pivot, k]
        for j in range(terms):
            for k in range(terms):
                if free[model, j] and free[model, k]:
                    step[row, j] += matrix[row, j, k] * surface.gradient[row, k]
    return step
