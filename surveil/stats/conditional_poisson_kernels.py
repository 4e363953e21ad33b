"""The conditional Poisson log-likelihood with its first two derivatives."""

import numpy as np

from surveil.jit import kernel, vector_kernel
from surveil.stats.conditional_poisson import Intervals, Shares
from surveil.stats.estimates import Array

RUN = 1024  # rows taken at a time, to stay in the cache


@vector_kernel
def sum_shares(data: Shares, models: Array, coefficients: Array) -> tuple[Array, Array, Array]:
    windows, shares = coefficients.shape[1], data.shares
    value, gradient = np.zeros(models.size), np.zeros((models.size, windows))
    information = np.zeros((models.size, windows, windows))
    ratio, total = np.empty(windows), np.empty(RUN)
    for at in range(models.size):
        model, largest = models[at], 0.1
        for j in range(windows):
            largest = max(largest, min(abs(coefficients[at, j]), 60.0))
            ratio[j] = np.exp(coefficients[at, j])
            value[at] += coefficients[at, j] * data.exposed_events[model, j]
            gradient[at, j] = data.exposed_events[model, j]
        # Logarithms are the dearest step, so one serves as many factors as cannot overflow.
        factors = max(int(600 / largest), 1)
        for run in range(data.first[model], data.after[model], RUN):
            # Unsigned indexes spare numba its check for negative ones, which stops vectorising.
            first, rows = np.uint64(run), np.uint64(min(RUN, data.after[model] - run))
            for row in range(rows):
                total[row] = shares[0, first + row]
            for j in range(1, windows):
                for row in range(rows):
                    total[row] += shares[j, first + row]
            for row in range(rows):
                # Shares that add up to 1 must leave nothing, since the ratios may be tiny too.
                unexposed = 1 - total[row] if total[row] < 1 - 1e-12 else 0.0
                total[row] = unexposed + ratio[0] * shares[0, first + row]
            for j in range(1, windows):
                for row in range(rows):
                    total[row] += ratio[j] * shares[j, first + row]
            for part in range(0, int(rows), factors):
                product = 1.0
                for row in range(np.uint64(part), np.uint64(min(part + factors, int(rows)))):
                    product *= total[row]
                value[at] -= np.log(product)
            for row in range(rows):
                total[row] = 1 / total[row]
            for j in range(windows):
                for k in range(j + 1):
                    mean = both = 0.0
                    for row in range(rows):
                        chance = shares[j, first + row] * total[row]
                        mean += chance
                        both += chance * shares[k, first + row] * total[row]
                    information[at, j, k] -= ratio[j] * ratio[k] * both
                    information[at, k, j] = information[at, j, k]
                gradient[at, j] -= ratio[j] * mean
                information[at, j, j] += ratio[j] * mean
    return value, gradient, information


@kernel
def sum_intervals(
    rows: Intervals,
    stratum_events: Array,
    ages: Array,
    months: Array,
    term_rate: Array,
    age_rate: Array,
    month_rate: Array,
) -> tuple[float, Array, Array]:
    """Gives -sum(events * log(stratum's rate)), each term's expected sum, and the information.

    Products of age and month terms are summed by age and by month first, so that an interval
    costs one step for each such term, not one for each pair of them.
    """
    age, age_terms, month_terms = term_rate.size, ages.shape[1], months.shape[1]
    month, size = age + age_terms, age + age_terms + month_terms
    value, expected, information = 0.0, np.zeros(size), np.zeros((size, size))
    by_age, by_month = np.zeros(age_rate.size), np.zeros(month_rate.size)
    months_by_age = np.zeros((age_rate.size, month_terms))
    mean, seen, touched = np.zeros(size), np.full(size, -1), np.arange(size - 1, -1, -1)
    for stratum in range(stratum_events.size):
        events, total, count = stratum_events[stratum], 0.0, size - age
        if events == 0:
            continue
        for row in range(rows.offsets[stratum], rows.offsets[stratum + 1]):
            rate = rows.weight[row] * age_rate[rows.age[row]] * month_rate[rows.month[row]]
            for on in range(rows.term_offsets[row], rows.term_offsets[row + 1]):
                rate *= term_rate[rows.terms[on]]
            total += rate
        value -= events * np.log(total)
        scale = events / total
        for row in range(rows.offsets[stratum], rows.offsets[stratum + 1]):
            a, m = np.uint64(rows.age[row]), np.uint64(rows.month[row])
            first, last = rows.term_offsets[row], rows.term_offsets[row + 1]
            share = scale * rows.weight[row] * age_rate[a] * month_rate[m]
            for on in range(first, last):
                share *= term_rate[rows.terms[on]]
            by_age[a] += share
            by_month[m] += share
            for k in range(age_terms):
                mean[np.uint64(age + k)] += share * ages[a, k]
            for k in range(month_terms):
                mean[np.uint64(month + k)] += share * months[m, k]
                months_by_age[a, k] += share * months[m, k]
            for on in range(first, last):
                term = rows.terms[on]
                if seen[term] != stratum:
                    seen[term], touched[count] = stratum, term
                    count += 1
                mean[term] += share
                for other in range(first, last):
                    information[term, rows.terms[other]] += share
                for k in range(age_terms):
                    information[term, age + k] += share * ages[a, k]
                for k in range(month_terms):
                    information[term, month + k] += share * months[m, k]
        for j in range(count):
            each = mean[touched[j]] / events
            for k in range(count):
                information[touched[j], touched[k]] -= each * mean[touched[k]]
        for j in range(count):
            expected[touched[j]] += mean[touched[j]]
            mean[touched[j]] = 0.0
    for at in range(by_age.size):
        for j in range(age_terms):
            if ages[at, j] != 0:
                for k in range(age_terms):
                    information[age + j, age + k] += by_age[at] * ages[at, j] * ages[at, k]
                for k in range(month_terms):
                    information[age + j, month + k] += ages[at, j] * months_by_age[at, k]
    for at in range(by_month.size):
        for j in range(month_terms):
            for k in range(month_terms):
                information[month + j, month + k] += by_month[at] * months[at, j] * months[at, k]
    for j in range(size):
        for k in range(j):
            information[j, k] = information[k, j]
    return value, expected, information


@kernel
def descend(information: Array, gradient: Array, start: Array, penalty: float) -> Array:
    """The top of a quadratic round `start`, less `penalty` times the sum of absolute values."""
    at, slope = start.copy(), gradient.copy()
    for _ in range(2000):
        gain = 0.0
        for j in range(at.size):
            curvature = max(information[j, j], 1e-9)
            pull = slope[j] + curvature * at[j]
            step = np.sign(pull) * max(abs(pull) - penalty, 0.0) / curvature - at[j]
            if step != 0:
                at[j] += step
                gain = max(gain, curvature * step**2)
                for k in range(at.size):
                    slope[k] -= information[j, k] * step
        if gain < 1e-14:
            break
    return at
