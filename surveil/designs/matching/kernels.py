"""Drawing controls, by rejection from the index date's bucket of the cell's pool.

Within a cell, persons are numbered from 0, and `chosen` is int32 (cases, matches).
"""

from typing import NamedTuple

import numpy as np

from surveil.designs.day_index import DAY_BITS, IN_BUCKET, LABEL_SHIFT
from surveil.designs.day_index_kernels import covers
from surveil.designs.matching.pool import MatchedSets, Pool
from surveil.designs.span_kernels import row_holding
from surveil.designs.time_at_risk import NEVER
from surveil.jit import kernel
from surveil.splits import Array, Cells, Onsets, Spans

GOLDEN = 0x9E3779B97F4A7C15
BEGIN, SIZE, MISSES = range(3)  # what is known of each bucket while dealing
SWEEP_COST = 8  # a miss takes as long as sweeping this many words
COVERS_NOTHING = 1 << DAY_BITS  # a word that ends before it begins


class Rules(NamedTuple):
    matches: int
    offers: int  # at random, for one control, before the whole bucket is searched
    risk_set: bool
    visits_within: int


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
def draw_sets(
    onsets: Onsets,
    rows: Array,
    seeds: Array,
    cell_of: Array,
    cells: Cells,
    low_cell: int,
    high_cell: int,
    pool: Pool,
    room: Array,
    rules: Rules,
) -> tuple[Array, Array, Array, Array, Array, Array]:
    """The fields of MatchedSets, for some `onset_rows` of a range of cells."""
    most = 0
    for at in range(len(rows)):
        most += rows[at, 2] - rows[at, 1]
    person = np.empty(most * (1 + rules.matches), np.int32)
    day, is_case = np.empty_like(person), np.zeros(person.size, np.bool_)
    offsets, strata = np.zeros(most + 1, np.int64), np.zeros(most + 1, np.int64)
    condition = np.empty(most, np.int32)
    case, case_day, found = (
        np.empty_like(condition),
        np.empty_like(condition),
        np.empty_like(condition),
    )
    chosen = np.empty((most, rules.matches), np.int32)
    lowest = cells.offsets[low_cell]
    used_by = np.zeros(cells.offsets[high_cell] - lowest, np.int32)
    free_until = np.full(used_by.size, NEVER, np.int32)
    base, first_slot, slots, words = pool.controls
    skipped = slots[first_slot[low_cell]]
    sets = stratum = subjects = 0
    for at in range(len(rows)):
        first = rows[at, 1]
        while first < rows[at, 2]:
            cell = cell_of[onsets.person[first]]
            origin = cells.offsets[cell]
            last = _first_from(onsets.person, first, rows[at, 2], cells.offsets[cell + 1])
            sick, onset = onsets.person[first:last], onsets.day[first:last]
            first = last
            cases = _find_cases(sick, onset, pool.eligible, case, case_day)
            if not cases:
                continue
            seed = _mix(_mix(seeds[rows[at, 0]]) ^ cells.key[cell])
            used, free = used_by[origin - lowest :], free_until[origin - lowest :]
            if rules.risk_set:
                for n in range(sick.size):
                    free[sick[n] - origin] = _free_until(pool.visits, sick[n], onset[n], rules)
                _draw_risk_sets(
                    case_day[:cases],
                    base[cell],
                    slots,
                    words,
                    free,
                    used,
                    sets,
                    seed,
                    rules,
                    chosen,
                    found,
                )
            else:
                for n in range(sick.size):
                    used[sick[n] - origin] = stratum + 1
                _deal(
                    case_day[:cases],
                    slots,
                    base[cell],
                    skipped,
                    room,
                    used,
                    stratum + 1,
                    seed,
                    rules,
                    chosen,
                    found,
                )
            begin = subjects
            for n in range(cases):
                person[subjects], day[subjects], is_case[subjects] = case[n], case_day[n], True
                for match in range(np.uint64(found[n])):
                    place = np.uint64(subjects + 1) + match
                    person[place], day[place] = origin + chosen[n, match], case_day[n]
                subjects += 1 + found[n]
                offsets[sets + n + 1] = subjects
            if pool.visits.offsets.size:
                for n in range(begin, subjects):
                    if not is_case[n]:
                        day[n] = _nearest(pool.visits, person[n], day[n], free[person[n] - origin])
            if rules.risk_set:
                for n in range(sick.size):
                    free[sick[n] - origin] = NEVER
            sets += cases
            condition[stratum], strata[stratum + 1] = rows[at, 0], sets
            stratum += 1
    return (
        person[:subjects],
        day[:subjects],
        is_case[:subjects],
        offsets[: sets + 1],
        strata[: stratum + 1],
        condition[:stratum],
    )


@kernel
def _find_cases(sick: Array, onset: Array, eligible: Spans, case: Array, day: Array) -> int:
    offsets, _, start, end = eligible
    cases = 0
    for at in range(sick.size):
        case[cases], day[cases] = sick[at], onset[at]
        cases += row_holding(offsets, start, end, sick[at], onset[at]) >= 0
    return cases


