"""From the onsets of a few cells to their matched sets."""

import numpy as np

from surveil.designs.day_index import DayIndex
from surveil.designs.matching.draw_kernels import (
    CellPool,
    Rules,
    deal_in_rounds,
    draw_set_by_set,
    mix,
)
from surveil.designs.matching.pool import MatchedSets
from surveil.designs.span_kernels import row_holding
from surveil.designs.time_at_risk import NEVER
from surveil.jit import kernel
from surveil.splits import Array, Cells, Onsets, Spans

AMPLE = 0.5  # a pool is tried set by set when at most this share of the cell would be used


@kernel
def onset_rows(onsets: Onsets, conditions: Array, low: int, high: int) -> Array:
    """(conditions, 3): a position in `conditions`, and its range of onsets among those persons."""
    rows = np.empty((conditions.size, 3), np.int64)
    for at in range(conditions.size):
        first, last = onsets.offsets[conditions[at]], onsets.offsets[conditions[at] + 1]
        rows[at, 0] = at
        rows[at, 1] = _first_from(onsets.person, first, last, low)
        rows[at, 2] = _first_from(onsets.person, first, last, high)
    return rows


@kernel
def find_cases(
    onsets: Onsets, rows: Array, eligible: Spans, cell_of: Array
) -> tuple[Array, Array, Array]:
    """The person and day of each case in those `onset_rows`, and the strata that have any.

    A stratum is a row of: condition, cell, its range of onsets, and its range of cases.
    """
    offsets, _, start, end = eligible
    most = 0
    for at in range(len(rows)):
        most += rows[at, 2] - rows[at, 1]
    person, day = np.empty(most, np.int32), np.empty(most, np.int32)
    strata = np.empty((most, 6), np.int64)
    cases = count = 0
    for at in range(len(rows)):
        row = rows[at, 1]
        while row < rows[at, 2]:
            cell, first_row, first_case = cell_of[onsets.person[row]], row, cases
            while row < rows[at, 2] and cell_of[onsets.person[row]] == cell:
                person[cases], day[cases] = onsets.person[row], onsets.day[row]
                cases += row_holding(offsets, start, end, person[cases], day[cases]) >= 0
                row += 1
            for column, value in enumerate(
                (rows[at, 0], np.int64(cell), first_row, row, first_case, cases)
            ):
                strata[count, column] = value
            count += cases > first_case
    return person[:cases], day[:cases], strata[:count]


@kernel
def draw_controls(
    case_day: Array,
    strata: Array,
    onsets: Onsets,
    cells: Cells,
    seeds: Array,
    pool: DayIndex,
    visits: Spans,
    rules: Rules,
) -> tuple[Array, Array]:
    """`chosen` and `found` for all the cases, as the drawing kernels fill them."""
    chosen = np.empty((case_day.size, 1 + rules.matches), np.int32)
    found = np.empty(case_day.size, np.int32)
    largest = 0
    for cell in strata[:, 1]:
        largest = max(largest, cells.offsets[cell + 1] - cells.offsets[cell])
    bar, level = np.full(largest, NEVER, np.int32), 0
    for at in range(len(strata)):
        condition, cell, first_row, last_row, first, last = strata[at]
        origin, size = cells.offsets[cell], cells.offsets[cell + 1] - cells.offsets[cell]
        sick, onset = onsets.person[first_row:last_row], onsets.day[first_row:last_row]
        state = mix(mix(seeds[condition]) ^ cells.key[cell])
        own = CellPool(pool.base[cell], pool.slots, pool.words)
        day, rows, counts = case_day[first:last], chosen[first:last], found[first:last]
        if rules.risk_set:
            for n in range(sick.size):
                bar[sick[n] - origin] = _free_until(visits, sick[n], onset[n], rules)
            draw_set_by_set(day, own, bar, level, state, rules, rows, counts)
            for n in range(sick.size):
                bar[sick[n] - origin] = NEVER
            continue
        for in_rounds in range(sick.size + day.size * rules.matches > AMPLE * size, 2):
            level -= 1
            for n in range(sick.size):
                bar[sick[n] - origin] = level
            if in_rounds:
                deal_in_rounds(day, own, bar, level, mix(state), rules, rows, counts)
            elif draw_set_by_set(day, own, bar, level, state, rules, rows, counts):
                break
    return chosen, found


