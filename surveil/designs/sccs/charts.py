"""What the report shows about a pair: counts and curves, never any one person."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from surveil.designs.blocks import nest
from surveil.designs.comparators import density_exhibits
from surveil.designs.contract import Pair
from surveil.designs.exhibits import Chart, Exhibit, Series
from surveil.designs.sccs.adjusted import CaseSeries
from surveil.designs.sccs.cases import Cases, cases_of, gather_cases, starts_of_runs, take
from surveil.designs.sccs.diagnostics import EventTimes
from surveil.designs.sccs.exposure import eras_of
from surveil.designs.sccs.plan import Plan, window_names
from surveil.designs.sccs.timeline import month_number, varies_with_time
from surveil.designs.time_at_risk import contain
from surveil.notes import Notes
from surveil.splits import Array
from surveil.stats.censoring import YEAR
from surveil.stats.estimates import Z_95

WEEKS = 26
MOST_POINTS = 120


def exhibit(plan: Plan, pairs: list[Pair]) -> list[Exhibit]:
    if plan.job.settings.sccs.prior != "none":
        plan = replace(plan, adjustment=[])  # cross-validating again would take as long as the run
    job, exhibits = plan.job, []
    indications = {drug: each.indications for each in nest(job, Notes()) for drug in each.drugs}
    listed = job.settings.comparators.pairs
    compared = set(listed.column(0) if listed else ())
    densities = {
        (each.drug_concept_id, each.condition_concept_id): each.charts
        for each in density_exhibits(job, [pair for pair in pairs if pair[0] in compared])
    }
    for pair in pairs:
        drug, conditions = (
            int(job.population.drugs(pair[:1])[0]),
            job.population.conditions(pair[1:]),
        )
        parts, _ = gather_cases(plan, conditions, indications[drug], plan.eras_needed([drug]))
        if parts and (cases := cases_of(parts, 0)).size:
            charts = [*_charts(CaseSeries(plan, cases, int(conditions[0])), drug)]
            exhibits.append(Exhibit(*pair, charts=charts + densities.get(pair, [])))
    return exhibits


def _charts(series: CaseSeries, drug: int) -> Iterator[Chart]:
    yield _around_exposure(series, drug)
    yield _age_spans(series.cases)
    yield _before_the_end(series.cases)
    yield _over_calendar_time(series)
    if series.timeline.term_names():
        yield from _curves(series, drug)


def _around_exposure(series: CaseSeries, drug: int) -> Chart:
    cases, eras = series.cases, eras_of(series.plan, series.cases, [drug])
    eras = eras.where(contain(cases.days, eras.person(), eras.start) >= 0)
    first = starts_of_runs(eras.person())
    user, start = eras.person()[first], eras.start[first]
    days, events = take(cases.days, user), take(cases.events, user)
    edges = 7 * np.arange(-WEEKS, WEEKS + 1)
    counts = np.diff(np.searchsorted(np.sort(events.start - start[events.person()]), edges))
    origin = start[days.person()]
    observed = _covering(days.start - origin, days.end - origin, np.arange(edges[0], edges[-1]))
    weeks = observed.reshape(-1, 7).mean(axis=1)
    return Chart(
        "Events around the start of exposure",
        "Weeks from the first era's start",
        "Events per 1,000 exposed cases",
        (edges[:-1] / 7).tolist(),
        [Series("Events", _ratios(1000 * counts, weeks), "bars", counts=counts.tolist())],
        "A peak before week 0 suggests that the outcome leads to the drug; a dip, that it rules"
        " the drug out.",
        mark_x=0.0,
    )


def _age_spans(cases: Cases) -> Chart:
    born = cases.birth_day[cases.days.person()]
    first, last = cases.days.start - born, cases.days.end - born
    # Round ages, since the youngest and the oldest are each one person's.
    step = YEAR if last.max() - first.min() > 10 * YEAR else YEAR / 12
    ages = step * np.arange(first.min() // step, last.max() // step + 2)
    counts = _covering(first, last, ages.round()).tolist()
    return Chart(
        "Age spans",
        "Age in years",
        "Cases under observation",
        (ages / YEAR).tolist(),
        [Series("Cases", [float(count) for count in counts], "steps", counts=counts)],
        "Age matters where the rate changes much within the span for which one case is observed.",
    )


def _before_the_end(cases: Cases) -> Chart:
    stratum = cases.events.person()
    left = (cases.observed_until[stratum] - cases.events.start) // 30
    shown = min(int(left.max()) + 1, 36)
    series = []
    for name, cut_short in (("Cut short", True), ("Not cut short", False)):
        counts = np.bincount(left[cases.cut_short[stratum] == cut_short], minlength=shown)[:shown]
        series.append(Series(name, counts.astype(float).tolist(), "steps", counts=counts.tolist()))
    return Chart(
        "Events against the end of observation",
        "Days from the event to the end of observation",
        "Events in 30 days",
        (30.0 * np.arange(shown)).tolist(),
        series,
        "A peak at 0 only where observation was cut short means that the outcome ends observation.",
    )


def _over_calendar_time(series: CaseSeries) -> Chart:
    job = series.plan.job
    plain, fitted = EventTimes(job.population, 1), EventTimes(job.population, 1)
    plain.add(series.cases)
    expected = {"At a constant rate": plain.expected()[0]}
    months = np.flatnonzero(expected["At a constant rate"] > 1e-9)
    months = np.arange(months[0], months[-1] + 1)
    if varies_with_time(job.settings.sccs):
        fitted.add_fitted(series)
        expected["As fitted"] = fitted.expected()[0]
    observed = plain.observed[0, months]
    return Chart(
        "Events over calendar time",
        "Year",
        "Observed over expected events",
        (1970 + month_number(plain.month_starts[months]) / 12).tolist(),
        [
            Series(name, _ratios(observed, each[months]), counts=observed.astype(int).tolist())
            for name, each in expected.items()
        ],
        "A trend or a yearly wave that is left can bias the estimate.",
        mark_y=1.0,
    )


def _curves(series: CaseSeries, drug: int) -> Iterator[Chart]:
    timeline = series.timeline
    model = series.fit(series.windows_of(drug), len(window_names(series.plan.job.settings)), [drug])
    months = month_number(timeline.month_starts[:-1])
    ages = np.array([0, *timeline.age_groups]) / YEAR
    if timeline.youngest is not None:
        ages = (timeline.youngest + np.arange(len(timeline.ages))) / 12
    month_of_year, in_year = np.unique(months % 12, return_index=True)
    first = model.terms.size - len(timeline.term_names())
    for title, label, x, basis in (
        ("age", "Age in years", ages, timeline.ages),
        ("season", "Month", month_of_year + 1.0, timeline.season[in_year]),
        ("calendar time", "Year", 1970 + months / 12, timeline.calendar),
    ):
        terms, first = slice(first, first + basis.shape[1]), first + basis.shape[1]
        if not basis.shape[1] or not model.fit.converged[0]:
            continue
        stride = len(x) // MOST_POINTS + 1
        contrasts = (basis - basis[len(basis) // 2])[::stride]
        estimate = contrasts @ model.fit.coefficients[0, terms]
        variance = np.sum(contrasts @ model.fit.covariance[0, terms, terms] * contrasts, axis=1)
        margin = Z_95 * np.sqrt(np.abs(variance))
        y, low, high = (_bounded(estimate + side * margin, margin) for side in (0, -1, 1))
        steps = title == "age" and timeline.age_groups
        yield Chart(
            f"Fitted effect of {title}",
            label,
            "Rate ratio",
            x[::stride].tolist(),
            [Series("Fitted", y, "steps" if steps else "line", low, high)],
            "Against the middle of the range, with 95% Wald limits. Drugs under a prior are left"
            " out of this fit.",
            log_y=True,
            mark_y=1.0,
        )


def _covering(first: Array, last: Array, days: Array) -> Array:
    """How many of the spans hold each day."""
    return np.searchsorted(np.sort(first), days, "right") - np.searchsorted(np.sort(last), days)


def _ratios(top: Array, bottom: Array) -> list[float | None]:
    return [a / b if b > 1e-9 else None for a, b in zip(top.tolist(), bottom.tolist(), strict=True)]


def _bounded(log_ratio: Array, margin: Array) -> list[float | None]:
    """Nothing is drawn where the data say next to nothing."""
    known = (margin < 10) & (np.abs(log_ratio) < 50)
    return [float(np.exp(x)) if ok else None for x, ok in zip(log_ratio, known, strict=True)]