@kernel
def _deal(
    day: Array,
    slots: Array,
    base: int,
    skipped: int,
    words: Array,
    used: Array,
    stamp: int,
    state: np.uint64,
    rules: Rules,
    chosen: Array,
    found: Array,
) -> None:
    """Controls who serve once: `used[person] == stamp` rules a person out.

    Dealt one round at a time, so that early cases cannot drain a short pool. The first half of
    `words` is the pool's, from `skipped` on. A bucket that misses too often is swept: its unused words go to
    the second half, and are drawn from there.
    """
    earliest, latest = day.min() >> DAY_BITS, day.max() >> DAY_BITS
    buckets = np.zeros((latest - earliest + 1, 3), np.int64)
    for bucket in range(len(buckets)):
        slot = base + earliest + bucket
        buckets[bucket, BEGIN] = slots[slot] - skipped
        buckets[bucket, SIZE] = slots[slot + 1] - slots[slot]
    order = np.empty(day.size, np.uint32)
    waiting, offered = np.empty_like(order), np.empty(day.size, np.int64)
    for case in range(day.size):
        state, other = _below(state, case + 1)
        order[case] = order[other]
        order[other] = case
        found[case] = rules.matches
    hopeful = day.size
    for match in range(np.uint64(rules.matches)):
        left = 0
        for at in range(hopeful):
            order[left] = waiting[left] = order[at]
            left += found[order[at]] == rules.matches
        hopeful, offers = left, 0
        while left:
            # Two branch-free loops, so that the processor can fetch many words at once.
            for at in range(left):
                bucket = np.uint64((day[waiting[at]] >> DAY_BITS) - earliest)
                state, pick = _below(state, buckets[bucket, SIZE])
                word = words[np.uint64(buckets[bucket, BEGIN] + pick)]
                offered[at] = word if buckets[bucket, SIZE] else COVERS_NOTHING
            missed = np.uint64(0)
            for at in range(left):
                case, person = waiting[at], np.uint64(offered[at] >> LABEL_SHIFT)
                taken = covers(offered[at], day[case] & IN_BUCKET) & (used[person] != stamp)
                used[person] += (stamp - used[person]) * taken
                chosen[case, match], waiting[missed] = person, case
                missed += np.uint64(not taken)
            left, offers = np.int64(missed), offers + 1
            if offers < 3:
                continue
            still, left = left, 0
            for at in range(still):
                case = waiting[at]
                bucket = np.uint64((day[case] >> DAY_BITS) - earliest)
                buckets[bucket, MISSES] += 1
                if (
                    offers < rules.offers
                    and buckets[bucket, MISSES] * SWEEP_COST < buckets[bucket, SIZE]
                ):
                    waiting[left] = case
                    left += 1
                    continue
                state, control = _sweep(
                    words, buckets[bucket], used, stamp, day[case] & IN_BUCKET, state
                )
                if control < 0:
                    found[case] = match
                else:
                    chosen[case, match], used[control] = control, stamp


@kernel
def _sweep(
    words: Array, bucket: Array, used: Array, stamp: int, day: int, state: np.uint64
) -> tuple[np.uint64, int]:
    """Drop a bucket's used words, and draw a person from all that cover the day, or give -1."""
    half = words.size // 2
    begin = bucket[BEGIN] % half + half
    end, able = np.uint64(begin), 0
    for at in range(np.uint64(bucket[BEGIN]), np.uint64(bucket[BEGIN] + bucket[SIZE])):
        words[end] = word = np.int64(words[at])
        end += np.uint64(used[np.uint64(word >> LABEL_SHIFT)] != stamp)
    bucket[BEGIN], bucket[SIZE], bucket[MISSES] = begin, np.int64(end) - begin, 0
    for at in range(np.uint64(begin), end):
        able += covers(np.int64(words[at]), day)
    state, pick = _below(state, able)
    for at in range(np.uint64(begin), end if able else np.uint64(0)):
        pick -= covers(np.int64(words[at]), day)
        if pick < 0:
            return state, np.int64(words[at]) >> LABEL_SHIFT
    return state, -1


@kernel
def _draw_risk_sets(
    day: Array,
    base: int,
    slots: Array,
    words: Array,
    free_until: Array,
    used: Array,
    stamp: int,
    state: np.uint64,
    rules: Rules,
    chosen: Array,
    found: Array,
) -> None:
    """Controls who may serve in several sets, before their `free_until`. Each set has a stamp."""
    for case in range(day.size):
        stamp += 1
        slot = base + (day[case] >> DAY_BITS)
        begin, size = slots[slot], slots[slot + 1] - slots[slot]
        count = misses = 0
        while count < rules.matches and misses < min(rules.offers, size):
            state, pick = _below(state, size)
            word = np.int64(words[np.uint64(begin + pick)])
            person = np.uint64(word >> LABEL_SHIFT)
            taken = covers(word, day[case] & IN_BUCKET) & (day[case] < free_until[person])
            taken &= used[person] != stamp
            used[person] += (stamp - used[person]) * taken
            chosen[case, count] = person
            count += taken
            misses = (misses + 1) * (not taken)
        have, able = count, 0
        for at in range(begin, begin + size * (count < rules.matches)):  # a reservoir sample
            word = np.int64(words[at])
            person = np.uint64(word >> LABEL_SHIFT)
            free = day[case] < free_until[person] and used[person] != stamp
            if free and covers(word, day[case] & IN_BUCKET):
                able += 1
                state, pick = _below(state, able)
                place = count if count < rules.matches else have + pick
                if place < rules.matches:
                    chosen[case, place] = person
                count = min(count + 1, rules.matches)
        found[case] = count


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


@kernel
def _mix(state: np.uint64) -> np.uint64:
    """The output function of SplitMix64."""
    state = (state ^ state >> np.uint64(30)) * np.uint64(0xBF58476D1CE4E5B9)
    state = (state ^ state >> np.uint64(27)) * np.uint64(0x94D049BB133111EB)
    return state ^ state >> np.uint64(31)


@kernel
def _below(state: np.uint64, limit: int) -> tuple[np.uint64, int]:
    """The next state, and a uniform whole number from 0 to `limit` - 1."""
    state += np.uint64(GOLDEN)
    return state, np.int64((_mix(state) >> np.uint64(32)) * np.uint64(limit) >> np.uint64(32))
