"""The case-control screen, one person and one day at a time. It shares no code with the engine."""

from collections import Counter, defaultdict
from dataclasses import dataclass
from fractions import Fraction

from tests.databases import as_date


@dataclass
class Study:
    """The fields are named as the keys are."""

    number_of_matches: int = 2
    number_of_passes: int = 10
    days_enrolled: int = 0
    risk_window_in_days: int = 30
    days_from_the_drug_era_start: int = 1
    drugs_occurrence: int = 0
    drug_persistence_window: int = 30
    condition_persistence_window: int = 30
    use_visits: int = 0
    visits_days_within: int = 180
    control_index_date: str = "case"
    control_sampling: str = "never-cases"
    strata: str = "sex-age"
    match_also_on: str = "none"
    age_band_years: int = 1
    study_start_date: object = None
    study_end_date: object = None
    min_age: object = None
    max_age: object = None
    nest: int = 0
    nesting_ends: str = "never"


def merged(spans, gap):
    result = []
    for start, end in sorted(spans):
        if result and start <= result[-1][1] + gap:
            result[-1][1] = max(result[-1][1], end)
        else:
            result.append([start, end])
    return result


class Person:
    def __init__(self, data, study, id, sex, birth_day, race):
        self.id, self.study, self.born = id, study, as_date(birth_day)
        self.cell = (
            sex,
            self.born.year // study.age_band_years,
            study.match_also_on == "race" and race,
        )
        self.periods = merged([(s, e) for p, s, e in data.periods if p == id], 1)
        self.drugs = self._eras(data.drugs, study.drug_persistence_window)
        self.conditions = self._eras(data.conditions, study.condition_persistence_window)
        self.visits = [day for p, day in data.visits if p == id]

    def _eras(self, rows, gap):
        spans = defaultdict(list)
        for person, concept, start, end in rows:
            if person == self.id:
                spans[concept].append((start, end))
        return {concept: merged(each, gap) for concept, each in spans.items()}

    def onset(self, condition):
        return self.conditions[condition][0][0] if condition in self.conditions else None

    def enrolled(self, day):
        return any(start + self.study.days_enrolled <= day <= end for start, end in self.periods)

    def eligible(self, day, indications):
        study, today = self.study, as_date(day)
        age = (
            today.year
            - self.born.year
            - ((today.month, today.day) < (self.born.month, self.born.day))
        )
        eras = [era for each in indications for era in self.conditions.get(each, [])]
        return (
            self.enrolled(day)
            and (study.study_start_date or today) <= today <= (study.study_end_date or today)
            and (study.min_age is None or age >= study.min_age)
            and (study.max_age is None or age <= study.max_age)
            and (
                not study.nest
                or any(s <= day and (study.nesting_ends == "never" or day <= e) for s, e in eras)
            )
        )

    def control_date(self, condition, day, indications):
        """The index date that they would have as a control for a case on `day`, or None."""
        study, onset = self.study, self.onset(condition)

        def free(when):
            healthy = onset is None or (study.control_sampling == "risk-set" and when < onset)
            return healthy and self.eligible(when, indications)

        near = [visit for visit in self.visits if abs(visit - day) <= study.visits_days_within]
        if not free(day) or (study.use_visits and not near):
            return None
        if study.control_index_date == "case":
            return day
        return min(filter(free, near), key=lambda visit: (abs(visit - day), visit), default=None)

    def exposed(self, drug, day):
        study, eras = self.study, self.drugs.get(drug, [])
        window = study.risk_window_in_days
        return any(
            start + study.days_from_the_drug_era_start
            <= day
            <= (start - window if window < 0 else end + window)
            for start, end in (eras[:1] if study.drugs_occurrence else eras)
        )


def persons_of(data, study):
    persons = [Person(data, study, *person) for person in data.persons]
    return {person.id: person for person in persons if person.periods}


def check_sets(persons, study, condition, indications, sets):
    """`sets` are lists of (person id, index day), each with its case first."""
    sick = [p for p in persons.values() if p.onset(condition) is not None]
    cases = [
        (p.id, p.onset(condition)) for p in sick if p.eligible(p.onset(condition), indications)
    ]
    assert sorted(each[0] for each in sets) == sorted(cases)
    served = Counter(id for each in sets for id, _ in each[1:])
    if study.control_sampling == "never-cases":
        assert set(served.values()) <= {1}
    for (case, day), *controls in sets:
        able = {
            p.id: date
            for p in persons.values()
            if p.cell == persons[case].cell
            and (date := p.control_date(condition, day, indications)) is not None
        }
        assert len(controls) == len(dict(controls)) <= study.number_of_matches
        assert dict(controls).items() <= able.items()
        if len(controls) == study.number_of_matches:
            continue
        if study.control_sampling == "risk-set":
            assert dict(controls) == able
            continue
        assert able.keys() <= served.keys(), "a set ended short while somebody eligible was left"
        for other in sets:  # rounds: nobody whom this case could have had went out two rounds later
            assert not able.keys() & {id for id, _ in other[len(controls) + 2 :]}


def attrition(persons, study, condition, sets):
    sick = [p for p in persons.values() if p.onset(condition) is not None]
    return {
        "had_condition": len(sick),
        "enrolled": sum(p.enrolled(p.onset(condition)) for p in sick),
        "within_limits": len(sets),
        "found_any_control": sum(len(each) > 1 for each in sets),
        "found_all_controls": sum(len(each) > study.number_of_matches for each in sets),
    }


def count_pair(persons, study, drug, sets):
    """The Summary's four counts and the score, in exact arithmetic."""
    strata = defaultdict(lambda: [0, 0, 0, 0])
    for number, subjects in enumerate(sets):
        counts = strata[number if study.strata == "matched-set" else persons[subjects[0][0]].cell]
        for position, (id, day) in enumerate(subjects):
            counts[position > 0] += persons[id].exposed(drug, day)
            counts[2 + (position > 0)] += 1
    above = sum(Fraction(a * (s - b), r + s) for a, b, r, s in strata.values())
    below = sum(Fraction(b * (r - a), r + s) for a, b, r, s in strata.values())
    totals = [sum(counts[at] for counts in strata.values()) for at in range(4)]
    return totals, float(above / below) if below else None
