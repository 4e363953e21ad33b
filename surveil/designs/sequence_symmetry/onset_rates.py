"""How often each condition begins on each day, per enrolled person."""

from typing import NamedTuple

import numpy as np
import polars as pl

from surveil.designs import time_at_risk
from surveil.designs.blocks import Block
from surveil.designs.contract import Job
from surveil.splits import Array, Split


class OnsetRates(NamedTuple):
    """Only the days that have an onset are held. `day`, `condition` and `rate` are in day order."""

    days: Array  # ascending
    day: Array  # a position in `days`
    condition: Array  # a position in the block's conditions
    rate: Array
    enrolled: Array  # (conditions): persons enrolled on their onset
    followed: Array  # (conditions): those of them who stay for MIN DAYS AFTER ONSET


def onset_rates(job: Job, block: Block) -> OnsetRates:
    population, limits, size = job.population, job.settings.population, block.conditions.size
    first = population.first_day
    joining = np.zeros(max(population.last_day - first, 0) + 2, np.int64)
    enrolled, followed = np.zeros((2, size), np.int64)
    counts = pl.DataFrame(schema={"key": pl.Int64, "onsets": pl.Int64})
    for split in population.splits():
        spans = time_at_risk.enrolled(split, limits)
        joining += np.bincount(spans.start - first, minlength=joining.size)
        joining -= np.bincount(spans.end + 1 - first, minlength=joining.size)
        condition, person, day = _onsets(split, block.conditions)
        span = time_at_risk.contain(spans, person, day)
        condition, day, span = condition[span >= 0], day[span >= 0], span[span >= 0]
        stays = day + limits.min_days_after_onset <= spans.end[span]
        enrolled += np.bincount(condition, minlength=size)
        followed += np.bincount(condition[stays], minlength=size)
        key, onsets = np.unique((day - first) * np.int64(size) + condition, return_counts=True)
        counts = counts.merge_sorted(pl.DataFrame({"key": key, "onsets": onsets}), "key")
        counts = counts.set_sorted("key").group_by("key", maintain_order=True).sum()
    day, condition = np.divmod(counts["key"].to_numpy(), max(size, 1))
    rate = counts["onsets"].to_numpy() / np.cumsum(joining)[day]
    days, position = np.unique(day + first, return_inverse=True)
    return OnsetRates(days, position, condition, rate, enrolled, followed)


def _onsets(split: Split, conditions: Array) -> tuple[Array, Array, Array]:
    offsets, person, day = split.onsets
    counts = np.diff(offsets)[conditions]
    condition = np.repeat(np.arange(conditions.size), counts)
    rows = np.arange(condition.size) + (offsets[conditions + 1] - np.cumsum(counts))[condition]
    return condition, person[rows], day[rows]
