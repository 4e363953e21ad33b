"""Which pairs a run scores, from the target lists."""

from dataclasses import dataclass

import numpy as np

from surveil.settings import Listed
from surveil.settings.general import TargetSettings
from surveil.splits import Array, Population


@dataclass(frozen=True)
class Targets:
    """Drugs and conditions are positions in the population's lists, in order of id."""

    drugs: Array
    conditions: Array
    pairs: Array | None  # (pairs, 2); None for every drug with every condition
    named: bool  # the lists name both sides, so that a pair has a row even if nobody is exposed

    def wanted(self, drugs: Array, conditions: Array) -> Array:
        """bool (drugs, conditions)"""
        if self.pairs is None:
            return np.outer(np.isin(drugs, self.drugs), np.isin(conditions, self.conditions))
        wanted = np.zeros((drugs.size, conditions.size), np.bool_)
        inside = self.pairs[
            np.isin(self.pairs[:, 0], drugs) & np.isin(self.pairs[:, 1], conditions)
        ]
        wanted[_find(inside[:, 0], drugs), _find(inside[:, 1], conditions)] = True
        return wanted

    def count(self) -> int:
        return self.drugs.size * self.conditions.size if self.pairs is None else len(self.pairs)


def find_targets(lists: TargetSettings, population: Population, in_data: Population) -> Targets:
    """`population` is `in_data` with the listed ids that the data lacks."""
    drugs = _chosen(lists.drugs, in_data.drug_ids)
    conditions = _chosen(lists.conditions, in_data.condition_ids)
    if lists.pairs is None:
        named = bool(lists.drugs and lists.conditions)
        return Targets(population.drugs(drugs), population.conditions(conditions), None, named)
    listed_drugs, listed_conditions = set(drugs), set(conditions)
    pairs = [
        (drug, condition)
        for drug, condition in sorted(set(lists.pairs.rows))
        if (not lists.drugs or drug in listed_drugs)
        and (not lists.conditions or condition in listed_conditions)
    ]
    drugs, conditions = [drug for drug, _ in pairs], [condition for _, condition in pairs]
    return Targets(
        population.drugs(sorted(set(drugs))),
        population.conditions(sorted(set(conditions))),
        np.column_stack((population.drugs(drugs), population.conditions(conditions))),
        named=True,
    )


def _chosen(listed: Listed | None, in_data: Array) -> list[int]:
    return listed.column(0) if listed else list(in_data.tolist())


def _find(values: Array, among: Array) -> Array:
    order = np.argsort(among)
    return order[np.searchsorted(among, values, sorter=order)]
