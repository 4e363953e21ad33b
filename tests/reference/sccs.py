"""The case series, one person and one day at a time. It shares no code with the engine."""

from collections import Counter, defaultdict
from dataclasses import dataclass

import numpy as np

from tests.databases import as_date
from tests.reference.case_control import merged


@dataclass
class Study:
    """The fields are named as the keys are. A window is (name, anchor, days, anchor, days)."""

    risk_windows: tuple = (("risk", "start", 1, "end", 30),)
    pre_exposure_days: int = 0
    overlapping_windows: str = "latest"
    days_enrolled: int = 0
    drugs_occurrence: int = 0
    drug_persistence_window: int = 30
    condition_persistence_window: int = 30
    first_outcome_only: int = 0
    quarantine_days: int = 0
    segment_years: int = 0
    min_days_after_onset: int = 0
    age_groups_in_days: tuple = ()
    study_start_date: object = None
    study_end_date: object = None
    min_age: object = None
    max_age: object = None
    nesting_ends: str = "never"

    def as_keys(self):
        windows = ["{} = {}{:+} .. {}{:+}".format(*window) for window in self.risk_windows]
        return vars(self) | {"method": "sccs", "risk_windows": windows}

    def window_names(self):
        return [window[0] for window in self.risk_windows] + ["pre"] * bool(self.pre_exposure_days)


@dataclass
class Stratum:
    person: int
    birth_day: int
    days: list
    events: list


def eras(rows, person, concepts, gap):
    return merged([(s, e) for p, c, s, e in rows if p == person and c in concepts], gap)


def drug_eras(data, study, person, drugs):
    found = eras(data.drugs, person, drugs, study.drug_persistence_window)
    return found[:1] if study.drugs_occurrence else found


def strata(data, study, condition, indications=()):
    found = []
    for person, _, birth_day, _ in data.persons:
        gap = study.condition_persistence_window
        starts = [start for start, _ in eras(data.conditions, person, [condition], gap)]
        periods = merged([(s, e) for p, s, e in data.periods if p == person], 1)
        stay = study.min_days_after_onset
        if not starts or (stay and not any(s <= starts[0] <= e - stay for s, e in periods)):
            continue
        events = starts[:1] if study.first_outcome_only else starts
        events = [d for d in events if not any(0 < d - x <= study.quarantine_days for x in events)]
        nests = [era for each in indications for era in eras(data.conditions, person, [each], gap)]
        days = defaultdict(list)
        for start, end in periods:
            for day in range(start + study.days_enrolled, end + 1):
                held = any(
                    s <= day and (day <= e or study.nesting_ends == "never") for s, e in nests
                )
                if within_limits(study, day, birth_day) and (held or not indications):
                    days[
                        start, study.segment_years and as_date(day).year // study.segment_years
                    ].append(day)
        found += [
            Stratum(person, birth_day, x, [d for d in events if d in x]) for x in days.values()
        ]
    return [stratum for stratum in found if stratum.events]


def within_limits(study, day, birth_day):
    today, born = as_date(day), as_date(birth_day)
    age = today.year - born.year - ((today.month, today.day) < (born.month, born.day))
    return (study.study_start_date or today) <= today <= (study.study_end_date or today) and (
        (study.min_age or age) <= age <= (study.max_age or age)
    )


def windows_on(day, own_eras, study, with_pre=True):
    risk, pre = [], False
    for at, (start, end) in enumerate(own_eras):
        anchor = {"start": start, "end": end}
        cut = study.overlapping_windows == "independent" and own_eras[at + 1 :]
        for name, first_anchor, first, last_anchor, last in study.risk_windows:
            inside = anchor[first_anchor] + first <= day <= anchor[last_anchor] + last
            if inside and not (cut and day >= own_eras[at + 1][0]):
                risk.append(name)
        opens = min(anchor[window[1]] + window[2] for window in study.risk_windows)
        pre |= bool(study.pre_exposure_days) and start - study.pre_exposure_days <= day < opens
    if not risk:
        return {"pre"} if pre and with_pre else set()
    return {risk[-1]} if study.overlapping_windows == "latest" else set(risk)


