"""The categories of the Charlson comorbidity index, as sets of the data's conditions."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np

from surveil.designs.blocks import some
from surveil.designs.contract import Job
from surveil.errors import InputError
from surveil.notes import Notes
from surveil.settings import Listed
from surveil.splits import Array

# The weights are those of Charlson et al. (J Chron Dis 1987; 40: 373-383). The ancestor concepts
# are those that OHDSI's FeatureExtraction package (Apache-2.0) gives each category.
STANDARD = {
    "heart attack": (1, [4329847]),
    "heart failure": (1, [316139]),
    "peripheral vascular disease": (1, [321052]),
    "cerebrovascular disease": (1, [381591, 434056]),
    "dementia": (1, [4182210]),
    "chronic lung disease": (1, [4063381]),
    "rheumatic disease": (1, [80800, 80809, 134442, 255348, 256197, 257628]),
    "peptic ulcer": (1, [4247120]),
    "mild liver disease": (1, [4064161, 4212540]),
    "diabetes": (1, [201820]),
    "diabetes with complications": (2, [442793, 443767]),
    "hemiplegia or paraplegia": (2, [192606, 374022]),
    "kidney disease": (2, [4030518]),
    "cancer": (2, [443392]),
    "moderate or severe liver disease": (3, [24966, 192680, 4029488, 4245975]),
    "metastatic cancer": (6, [432851]),
    "AIDS": (6, [439727]),
}


class Charlson(NamedTuple):
    """Condition c is in categories[offsets[c]] to categories[offsets[c + 1] - 1]."""

    offsets: Array  # int32 (conditions + 1)
    categories: Array  # int32
    weights: Array  # float64 (categories)


def find_charlson(job: Job, notes: Notes) -> Charlson:
    """With no category at all, when the index is switched off."""
    settings = job.settings.regression
    if not (settings.needs_covariates and settings.charlson):
        return _index(job, [])
    if settings.charlson_concepts and settings.charlson_scoring:
        found = _index(job, _listed(settings.charlson_concepts, settings.charlson_scoring, notes))
    else:
        found = _index(job, _standard(job, notes))
    if not job.population.onset_counts[np.diff(found.offsets) > 0].any():
        notes.remark(
            "Nobody has a condition of any Charlson category, so the index is 0 for all: CLR with"
            " UNI cannot be fitted, and BLR is not adjusted for it. Set BLR CHA INDEX to 0, or"
            " list the data's own concepts in CharlsonConcepts.txt."
        )
    return found


def _listed(concepts: Listed, scoring: Listed, notes: Notes) -> list[tuple[float, list[int]]]:
    members: Mapping[int, list[int]] = {category: [] for category in scoring.column(0)}
    if unweighted := [each for each in concepts.column(0) if each not in members]:
        raise InputError(
            f"{concepts} has concepts for {some('category number', unweighted)}, to which {scoring}"
            " gives no weight. Add the weight, or remove those concepts."
        )
    for category, concept in concepts.rows:
        members[category].append(concept)
    if empty := [category for category, ids in members.items() if not ids]:
        notes.remark(f"{concepts} has no concept for {some('category number', empty)}.")
    return [(weight, members[category]) for category, weight in sorted(scoring.rows)]


def _standard(job: Job, notes: Notes) -> list[tuple[float, list[int]]]:
    families = job.database.descendants([id for _, ids in STANDARD.values() for id in ids])
    if all(len(family) == 1 for family in families.values()):
        notes.remark(
            "concept_ancestor is missing, or has no descendant of any Charlson category. Only the"
            " categories' own top concepts count, so the index is likely too low. Add that table,"
            " or give CharlsonConcepts.txt and CharlsonScoring.txt."
        )
    return [
        (weight, [concept for id in ids for concept in families[id]])
        for weight, ids in STANDARD.values()
    ]


def _index(job: Job, categories: Iterable[tuple[float, list[int]]]) -> Charlson:
    weights, member = [], [np.zeros((0, job.population.condition_ids.size), np.bool_)]
    for weight, ids in categories:
        weights.append(weight)
        member.append(np.isin(job.population.condition_ids, np.array(ids, np.int64))[None])
    table = np.concatenate(member).T
    offsets = np.concatenate(([0], np.cumsum(table.sum(axis=1)))).astype(np.int32)
    return Charlson(offsets, np.nonzero(table)[1].astype(np.int32), np.array(weights, np.float64))
