"""Loops over the subjects of matched sets."""

import numpy as np

from surveil.designs.case_control.regression.charlson import Charlson
from surveil.designs.day_index import Hits
from surveil.designs.matching.pool import MatchedSets
from surveil.jit import kernel
from surveil.splits import Array, Spans

COUNT_BITS = 10  # a set has at most 1001 subjects


@kernel
def set_keys(sets: MatchedSets, hits: Hits, drug_count: int) -> Array:
    """A key for each set and each drug seen in it: the pair, the set's size and its exposed."""
    keys, kept, hit = np.empty(hits.drug.size + 1, np.int64), np.uint64(0), np.uint64(0)
    counts, touched = np.zeros(drug_count, np.int32), np.empty(drug_count + 1, np.uint32)
    subject, drugs = hits.subject, hits.drug
    for stratum in range(sets.condition.size):
        first_pair = np.int64(sets.condition[stratum]) * drug_count
        for number in range(sets.strata[stratum], sets.strata[stratum + 1]):
            end, found = sets.offsets[number + 1], np.uint64(0)
            while hit < np.uint64(subject.size) and subject[hit] < end:
                drug = touched[found] = np.uint32(drugs[hit])
                found += np.uint64(counts[drug] == 0)
                counts[drug] += 1
                hit += np.uint64(1)
            size = end - sets.offsets[number]
            for at in range(found):
                drug = touched[at]
                keys[kept] = ((first_pair + drug) << COUNT_BITS | size) << COUNT_BITS | counts[drug]
                counts[drug], kept = 0, kept + np.uint64(1)
    return keys[:kept]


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
