"""Target-trial emulation the slow way: a day and a row at a time, with statsmodels for the fits."""

import math
import warnings
from datetime import date, timedelta
from itertools import groupby, pairwise

import numpy as np
import statsmodels.api as sm

DAY = timedelta(1)


def logistic(terms, outcomes, weights=None, persons=None):
    """The coefficients, and their covariance clustered by person."""
    terms, outcomes = np.array(terms, float), np.array(outcomes, float)
    weights = np.ones(len(terms)) if weights is None else np.array(weights)
    with warnings.catch_warnings(action="ignore"):
        model = sm.GLM(outcomes, terms, sm.families.Binomial(), var_weights=weights)
        fit = model.fit(tol=1e-12)
    if persons is None:
        return fit.params
    scores = {}
    for person, score in zip(persons, model.score_obs(fit.params), strict=True):
        scores[person] = scores.get(person, 0) + score
    bread = np.linalg.inv(model.hessian(fit.params))
    meat = sum(np.outer(score, score) for score in scores.values())
    return fit.params, bread @ meat @ bread * len(scores) / (len(scores) - 1)


def chance(terms, coefficients):
    return 1 / (1 + math.exp(-np.dot(terms, coefficients)))


def histories(table, excuses=False, entry="eligible"):
    """Each person's rows from first eligibility to their outcome or loss."""
    for _, own in groupby(table, lambda row: row["id"]):
        rows, kept, treated = [dict(row) for row in own], [], 0
        for at, row in enumerate(rows):
            row["previous"] = rows[at - 1]["treatment"] if at else 0
            row["before"], row["later"] = treated, rows[at + 1 :]
            treated += row["treatment"]
            excused = excuses and (row["indication"] or row["contraindication"])
            row["eligible"] = (row["eligible"] or row[entry]) and not excused
        for row in rows:
            if kept or row["eligible"]:
                kept.append(row | {"time": len(kept), "entry": kept[0] if kept else row})
                if row["outcome"] or row["censored"]:
                    break
        if kept:
            yield kept


def trials_of(people, follow_up, sequential):
    for rows in people:
        for at, row in enumerate(rows):
            if at == 0 or (sequential and row["eligible"]):
                yield rows[at : at + follow_up]


def is_excused(trial, time, treated):
    return any(row["contraindication" if treated else "indication"] for row in trial[: time + 1])


def add_factors(trials, name, of, given, terms, usable):
    """Gives each row the chance of what happened in it, from a model for each earlier treatment."""
    rows = {id(row): row for trial in trials for row in trial}.values()
    for treated in (0, 1) if given else [None]:
        some = [row for row in rows if row.get(given) == treated and usable(row)]
        fit = logistic([terms(row) for row in some], [row[of] for row in some])
        for row in some:
            row[name] = chance(terms(row), fit) if row[of] else 1 - chance(terms(row), fit)


def emulate(table, follow_up, per_protocol, sequential, stabilised, excuses, censoring, truncation):
    """With x and z at baseline and z varying. Gives the log ratio, its error and the two risks."""
    trials = list(trials_of(histories(table, excuses), follow_up, sequential))
    for trial in trials:  # later trials overwrite earlier ones
        for time, row in enumerate(trial):
            row["free"] = not (excuses and is_excused(trial, time, row["previous"]))

    def clock(row):
        return [1, row["time"], row["time"] ** 2]

    def baseline(row):
        return [*clock(row), row["entry"]["x"], row["entry"]["z"]]

    def free(row):
        return row["free"]

    def spared(row):
        return not row["outcome"]

    add_factors(trials, "a", "treatment", "previous", lambda r: [*baseline(r), r["z"]], free)
    add_factors(trials, "c", "censored", "treatment", lambda r: [*clock(r), r["z"]], spared)
    if stabilised:
        plain = lambda row: [1]  # noqa: E731
        add_factors(trials, "a0", "treatment", "previous", plain if sequential else baseline, free)
        add_factors(trials, "c0", "censored", None, plain if sequential else clock, spared)

    def terms(first, arm, time):
        period = [first["period"], first["period"] ** 2] if sequential else []
        return [1, arm, time, time**2, first["x"], first["z"], *period, arm * time]

    rows = []
    for trial in trials:
        arm, weight = trial[0]["treatment"], 1
        for time, row in enumerate(trial):
            if per_protocol and not (excuses and is_excused(trial, time, arm)):
                if row["treatment"] != arm:
                    break
                weight *= row.get("a0", 1) / row["a"]
            rows.append((terms(trial[0], arm, time), row["outcome"], weight, row["id"]))
            if censoring and not row["outcome"]:
                weight *= row.get("c0", 1) / row["c"]
    design, outcomes, weights, persons = map(np.array, zip(*rows, strict=True))
    weights = np.minimum(weights, np.percentile(weights, truncation, method="inverted_cdf"))
    fit, covariance = logistic(design[:, :-1], outcomes, weights, persons)
    curves, spread = logistic(design, outcomes, weights, persons)
    everybody = [
        np.array([[terms(trial[0], arm, time) for time in range(follow_up)] for trial in trials])
        for arm in (0, 1)
    ]

    def risks(curves):
        return [1 - np.mean(np.prod(1 / (1 + np.exp(x @ curves)), axis=1)) for x in everybody]

    nudges = 1e-7 * np.eye(curves.size)
    slope = [(np.diff(risks(curves + d)) - np.diff(risks(curves - d)))[0] / 2e-7 for d in nudges]
    return fit[1], covariance[1, 1] ** 0.5, *risks(curves), (slope @ spread @ slope) ** 0.5


