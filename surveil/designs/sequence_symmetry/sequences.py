"""The orders of drug and condition that were seen, and those that time alone would bring."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from surveil.designs.blocks import Block
from surveil.designs.contract import Job
from surveil.designs.sequence_symmetry import kernels
from surveil.designs.sequence_symmetry.onset_rates import OnsetRates
from surveil.splits import Array, Spans, Split

SERIES_DAYS_AT_ONCE = 25_000_000  # at 8 bytes each


class Sequences(NamedTuple):
    """Each is (conditions, series)."""

    drug_first: Array
    condition_first: Array
    null_effect: Array


def count_sequences(
    job: Job, block: Block, rates: OnsetRates, starts_in: Callable[[Split], Spans], series: int
) -> Sequences:
    """`starts_in` gives a split's starts, with concepts from 0 to `series` - 1."""
    step = max(SERIES_DAYS_AT_ONCE // (rates.days.size + 1), 1)
    parts = [
        _count(job, block, rates, starts_in, range(low, min(low + step, series)))
        for low in range(0, max(series, 1), step)
    ]
    return Sequences(*(np.hstack(column) for column in zip(*parts, strict=True)))


def _count(
    job: Job, block: Block, rates: OnsetRates, starts_in: Callable[[Split], Spans], series: range
) -> Sequences:
    window, days = job.settings.symmetry.window_days, rates.days
    first, last = (int(days[0]), int(days[-1])) if days.size else (0, 0)
    days_before = np.searchsorted(days, np.arange(first, last + 2))
    counts = np.zeros((block.conditions.size, len(series), 2), np.int64)
    changes = np.zeros((days.size + 1, len(series), 2), np.int32)
    for split in job.population.splits():
        starts = _only(starts_in(split), series)
        kernels.count_orders(counts, starts, split.onsets, block.conditions, window)
        kernels.mark_windows(changes, starts, days_before, first, window)
    expected = np.zeros((len(counts), 2 * len(series)))
    by_window = changes.reshape(len(changes), 2 * len(series))
    kernels.add_expected(expected, by_window, rates.day, rates.condition, rates.rate)
    with np.errstate(divide="ignore", invalid="ignore"):
        return Sequences(counts[..., 0], counts[..., 1], expected[:, ::2] / expected[:, 1::2])


def _only(starts: Spans, series: range) -> Spans:
    if not series.start and starts.concept.max(initial=0) < series.stop:
        return starts
    starts = starts.where((series.start <= starts.concept) & (starts.concept < series.stop))
    return starts._replace(concept=starts.concept - series.start)
