"""The counts of every pair of a batch, which are all that the plain model needs."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from surveil.designs.sccs import tally_kernels as kernels
from surveil.designs.sccs.cases import Cases, starts_of_runs
from surveil.designs.sccs.exposure import counted_eras, eras_of, in_any_window, risk_days
from surveil.designs.sccs.plan import Plan, window_names
from surveil.splits import Array, Spans
from surveil.stats.case_series_diagnostics import excess_p
from surveil.stats.conditional_poisson import Counts, Shares


class Tally(NamedTuple):
    """By pair, which is condition * drugs + drug. Exposed cases have a day in any window."""

    exposed_cases: Array
    events: Array  # of their exposed strata
    days: Array
    unexposed_events: Array  # of those, in no window
    unexposed_days: Array
    counts: Counts
    shares: Shares
    gain_p: Array


class _Strata(NamedTuple):
    exposed: Spans
    base: Array
    labels: Array
    events: Spans
    days: Array


def tally(plan: Plan, parts: Sequence[Cases], drugs: Array, conditions: int) -> Tally:
    """The eras of `parts` must be no more than the plan needs for `drugs`."""
    settings, size = plan.job.settings, drugs.size * conditions
    labels = np.zeros(plan.job.population.drug_ids.size, np.int64)
    labels[drugs] = np.arange(drugs.size)
    pairs, gain = np.zeros((size, 4), np.int64), np.zeros((size, 3))
    strata, persons = [], 0
    for cases in parts:
        eras = _eras(plan, cases, drugs)
        exposed = risk_days(eras, cases, settings)
        base, days = (
            cases.condition.astype(np.int64) * drugs.size,
            cases.day_counts().astype(np.int64),
        )
        person = persons + np.cumsum(starts_of_runs(cases.person))
        persons += cases.size
        kernels.count_pairs(exposed, base, labels, person, cases.event_counts(), days, pairs)
        kernels.count_gain(eras, base, labels, cases.events, cases.days, gain)
        strata.append(_Strata(exposed, base, labels, cases.events, days))

    events, windows = pairs[:, kernels.EVENTS], len(window_names(settings))
    firsts = np.arange(conditions + 1) * drugs.size
    shares, sums = _count_windows(strata, firsts, events, windows)
    in_any = sums
    if settings.sccs.windows_multiply:
        joined = [part._replace(exposed=in_any_window(part.exposed)) for part in strata]
        _, in_any = _count_windows(joined, firsts, events, 1)
    unexposed = events - in_any[kernels.EXPOSED_EVENTS].sum(axis=1)
    exposed_events, certain_events, exposed_days = sums
    return Tally(
        pairs[:, kernels.CASES],
        events,
        pairs[:, kernels.DAYS],
        unexposed,
        pairs[:, kernels.DAYS] - in_any[kernels.EXPOSED_DAYS].sum(axis=1),
        Counts(exposed_events, certain_events, np.tile(unexposed[:, None], windows), exposed_days),
        shares,
        excess_p(*gain.T),
    )


def _count_windows(
    strata: Sequence[_Strata], firsts: Array, events: Array, windows: int
) -> tuple[Shares, Array]:
    """`firsts` are where each condition's pairs begin. The sums are (3, pairs, windows)."""
    after = np.cumsum(events)
    sums = np.zeros((events.size, windows, 3), np.int64)
    shares, filled = np.zeros((windows, events.sum())), after - events - 1
    bounds = [np.searchsorted(part.base, firsts).tolist() for part in strata]
    # Condition by condition, so that the rows being filled stay in the cache.
    for condition in range(firsts.size - 1):
        for part, edges in zip(strata, bounds, strict=True):
            kernels.count_windows(*part, sums, shares, filled, *edges[condition : condition + 2])
    exposed_events = sums[:, :, kernels.EXPOSED_EVENTS].astype(float)
    return Shares(after - events, after, shares, exposed_events), np.moveaxis(sums, 2, 0)


def _eras(plan: Plan, cases: Cases, drugs: Array) -> Spans:
    if plan.classes or plan.adjustment or plan.job.settings.comparators.pairs:
        return eras_of(plan, cases, drugs.tolist())
    return counted_eras(cases.eras, plan.job.settings)