def deviate(table, follow_up, flaws, survival, duration):
    """The log ratio of a study with those flaws."""
    prevalent, rows = "prevalent-users" in flaws, []
    people = histories(table, entry="prevalent" if prevalent else "eligible")
    for trial in trials_of(people, follow_up, sequential=False):
        for time, row in enumerate(trial):
            if "survival" in flaws and row["last_period"] < row["period"] + survival:
                continue
            exposed = trial[0]["treatment"]
            if "duration" in flaws:
                late = "later-reading" in flaws and not row["outcome"]
                read = trial[: time + 1] + row["later"][: survival * late]
                used = sum(each["treatment"] for each in read) + prevalent * trial[0]["before"]
                exposed = used >= duration
            known = row if "selection-covariates" in flaws else trial[0]
            rows.append(([1, exposed, time, time**2, known["x"], known["z"]], row["outcome"]))
    return logistic(*zip(*rows, strict=True))[1]


def month_days(year, month):
    first = date(year + month // 12, month % 12 + 1, 1)
    return [first + n * DAY for n in range(31) if (first + n * DAY).month == first.month]


def person_months(person, data_end, enrolled, washout, grace, death, silence):
    """A person's rows from first eligibility. `person` holds lists of dates, and of spans."""
    on_drug = {
        start + n * DAY for start, end in person["drug"] for n in range((end - start).days + 1)
    }
    died = min(person["death"], default=date.max) if death != "ignored" else date.max
    onset = min((start for start, _ in person["outcome"]), default=date.max)
    onset = min(onset, died) if death == "outcome" else onset

    def used(first, last):
        return any(first <= day <= last for day in on_drug)

    for start, end in person["period"]:
        months, rows = [month_days(2015, month) for month in range(60)], []
        for days, after in pairwise(months):
            if not start <= days[-1] < min(end, died):
                continue
            treated, day = used(days[0] - grace * DAY, days[-1]), days[-1]
            tests = sorted(test for test in person["ldl"] if test[0] <= day)
            seen = sum(day - silence * DAY < visit <= day for visit in person["visit"])
            if rows and not seen:
                rows[-1]["censored"] = True
                break
            eligible = (
                start + max(enrolled, washout) * DAY <= days[0]
                and not used(days[0] - max(washout, grace, 1) * DAY, days[0] - DAY)
                and onset > days[-1]
                and seen > 0
            )
            if not (rows or eligible):
                continue
            rows.append(
                {
                    "eligible": eligible,
                    "treatment": treated,
                    "certain": any(0 < (days[0] - b).days <= grace for b, _ in person["drug"]),
                    "outcome": onset in after and onset <= min(end, died),
                    "censored": end <= after[-1] and end < min(died, data_end),
                    "may_start": bool(tests) and tests[-1][1] >= 4.9,
                    "seen:seen": seen,
                    "ill:ill": any(b <= day and e > day - 10 * DAY for b, e in person["ill"]),
                    "ldl:no ldl": not tests,
                    "ldl:ldl": float(np.float32(tests[-1][1])) if tests else 0,
                    "ldl:months since ldl": (day - tests[-1][0]).days * 48 // 1461 if tests else 0,
                }
            )
            rows[-1]["eligible"] &= not rows[-1]["may_start"]
            if not rows[0]["eligible"]:
                rows.clear()
            elif rows[-1]["outcome"]:
                rows[-1]["censored"] = False
                break
        if rows:
            return rows
    return []
