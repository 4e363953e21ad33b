"""Loops over the subjects of matched sets."""

import numpy as np

from surveil.designs.case_control.regression.charlson import Charlson
from surveil.designs.day_index import Hits
from surveil.designs.matching.pool import MatchedSets
from surveil.jit import kernel
from surveil.splits import Array, Spans

COUNT_BITS = 10  # a set has at most 1001 subjects


@kernel
def count_sets(sets: MatchedSets, hits: Hits, slots: Array, common: Array) -> Array:
    """Count each set, for each drug seen in it, in `common` (conditions, slots, drugs).

    `slots` is by class: the set's size, then its number exposed, in COUNT_BITS each. A class whose
    slot is -1 is returned instead, as a key: the pair, then the class.
    """
    drug_count, subject, drugs = common.shape[2], hits.subject, hits.drug
    keys, kept, hit = np.empty(drugs.size, np.int64), 0, np.uint64(0)
    counts = np.zeros(drug_count, np.uint32)
    for stratum in range(sets.condition.size):
        condition = np.int64(sets.condition[stratum])
        of_condition = common[condition]
        for number in range(sets.strata[stratum], sets.strata[stratum + 1]):
            first, end = hit, sets.offsets[number + 1]
            while hit < np.uint64(subject.size) and subject[hit] < end:
                counts[np.uint32(drugs[hit])] += np.uint32(1)
                hit += np.uint64(1)
            size = (end - sets.offsets[number]) << COUNT_BITS
            for at in range(first, hit):
                drug = np.uint32(drugs[at])
                exposed, counts[drug] = counts[drug], 0
                slot = slots[np.uint32(size | exposed)]
                if slot >= 0:  # a drug met again has none exposed, and adds nothing
                    of_condition[np.uint32(slot), drug] += exposed > 0
                else:
                    keys[kept] = (condition * drug_count + drug) << 2 * COUNT_BITS | size | exposed
                    kept += 1
    return keys[:kept].copy()


@kernel
def concepts_before(eras: Spans, person: Array, day: Array, window: int) -> tuple[Array, Array]:
    """How many distinct concepts each subject has in the `window` days before their day, and
    which, one subject after another."""
    room = 1
    for own in person:
        room += eras.offsets[own + 1] - eras.offsets[own]
    counts, concepts, kept = np.zeros(person.size, np.int32), np.empty(room, np.int32), 0
    for subject in range(person.size if window else 0):
        index, latest, first = day[subject], -1, kept
        for row in range(eras.offsets[person[subject]], eras.offsets[person[subject] + 1]):
            concept = concepts[kept] = eras.concept[row]
            new = (
                (eras.start[row] < index) & (eras.end[row] >= index - window) & (concept != latest)
            )
            kept += new
            latest = concept if new else latest
        counts[subject] = kept - first
    return counts, concepts[:kept].copy()


@kernel
def visits_before(visits: Spans, person: Array, day: Array, window: int) -> Array:
    counts = np.zeros(person.size, np.int32)
    for subject in range(person.size):
        index, count = day[subject], 0
        for row in range(visits.offsets[person[subject]], visits.offsets[person[subject] + 1]):
            count += (index - window <= visits.start[row]) & (visits.start[row] < index)
        counts[subject] = count
    return counts


@kernel
def charlson_before(
    eras: Spans, person: Array, day: Array, window: int, charlson: Charlson
) -> Array:
    sums, last_seen = np.zeros(person.size), np.full(charlson.weights.size, -1)
    for subject in range(person.size):
        for row in range(eras.offsets[person[subject]], eras.offsets[person[subject] + 1]):
            if day[subject] - window <= eras.start[row] < day[subject]:
                concept = eras.concept[row]
                for at in range(charlson.offsets[concept], charlson.offsets[concept + 1]):
                    last_seen[charlson.categories[at]] = subject
        # In order of category, so that equal histories give equal sums whatever the weights.
        total = 0.0
        for category in range(last_seen.size):
            total += charlson.weights[category] * (last_seen[category] == subject)
        sums[subject] = total
    return sums
