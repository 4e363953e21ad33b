"""Drawing one stratum's controls, by rejection from each index date's bucket of the cell's pool.

Persons are numbered within the cell. `day` and `found` are (cases), and `chosen` is (cases,
1 + matches), with the controls from its second column on. A person is free while `level` is
below their `bar`, so that lowering the level frees everybody without touching them.
"""

from typing import NamedTuple

import numpy as np

from surveil.designs.day_index import DAY_BITS, IN_BUCKET, LABEL_SHIFT
from surveil.designs.day_index_kernels import covers
from surveil.jit import inline, kernel
from surveil.splits import Array

GOLDEN = 0x9E3779B97F4A7C15
BEGIN, SIZE, MISSES = range(3)  # what is known of each bucket while dealing
SWEEP_COST = 20  # a miss takes as long as sweeping this many words
OFFERS_BEFORE_COUNTING = 3


class Rules(NamedTuple):
    matches: int
    offers: int  # at random, for one control, before the whole bucket is searched
    risk_set: bool
    visits_within: int


class CellPool(NamedTuple):
    """A cell's part of a DayIndex. The second half of `words` is room for swept buckets."""

    base: int
    slots: Array
    words: Array


@kernel
def draw_set_by_set(
    day: Array,
    pool: CellPool,
    bar: Array,
    level: int,
    state: np.uint64,
    rules: Rules,
    chosen: Array,
    found: Array,
) -> bool:
    """Under risk-set sampling the level is the day, and a control is free again after their set.

    Otherwise this gives up, with False, at the first sign that the pool may be short.
    """
    base, slots, words = pool
    before = np.empty(rules.matches, bar.dtype)
    for case in range(day.size):
        slot, today = base + (day[case] >> DAY_BITS), day[case] & IN_BUCKET
        begin, size = slots[slot], slots[slot + 1] - slots[slot]
        level = day[case] if rules.risk_set else level
        count, patience = np.uint64(0), min(rules.offers, size)
        offers = patience
        while offers and count < np.uint64(rules.matches):
            state, pick = below(state, size)
            word = np.int64(words[np.uint64(begin + pick)])
            person = np.uint64(word >> LABEL_SHIFT)
            offers -= 1
            if covers(word, today) & (level < bar[person]):
                before[count], bar[person] = bar[person], level
                count, offers = count + np.uint64(1), patience
                chosen[case, count] = person
        found[case] = count
        if found[case] < rules.matches:
            if not rules.risk_set:
                return False
            state, found[case] = _search(
                words[begin : begin + size], today, bar, level, state, chosen[case, 1:], found[case]
            )
        for at in range(np.int64(count) * rules.risk_set):
            bar[chosen[case, at + 1]] = before[at]
    return True


@kernel
def _search(
    words: Array, day: int, bar: Array, level: int, state: np.uint64, chosen: Array, have: int
) -> tuple[np.uint64, int]:
    """Fill the rest of `chosen` with a reservoir sample of all who are free."""
    able = 0
    for at in range(words.size):
        person = np.int64(words[at]) >> LABEL_SHIFT
        if covers(np.int64(words[at]), day) and level < bar[person]:
            state, pick = below(state, able + 1)
            place = have + (able if have + able < chosen.size else pick)
            if place < chosen.size:
                chosen[place] = person
            able += 1
    return state, min(have + able, chosen.size)


