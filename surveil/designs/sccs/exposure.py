"""Drug classes, first eras, and the days in each window."""

from collections.abc import Mapping, Sequence

import numpy as np
import polars as pl

from surveil.designs.sccs import case_kernels, exposure_kernels
from surveil.designs.sccs.cases import Cases, starts_of_runs
from surveil.designs.sccs.plan import Plan, risk_windows
from surveil.settings import Settings
from surveil.settings.sccs import Window
from surveil.splits import Spans


def eras_of(plan: Plan, cases: Cases, drugs: Sequence[int], without: Sequence[int] = ()) -> Spans:
    """The eras of drugs and pooled classes, leaving the drugs `without` out of both."""
    settings, eras = plan.job.settings, cases.eras
    if any(drug in plan.classes for drug in drugs):
        members = {drug: sorted(plan.members([drug]).difference(without)) for drug in drugs}
        eras = _pooled(eras, members, settings.data.drug_persistence)
    else:
        wanted = np.zeros(plan.job.population.drug_ids.size + 1, np.bool_)
        wanted[list(drugs)], wanted[list(without)] = True, False
        eras = Spans(*case_kernels.take(eras, np.arange(cases.size), wanted))
    return counted_eras(eras, settings)


def counted_eras(eras: Spans, settings: Settings) -> Spans:
    if not settings.exposure.first_era_only:
        return eras
    return eras.where(starts_of_runs(eras.person(), eras.concept))


def risk_days(eras: Spans, cases: Cases, settings: Settings) -> Spans:
    return window_days(
        eras, cases, settings, risk_windows(settings), settings.sccs.pre_exposure_days
    )


def window_days(
    eras: Spans, cases: Cases, settings: Settings, windows: Sequence[Window], pre_days: int = 0
) -> Spans:
    """The days of each stratum in each window; see exposure_kernels for the concepts."""
    table = np.array([(w.first_from_end, w.first, w.last_from_end, w.last) for w in windows])
    independent = settings.sccs.overlapping_windows == "independent"
    if len(windows) == 1 and not (pre_days or independent or cases.days.start.size > cases.size):
        return Spans(*exposure_kernels.one_window(eras, cases.days, table[0]))
    room = eras.start.size * (len(windows) + 1)
    while True:
        days = Spans(
            *exposure_kernels.any_windows(eras, cases.days, table, pre_days, independent, room)
        )
        if days.offsets[-1] <= room:
            return days
        room = int(days.offsets[-1])


def in_any_window(days: Spans) -> Spans:
    """Each drug's windows as one."""
    drug = days.concept & ~exposure_kernels.WINDOW_MASK
    return _merged(_rows(days._replace(concept=drug)), days.offsets.size - 1, 0)


def _pooled(eras: Spans, members: Mapping[int, list[int]], persistence: int) -> Spans:
    """The eras of a class's drugs are merged as those of one drug are."""
    links = [(member, name) for name, drugs in members.items() for member in drugs]
    names = pl.DataFrame(links, schema={"concept": pl.Int32, "class": pl.Int32}, orient="row")
    rows = _rows(eras).join(names, on="concept").with_columns(concept="class").drop("class")
    return _merged(rows, eras.offsets.size - 1, persistence)


def _rows(spans: Spans) -> pl.DataFrame:
    columns = spans.person(), spans.concept, spans.start, spans.end
    return pl.DataFrame(dict(zip(("stratum", "concept", "start", "end"), columns, strict=True)))


def _merged(rows: pl.DataFrame, strata: int, gap: int) -> Spans:
    ordered = rows.sort("stratum", "concept", "start")
    stratum, concept, start, end = (column.to_numpy() for column in ordered)
    apart = np.cumsum(starts_of_runs(stratum, concept)) << 32
    reach = np.maximum.accumulate(apart + end)
    first = np.flatnonzero(apart + start > np.append(-1 << 40, reach[:-1]) + gap)
    offsets = np.searchsorted(stratum[first], np.arange(strata + 1))
    return Spans(offsets, concept[first], start[first], np.maximum.reduceat(end, first))
