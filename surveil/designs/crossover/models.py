"""The regressions of one drug, and of a drug beside its comparator."""

from typing import NamedTuple

import numpy as np

from surveil.designs.comparators import Approach
from surveil.designs.crossover.windows import possible_classes
from surveil.settings import Settings
from surveil.splits import Array
from surveil.stats.crossover import net_of_trend, odds_ratio
from surveil.stats.estimates import Estimates
from surveil.stats.ratios import simple_ratio
from surveil.stats.two_drugs import BOTH, COMPARATOR, DRUG, Patterns, fit_two_drugs


class Model(NamedTuple):
    terms: tuple[str, ...]
    design: Array  # (a window with neither drug, the drug, the comparator or both, terms)
    contrasts: tuple[tuple[int, ...], ...]  # for the ratio, the drug and the comparator


MODELS: dict[Approach, Model] = {
    "joint-ratio": Model(
        ("drug", "comparator"),
        np.array([[0.0, 0], [1, 0], [0, 1], [1, 1]]),
        ((1, -1), (1, 0), (0, 1)),
    ),
    "nested": Model(
        ("either", "drug", "both"),
        np.array([[0.0, 0, 0], [1, 1, 0], [1, 0, 0], [0, 0, 1]]),
        ((0, 1, 0), (1, 1, 0), (1, 0, 0)),
    ),
}


class Compared(NamedTuple):
    ratio: Estimates
    drug: Estimates
    comparator: Estimates
    terms: dict[str, Estimates]


def has_controls(settings: Settings) -> bool:
    return settings.run.method == "case-time-control"


def alone(counts: Array, settings: Settings) -> list[Estimates]:
    """The odds ratio in each group. `counts` is (pairs, groups, classes)."""
    classes, robust = possible_classes(settings), settings.crossover.standard_errors == "robust"
    groups = range(1 + has_controls(settings))
    return [odds_ratio(counts[:, group], classes, robust) for group in groups]


def score_of(groups: list[Estimates]) -> Estimates:
    return groups[0] if len(groups) == 1 else net_of_trend(*groups)


def terms_of(name: str, groups: list[Estimates]) -> dict[str, Estimates]:
    """With controls, a term is their odds ratio, and its interaction with being a case."""
    if len(groups) == 1:
        return {name: groups[0]}
    return {name: groups[1], f"{name}:case": score_of(groups)}


def separately(counts: Array, patterns: Patterns, state: int, settings: Settings) -> Estimates:
    """The score of the DRUG or the COMPARATOR, whatever the other does."""
    classes = possible_classes(settings)
    kind = classes.number(
        patterns.windows.sum(axis=1),
        patterns.windows[:, state] + patterns.windows[:, BOTH],
        np.isin(patterns.focal, (state, BOTH)),
    )
    by_class = np.zeros((*counts.shape[:2], classes.focal.size))
    np.add.at(by_class.T, kind, counts.T)
    return score_of(alone(by_class, settings))


def compare(counts: Array, patterns: Patterns, approach: Approach, settings: Settings) -> Compared:
    """`counts` is (fits, groups, patterns)."""
    if approach == "simple-ratio":
        drug, comparator = (separately(counts, patterns, x, settings) for x in (DRUG, COMPARATOR))
        return Compared(simple_ratio(drug, comparator), drug, comparator, {})
    model, robust = MODELS[approach], settings.crossover.standard_errors == "robust"
    groups = range(1 + has_controls(settings))
    fits = [fit_two_drugs(counts[:, group], patterns, model.design) for group in groups]
    ratio, drug, comparator = (
        score_of([fit.estimate(weights, robust) for fit in fits]) for weights in model.contrasts
    )
    terms: dict[str, Estimates] = {}
    for name, weights in zip(model.terms, np.eye(len(model.terms)).tolist(), strict=True):
        terms |= terms_of(name, [fit.estimate(weights, robust) for fit in fits])
    return Compared(ratio, drug, comparator, terms)
