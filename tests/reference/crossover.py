"""Case-crossover and case-time-control, one window and one day at a time.

Each model is fitted whole, from its formula. Controls are everyone in the risk set.
"""

from dataclasses import dataclass

import numpy as np

from tests.reference import case_control


@dataclass
class Study(case_control.Study):
    method: str = "case-crossover"
    focal_window_days: int = 28
    washout_days: int = 28
    reference_windows: int = 4
    exposed_when: str = "covered"
    standard_errors: str = "robust"
    treated_controls_only: int = 0
    exclude_users_of_both_drugs: int = 0
    control_sampling: str = "risk-set"


def windows_of(person, index):
    """The focal window first."""
    study, length = person.study, person.study.focal_window_days
    windows = [range(index - length + 1, index + 1)]
    stop = windows[0].start - study.washout_days
    for _ in range(study.reference_windows):
        window = range(stop - length, stop)
        if any(start <= window.start and index <= end for start, end in person.periods):
            windows.append(window)
        stop = window.start
    return windows


def history(person, drug, index):
    """Whether each window is exposed."""
    study, eras = person.study, person.drugs.get(drug, [])
    days = set()
    for start, end in eras[:1] if study.drugs_occurrence else eras:
        risk = study.risk_window_in_days
        last = start - risk if risk < 0 else end + risk
        covered = range(start + study.days_from_the_drug_era_start, last + 1)
        days.update(covered if study.exposed_when == "covered" else covered[:1])
    return [not days.isdisjoint(window) for window in windows_of(person, index)]


def matched_sets(persons, study, condition, indications, treatments):
    """Lists of (person, index day), each with its case first."""
    sets = []
    for case in persons.values():
        day = case.onset(condition)
        if day is None or not case.eligible(day, indications):
            continue
        sets.append([(case, day)])
        for other in persons.values() if study.method == "case-time-control" else ():
            date = other.control_date(condition, day, indications)
            if other.cell != case.cell or date is None:
                continue
            treated = all(
                any(any(history(person, drug, index)) for drug in treatments)
                for person, index in ((case, day), (other, date))
            )
            if treated or not study.treated_controls_only:
                sets[-1].append((other, date))
    return sets


def subjects_of(sets, *drugs):
    """Whether each subject is a case, and their (windows, drugs) of zeros and ones."""
    return [
        (position == 0, np.array([history(person, drug, day) for drug in drugs], float).T)
        for subjects in sets
        for position, (person, day) in enumerate(subjects)
    ]


def alone(column):
    return lambda x: x[:, [column]]


def joint(x):
    return x


def nested(x):
    both = x[:, 0] * x[:, 1]
    return np.c_[x.max(axis=1) - both, x[:, 0] - both, both]


def estimate(subjects, study, terms, weights):
    """(log ratio, its standard error), or None where the data give none."""
    weights = np.array(weights, float)
    if study.method == "case-crossover":
        strata, parts = [terms(x) for _, x in subjects], [weights]
    else:
        strata = [np.c_[terms(x), is_case * terms(x)] for is_case, x in subjects]
        parts = [np.r_[weights, weights], -np.r_[weights, 0 * weights]]  # cases less controls
    coefficients, model, sandwich = fit(strata, parts[0].size)
    variances = [(part @ model @ part, part @ sandwich @ part) for part in parts]
    if max(own for own, _ in variances) > 1e4:
        return None
    variance = sum(
        max(each) if study.standard_errors == "robust" else each[0] for each in variances
    )
    return sum(parts) @ coefficients, np.sqrt(variance)


def fit(strata, terms):
    """A vanishing penalty keeps terms with no estimate finite, at an enormous variance."""
    penalty, coefficients = 1e-9, np.zeros(terms)
    strata = [x - x[0] for x in strata if (x != x[0]).any()]
    for _ in range(200):
        scores, information = np.zeros((len(strata), terms)), penalty * np.eye(terms)
        for at, x in enumerate(strata):
            chance = np.exp(x @ coefficients)
            chance /= chance.sum()
            scores[at] = -chance @ x
            information += (x + scores[at]).T * chance @ (x + scores[at])
        step = np.linalg.solve(information, scores.sum(axis=0) - penalty * coefficients)
        coefficients += step / max(1, np.abs(step).max())
        if np.abs(step).max() < 1e-5:
            break
    covariance = np.linalg.inv(information)
    influence = scores @ covariance
    return coefficients, covariance, influence.T @ influence