@kernel
def lay_out(
    case: Array, case_day: Array, strata: Array, first_persons: Array, chosen: Array, found: Array
) -> tuple[Array, Array, Array, Array]:
    """The first four fields of MatchedSets. The persons are packed into the memory of `chosen`."""
    width, person = chosen.shape[1], chosen.reshape(-1)
    day, is_case = np.empty(person.size, np.int32), np.zeros(person.size, np.bool_)
    offsets = np.zeros(case.size + 1, np.int64)
    place = np.uint64(0)
    for stratum in range(len(strata)):
        origin = first_persons[strata[stratum, 1]]
        for at in range(strata[stratum, 4], strata[stratum, 5]):
            row, today = np.uint64(at * width), case_day[at]
            person[row], is_case[place] = case[at] - origin, True
            for member in range(np.uint64(1 + found[at])):
                person[place], day[place] = origin + person[row + member], today
                place += np.uint64(1)
            offsets[at + 1] = place
    return person[:place], day[:place], is_case[:place], offsets


@kernel
def date_by_visits(sets: MatchedSets, strata: Array, onsets: Onsets, visits: Spans) -> None:
    """Move each control's index date to their nearest visit before any onset of their own."""
    for stratum in range(len(strata)):
        first_row, last_row, first, last = strata[stratum, 2:]
        for at in range(sets.offsets[first], sets.offsets[last]):
            if not sets.is_case[at]:
                person = sets.person[at]
                row = _first_from(onsets.person, first_row, last_row, person)
                onset = (
                    onsets.day[row] if row < last_row and onsets.person[row] == person else NEVER
                )
                sets.day[at] = _nearest(visits, person, sets.day[at], onset)


@kernel
def _free_until(visits: Spans, person: int, onset: int, rules: Rules) -> int:
    """A control dated by a visit needs one that is near the case's date and before their onset."""
    if not visits.offsets.size:
        return onset
    first = visits.offsets[person]
    after = _first_from(visits.start, first, visits.offsets[person + 1], onset)
    return (
        min(onset, visits.start[after - 1] + rules.visits_within + 1) if after > first else -NEVER
    )


@kernel
def _nearest(visits: Spans, person: int, day: int, before: int) -> int:
    """Of two that are as near, the earlier."""
    first, last = visits.offsets[person], visits.offsets[person + 1]
    after = _first_from(visits.start, first, last, day)
    if after == last or visits.start[after] >= before:
        return int(visits.start[after - 1])
    if after > first and day - visits.start[after - 1] <= visits.start[after] - day:
        return int(visits.start[after - 1])
    return int(visits.start[after])


@kernel
def count_onsets(onsets: Onsets, conditions: Array, spans: Spans) -> Array:
    """How many of each condition's onsets fall in `spans`."""
    offsets, _, start, end = spans
    counts = np.zeros(conditions.size, np.int64)
    for at in range(conditions.size):
        for row in range(onsets.offsets[conditions[at]], onsets.offsets[conditions[at] + 1]):
            counts[at] += row_holding(offsets, start, end, onsets.person[row], onsets.day[row]) >= 0
    return counts


@kernel
def tally_sets(sets: MatchedSets, matches: int, tally: Array) -> None:
    """Add to (4, conditions): cases, controls, cases with any control, and cases with all."""
    for stratum in range(sets.condition.size):
        first, last = sets.strata[stratum], sets.strata[stratum + 1]
        some = full = 0
        for at in range(first, last):
            controls = sets.offsets[at + 1] - sets.offsets[at] - 1
            some, full = some + (controls > 0), full + (controls == matches)
        condition = sets.condition[stratum]
        tally[0, condition] += last - first
        tally[1, condition] += sets.offsets[last] - sets.offsets[first] - (last - first)
        tally[2, condition] += some
        tally[3, condition] += full


@kernel
def _first_from(ascending: Array, low: int, high: int, value: int) -> int:
    while low < high:
        middle = (low + high) >> 1
        low, high = (middle + 1, high) if ascending[middle] < value else (low, middle)
    return low