def day_table(data, study, cases, drugs, adjust_for=()):
    """For each stratum, the days and the events that have each set of terms."""
    table = []
    for stratum in cases:
        own = drug_eras(data, study, stratum.person, drugs)
        others = {
            d: drug_eras(data, study, stratum.person, [d]) for d in adjust_for if d not in drugs
        }
        days, events = Counter(), Counter()
        for day in stratum.days:
            terms = windows_on(day, own, study)
            for drug, theirs in others.items():
                terms |= {f"{drug} {name}" for name in windows_on(day, theirs, study, False)}
            group = sum(day - stratum.birth_day >= cut for cut in study.age_groups_in_days)
            terms = frozenset(terms | ({f"age {group}"} if group else set()))
            days[terms] += 1
            events[terms] += day in stratum.events
        table.append((days, events))
    return table


def counts(table, cases, windows, window):
    exposed = [
        (s, *row) for s, row in zip(cases, table, strict=True) if any(t & windows for t in row[0])
    ]
    result = {
        "cases": len({s.person for s in cases}),
        "exposed_cases": len({s.person for s, *_ in exposed}),
    }
    for name, at in (("days", 1), ("events", 2)):
        cells = [cell for row in exposed for cell in row[at].items()]
        result[f"exposed_{name}"] = sum(n for terms, n in cells if window in terms)
        result[f"unexposed_{name}"] = sum(n for terms, n in cells if not terms & windows)
    return result


def before_and_after(data, study, cases, drugs):
    """For each event near a first start: its chance of coming before it, and whether it did."""
    found = []
    for stratum in cases:
        starts = [s for s, _ in drug_eras(data, study, stratum.person, drugs)]
        for start in [s for s in starts if stratum.days[0] <= s <= stratum.days[-1]][:1]:
            near = [day for day in stratum.days if -30 <= day - start < 30]
            found += [
                (np.mean([d < start for d in near]), e < start) for e in stratum.events if e in near
            ]
    return [(chance, before) for chance, before in found if 0 < chance < 1]


class Regression:
    def __init__(self, table):
        self.terms = sorted({term for days, _ in table for terms in days for term in terms})
        self.strata = [
            (
                np.array([[term in terms for term in self.terms] for terms in days], float),
                np.array(list(days.values())),
                np.array([events[terms] for terms in days]),
            )
            for days, events in table
        ]

    def surface(self, beta):
        value, gradient, information = 0.0, 0.0, 0.0
        for x, days, events in self.strata:
            chance = days * np.exp(x @ beta)
            chance /= chance.sum()
            centred = x - chance @ x
            value += events @ np.log(chance)
            gradient += events @ centred
            information += events.sum() * (centred.T * chance) @ centred
        return value, gradient, information

    def maximise(self, held=None, at=0.0):
        """The log-likelihood and the coefficients, with the term `held` fixed `at` a value."""
        free = np.array([term != held for term in self.terms])
        beta = np.where(free, 0.0, at)
        for _ in range(200):
            value, gradient, information = self.surface(beta)
            if np.abs(gradient[free]).max(initial=0) < 1e-10:
                break
            step = np.zeros(beta.size)
            damped = information[np.ix_(free, free)] + 1e-12 * np.eye(free.sum())
            step[free] = np.linalg.solve(damped, gradient[free])
            step /= max(np.abs(step).max(), 1)
            while self.surface(beta + step)[0] < value - 1e-12:
                step /= 2
            beta += step
        return value, beta

    def estimates(self):
        """The log-likelihood, and the coefficient and standard error of each term that has them."""
        value, beta = self.maximise()
        se = np.sqrt(np.diag(np.linalg.inv(self.surface(beta)[2] + 1e-11 * np.eye(beta.size))))
        return value, {
            term: (b, s) for term, b, s in zip(self.terms, beta, se, strict=True) if s < 1000
        }
