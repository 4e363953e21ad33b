"""Sequence symmetry, one person and one day at a time, in exact arithmetic."""

from collections import Counter
from dataclasses import dataclass
from fractions import Fraction

from tests.reference import case_control


@dataclass
class Study(case_control.Study):
    method: str = "sequence-symmetry"
    symmetry_window_days: int = 183
    min_days_after_onset: int = 0
    exclude_users_of_both_drugs: int = 0


def starts_of(persons, study, drug, indications):
    """(person, day) of each first start with a whole enrolled window on either side."""
    window = study.symmetry_window_days
    firsts = [(each, each.drugs[drug][0][0]) for each in persons.values() if drug in each.drugs]
    return [
        (person, day)
        for person, day in firsts
        if person.eligible(day, indications)
        and all(map(person.enrolled, range(day - window, day + window + 1)))
    ]


def beside(starts, study, other, first_of_either):
    """Those of a drug's starts that are compared with the `other` drug's."""
    window, kept = study.symmetry_window_days, []
    for person, day in starts:
        eras = person.drugs.get(other, [])
        used_both = any(start <= day + window and day - window <= end for start, end in eras)
        if study.exclude_users_of_both_drugs and used_both:
            continue
        if not first_of_either or all(day < start for start, _ in eras):
            kept.append((person, day))
    return kept


def sequences(persons, study, condition, starts):
    """Drug first, condition first, and the null-effect ratio or None."""
    rate = Counter()
    for person in persons.values():
        onset = person.onset(condition)
        if onset is not None and person.enrolled(onset):
            rate[onset] += Fraction(1, sum(each.enrolled(onset) for each in persons.values()))
    seen, expected, window = Counter(), Counter(), study.symmetry_window_days
    for person, start in starts:
        leaves = next(end for first, end in person.periods if first <= start <= end)
        for day in range(start - window, start + window + 1):
            if day != start and day + study.min_days_after_onset <= leaves:
                seen[day > start] += day == person.onset(condition)
                expected[day > start] += rate[day]
    null_effect = float(expected[True] / expected[False]) if expected[False] else None
    return seen[True], seen[False], null_effect
