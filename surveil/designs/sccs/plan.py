"""What a run settles once, before any task: its windows, drug classes and censoring table."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from surveil.designs.contract import Job
from surveil.designs.targets import Targets
from surveil.designs.time_at_risk import closing_day
from surveil.errors import InputError
from surveil.settings import Listed, Settings
from surveil.settings.sccs import PRE, Window
from surveil.splits import Array


@dataclass(frozen=True)
class Plan:
    """Drugs are positions in the list of the job's population, which has the classes as well."""

    job: Job
    classes: dict[int, list[int]]
    adjustment: list[int]  # in order of id
    closing_day: int
    censored_persons: Array  # the ids in the censoring table, in order
    cut_short: Array

    def members(self, drugs: Iterable[int]) -> set[int]:
        return {member for drug in drugs for member in self.classes.get(drug, [drug])}

    def eras_needed(self, drugs: Iterable[int]) -> Array:
        """bool, by drug"""
        needed = np.zeros(self.job.population.drug_ids.size + 1, np.bool_)
        needed[list(self.members([*drugs, *self.adjustment]))] = True
        return needed


def risk_windows(settings: Settings) -> tuple[Window, ...]:
    lag, length = settings.exposure.days_from_start, settings.exposure.risk_window
    return settings.sccs.risk_windows or (Window("risk", False, lag, length >= 0, abs(length)),)


def window_names(settings: Settings) -> list[str]:
    pre = [PRE] if settings.sccs.pre_exposure_days else []
    return [window.name for window in risk_windows(settings)] + pre


def adjustment_windows(settings: Settings) -> tuple[Window, ...]:
    return settings.sccs.adjustment_windows or risk_windows(settings)


def make_plan(job: Job) -> Plan:
    sccs = job.settings.sccs
    classes = _classes(job)
    _refuse_own_class(job.settings.comparators.pairs, classes)
    population = job.population.including(classes, ())
    positions = {
        int(population.drugs([name])[0]): population.drugs(members).tolist()
        for name, members in classes.items()
    }
    planned = replace(job, population=population)
    planned = replace(planned, targets=_targets(planned, positions))
    if isinstance(sccs.adjust_for, Listed):
        adjustment = population.drugs(sccs.adjust_for.column(0)).tolist()
        adjustment = adjustment if sccs.pool_classes else _one_by_one(adjustment, positions)
    else:
        every = range(population.drug_ids.size if sccs.adjust_for else 0)
        adjustment = [drug for drug in every if drug in positions.get(drug, [drug])]
    adjustment = _by_id(planned, adjustment).tolist()
    return Plan(planned, positions, adjustment, closing_day(population), *_censoring(job))


def _refuse_own_class(comparators: Listed | None, classes: dict[int, list[int]]) -> None:
    for row in comparators.rows if comparators else ():
        own, other = (set(classes.get(each, [each])) for each in row)
        if own & other:
            raise InputError(
                f"{comparators} compares {row[0]} with {row[1]}, but drug {min(own & other)} is"
                " in both. Compare it with a class that leaves it out."
            )


def _classes(job: Job) -> dict[int, list[int]]:
    """By id. From the vocabulary, a class is any id in a list that has drugs below it."""
    settings, source = job.settings, job.settings.sccs.drug_classes
    classes: dict[int, list[int]] = {}
    if isinstance(source, Listed):
        for name, drug in sorted(set(source.rows)):
            classes.setdefault(name, []).append(drug)
        for name in sorted(_with_eras(job, classes)):
            if name not in classes[name]:
                raise InputError(
                    f"{source}: class {name} has the id of a drug in the data. Give the class"
                    " another id, or list that drug in it."
                )
    elif source:
        if not job.database.has("concept_ancestor"):
            raise InputError(
                f"DRUG CLASSES is concept_ancestor, but {job.database.label} has no such table."
                " Add it, or name a file with a class and a drug on each line."
            )
        lists = (settings.targets.drugs, settings.targets.pairs, settings.sccs.adjust_for)
        named = {drug for each in lists if isinstance(each, Listed) for drug in each.column(0)}
        if settings.comparators.pairs:
            named |= {drug for row in settings.comparators.pairs.rows for drug in row}
        families = job.database.descendants(sorted(named))
        known = _with_eras(job, {drug for family in families.values() for drug in family})
        for name, family in families.items():
            if known.intersection(family) - {name}:
                classes[name] = sorted(known.intersection(family))
    return classes


def _with_eras(job: Job, ids: Iterable[int]) -> set[int]:
    """The population also holds ids that are only in a list."""
    taken = np.zeros(job.population.drug_ids.size, np.bool_)
    for split in job.population.splits():
        taken[split.drugs.concept] = True
    return set(job.population.drug_ids[taken].tolist()).intersection(ids)


def _targets(job: Job, classes: dict[int, list[int]]) -> Targets:
    targets, lists = job.targets, job.settings.targets
    if job.settings.sccs.pool_classes:
        unlisted = [] if lists.drugs or lists.pairs else list(classes)
        return replace(targets, drugs=_by_id(job, [*targets.drugs.tolist(), *unlisted]))
    pairs = targets.pairs
    if pairs is not None:
        rows = {(drug, c) for name, c in pairs.tolist() for drug in _one_by_one([name], classes)}
        pairs = np.array(sorted(rows), np.int32).reshape(-1, 2)
    drugs = _by_id(job, _one_by_one(targets.drugs.tolist(), classes))
    return replace(targets, drugs=drugs, pairs=pairs)


def _one_by_one(drugs: list[int], classes: dict[int, list[int]]) -> list[int]:
    return [member for drug in drugs for member in classes.get(drug, [drug])]


def _by_id(job: Job, drugs: list[int]) -> Array:
    unique = np.unique(np.array(drugs, np.int32))
    return unique[np.argsort(job.population.drug_ids[unique])]


def _censoring(job: Job) -> tuple[Array, Array]:
    if (table := job.settings.sccs.censoring_table) is None:
        return np.zeros(0, np.int64), np.zeros(0, np.bool_)
    batches = job.database.read(table, {"person_id": "id", "observation_cut_short": "number"})
    rows = pl.concat(batches).drop_nulls("person_id").unique().sort(pl.all())
    if rows.is_empty():
        raise InputError(f"The CENSORING TABLE {table} has no rows. Check the export.")
    person, cut_short = rows.get_columns()
    if (bad := cut_short.filter(~cut_short.is_in([0.0, 1.0]).fill_null(False))).len():
        shown = "empty" if bad[0] is None else f"{bad[0]:g}"
        raise InputError(f"{table}: an observation_cut_short is {shown}. Expected 0 or 1.")
    if (twice := person.filter(person.is_duplicated())).len():
        raise InputError(
            f"{table}: person {twice[0]} has observation_cut_short both 0 and 1. Keep one row."
        )
    return person.to_numpy(), cut_short.to_numpy() == 1
