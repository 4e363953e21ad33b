"""The focal and reference windows, and the days on which a drug is in each.

Window 0 is the focal one, and the others count back in time. A set of windows is a word of bits.
"""

from typing import NamedTuple

import numpy as np

from surveil.designs import span_kernels, time_at_risk
from surveil.designs.day_index import DAY_BITS
from surveil.settings import Settings
from surveil.splits import Array, Spans, Split
from surveil.stats.crossover import Classes, classes_of

MARGIN = 1 << DAY_BITS  # an index date may be anywhere in its bucket


class Windows(NamedTuple):
    """Days are counted back from the index date."""

    latest: Array  # each window's last day
    earliest: Array  # and its first
    begun: Array  # by MARGIN + day: the windows that end on or after it
    lasting: Array  # by MARGIN + day: the windows that begin on or before it


def lay_out(settings: Settings) -> Windows:
    own = settings.crossover
    number = np.arange(own.reference_windows + 1)
    latest = number * own.window_days + own.washout_days * (number > 0)
    earliest = latest + own.window_days - 1
    back = np.arange(-MARGIN, earliest[-1] + MARGIN)
    begun = (1 << np.searchsorted(latest, back, side="right")) - 1
    lasting = (1 << number.size) - (1 << np.searchsorted(earliest, back))
    return Windows(latest, earliest, begun, lasting)


def windows_observed(windows: Windows, days_before: Array | int) -> Array:
    """The focal window, and the reference windows that fit into that many days of observation."""
    return np.asarray(1 + np.searchsorted(windows.earliest[1:], days_before, side="right"))


def possible_classes(settings: Settings) -> Classes:
    windows = lay_out(settings)
    fewest = int(windows_observed(windows, settings.population.days_enrolled))
    return classes_of(fewest, windows.latest.size)


def exposing_days(split: Split, settings: Settings, drugs: Array) -> Spans:
    """The days that make a window exposed. A concept is a position in `drugs`."""
    exposure = settings.exposure
    if settings.crossover.exposed_when == "covered":
        return time_at_risk.exposed(split, exposure, drugs)
    labels = np.full(max(split.drug_count, 1), -1, np.int32)
    labels[drugs] = np.arange(drugs.size)
    eras = Spans(*span_kernels.windows(split.drugs, labels, 0, 0, False, exposure.first_era_only))
    first = eras.start + np.int32(exposure.days_from_start)
    last = (eras.start if exposure.risk_window < 0 else eras.end) + abs(exposure.risk_window)
    return eras._replace(start=first, end=first).where(first <= last)


def treated_days(split: Split, windows: Windows, exposing: Spans) -> Spans:
    """The index dates on which some window is exposed to one of the drugs."""
    exposing, periods = time_at_risk.union(exposing), split.periods
    found = []
    for latest, earliest in zip(windows.latest.tolist(), windows.earliest.tolist(), strict=True):
        dates = exposing._replace(start=exposing.start + latest, end=exposing.end + earliest)
        observed = periods._replace(start=periods.start + (earliest if latest else 0))
        observed = observed.where(observed.start <= observed.end)
        found.append(time_at_risk.overlap(time_at_risk.union(dates), observed))
    order = np.argsort(np.concatenate([each.person() for each in found]), kind="stable")
    offsets, *columns = zip(*found, strict=True)
    together = Spans(np.sum(offsets, axis=0), *(np.concatenate(each)[order] for each in columns))
    return time_at_risk.union(together)