@kernel
def deal_in_rounds(
    day: Array,
    pool: CellPool,
    bar: Array,
    level: int,
    state: np.uint64,
    rules: Rules,
    chosen: Array,
    found: Array,
) -> None:
    """One control to each case in turn, so that early cases cannot drain a short pool."""
    earliest = latest = day[0] >> DAY_BITS
    for case in range(day.size):
        earliest, latest = min(earliest, day[case] >> DAY_BITS), max(latest, day[case] >> DAY_BITS)
    buckets = np.zeros((latest - earliest + 1, 4), np.int64)
    for at in range(len(buckets)):
        slot = pool.base + earliest + at
        buckets[at, BEGIN] = pool.slots[slot]
        buckets[at, SIZE] = pool.slots[slot + 1] - pool.slots[slot]
    # A ticket is a case, above its day as counted from the earliest bucket.
    order = np.zeros(day.size, np.int64)
    waiting, offered = np.zeros(day.size, np.int64), np.zeros(day.size, np.int64)
    for case in range(day.size):
        state, other = below(state, case + 1)
        order[case] = order[other]
        order[other] = case << 32 | day[case] - (earliest << DAY_BITS)
        found[case] = rules.matches
    hopeful, words = day.size, pool.words
    for match in range(rules.matches):
        left = offers = 0
        for at in range(hopeful):
            order[left] = waiting[left] = order[at]
            left += found[order[at] >> 32] == rules.matches
        hopeful = left
        while left:
            state = _offer(waiting[:left], buckets, words, state, offered)
            left = _accept(waiting[:left], offered, bar, level, chosen[:, match + 1])
            offers += 1
            if offers < OFFERS_BEFORE_COUNTING:
                continue
            still, left = left, 0
            for at in range(still):
                ticket = waiting[at]
                bucket = np.uint32(np.int32(ticket) >> DAY_BITS)
                buckets[bucket, MISSES] += SWEEP_COST
                if offers < rules.offers and buckets[bucket, MISSES] < buckets[bucket, SIZE]:
                    waiting[left] = ticket
                    left += 1
                    continue
                state, person = _sweep(
                    words, buckets[bucket], bar, level, ticket & IN_BUCKET, state
                )
                if person < 0:
                    found[ticket >> 32] = match
                else:
                    chosen[ticket >> 32, match + 1], bar[person] = person, level


@inline
def _offer(
    waiting: Array, buckets: Array, words: Array, state: np.uint64, offered: Array
) -> np.uint64:
    """A random person from each ticket's bucket, above a bit for whether they cover its day."""
    for at in range(waiting.size):
        bucket = np.uint32(np.int32(waiting[at]) >> DAY_BITS)
        state, pick = below(state, buckets[bucket, SIZE])
        word = np.int64(words[np.uint64(buckets[bucket, BEGIN] + pick)])
        fits = covers(word, waiting[at] & IN_BUCKET)
        offered[at] = (word >> LABEL_SHIFT << 1 | fits) * (buckets[bucket, SIZE] > 0)
    return state


@inline
def _accept(waiting: Array, offered: Array, bar: Array, level: int, chosen: Array) -> int:
    """Take the offers that will do, without a branch. Those who still wait move to the front."""
    left = np.uint64(0)
    for at in range(waiting.size):
        ticket, person = waiting[at], np.uint64(offered[at] >> 1)
        taken = offered[at] & (level < bar[person])
        bar[person] += (level - bar[person]) * taken
        chosen[np.uint64(ticket >> 32)], waiting[left] = person, ticket
        left += np.uint64(1 - taken)
    return int(np.int64(left))


@kernel
def _sweep(
    words: Array, bucket: Array, bar: Array, level: int, day: int, state: np.uint64
) -> tuple[np.uint64, int]:
    """Drop a bucket's used words, then draw a person who covers the day; -1 if none does."""
    half = words.size // 2
    begin = bucket[BEGIN] + half * (bucket[BEGIN] < half)
    end = np.uint64(begin)
    for at in range(np.uint64(bucket[BEGIN]), np.uint64(bucket[BEGIN] + bucket[SIZE])):
        words[end] = word = np.int64(words[at])
        end += np.uint64(level < bar[np.uint64(word >> LABEL_SHIFT)])
    bucket[BEGIN], bucket[SIZE], bucket[MISSES] = begin, np.int64(end) - begin, 0
    for at in range(np.uint64(begin), end):
        while covers(np.int64(words[at]), day):  # somebody does, so that rejection will end
            state, pick = below(state, bucket[SIZE])
            if covers(np.int64(words[begin + pick]), day):
                return state, int(np.int64(words[begin + pick]) >> LABEL_SHIFT)
    return state, -1


@kernel
def mix(state: np.uint64) -> np.uint64:
    """The output function of SplitMix64."""
    state = (state ^ state >> np.uint64(30)) * np.uint64(0xBF58476D1CE4E5B9)
    state = (state ^ state >> np.uint64(27)) * np.uint64(0x94D049BB133111EB)
    return state ^ state >> np.uint64(31)


@kernel
def below(state: np.uint64, limit: int) -> tuple[np.uint64, int]:
    """The next state, and a uniform whole number from 0 to `limit` - 1."""
    state += np.uint64(GOLDEN)
    scaled = (mix(state) >> np.uint64(32)) * np.uint64(limit) >> np.uint64(32)
    return state, int(np.int64(scaled))
