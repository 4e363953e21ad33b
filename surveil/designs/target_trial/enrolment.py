"""From everybody's periods to those of the eligible, from first eligibility to the end."""

from collections import Counter
from dataclasses import dataclass

import numpy as np
import polars as pl

from surveil.designs.target_trial.runs import counting, lengths_of, next_row, starts_of
from surveil.settings.target_trial import Names, TrialSettings
from surveil.splits import Array

FOR_EVER = 2**30  # a period after every other


@dataclass(frozen=True)
class Candidates:
    """All the periods of some persons, in order. Each array has an element for each period."""

    person: Array
    period: Array
    criteria: dict[str, Array]  # bool, in the order and the words of the eligibility flow
    treatment: Array  # bool
    certain: Array  # bool: so soon after a start that treatment could not have stopped
    outcome: Array  # bool
    censored: Array  # bool: lost to follow-up after this period
    last: Array  # bool: no period follows directly, for whatever reason
    last_period: Array  # in which the person is still alive and observed, outcome or not
    covariates: dict[str, pl.DataFrame]  # by name: a column for each of its terms


def enrol(candidates: Candidates, settings: TrialSettings, flow: Counter[str]) -> pl.DataFrame:
    """The rows that some trial may use. Adds to `flow` the persons who pass each criterion."""
    starts = starts_of(candidates.person)
    eligible = np.ones(candidates.person.size, np.bool_)
    for step, passes in _criteria(candidates, settings).items():
        eligible &= passes
        flow[step] += int(np.logical_or.reduceat(eligible, starts).sum())

    silent = ~_all(candidates, settings.followed_while)
    lost = np.append(silent[1:], False) & ~candidates.last
    entry = next_row(eligible, starts)
    entry = entry[entry < np.append(starts[1:], eligible.size)]
    ends = candidates.outcome | candidates.censored | candidates.last | lost
    lengths = next_row(ends, entry) + 1 - entry
    if not settings.sequential:
        lengths = np.minimum(lengths, settings.follow_up)
    rows = counting(lengths, entry)
    first = rows == np.repeat(entry, lengths)
    previous = np.append(False, (candidates.treatment & ~candidates.last)[:-1])
    columns = {
        "person": candidates.person,
        "period": candidates.period,
        "treatment": candidates.treatment,
        "previous": previous,
        "certain": candidates.certain,
        "outcome": candidates.outcome,
        "censored": (candidates.censored | lost) & ~candidates.outcome,
        "may_start": _any(candidates, settings.start_excuses),
        "may_stop": _any(candidates, settings.stop_excuses),
    }
    if settings.deviations:
        columns |= _hindsight(candidates, starts, lost, settings.survival_periods)
    kept = {name: column[rows] for name, column in columns.items()}
    kept |= {"first": first, "eligible": eligible[rows] if settings.sequential else first}
    terms = [
        column.gather(rows).alias(f"{name}:{column.name}")
        for name in settings.modelled()
        for column in candidates.covariates[name]
    ]
    return pl.DataFrame(kept).hstack(terms)


def _criteria(candidates: Candidates, settings: TrialSettings) -> dict[str, Array]:
    # Someone who is already excused could not have been assigned to either strategy.
    barred = settings.exclusions + settings.start_excuses + settings.stop_excuses
    needed = settings.inclusions + settings.followed_while
    return (
        candidates.criteria
        | {f"Without {name}": ~_any(candidates, (name,)) for name in barred}
        | {f"With {name}": _any(candidates, (name,)) for name in needed}
    )


def _hindsight(candidates: Candidates, starts: Array, lost: Array, later: int) -> dict[str, Array]:
    """What the deviations know of the time before eligibility and after selection."""
    rows = np.arange(lost.size)
    treated = np.cumsum(candidates.treatment, dtype=np.int32)
    earlier = np.repeat(
        treated[starts] - candidates.treatment[starts], lengths_of(starts, rows.size)
    )
    ahead = np.minimum(rows + later, next_row(candidates.last | lost, rows))
    unseen = (next_row(lost, rows) == ahead) & (ahead < rows + later)
    followed = candidates.period + later <= candidates.last_period
    # Where the outcome is death, only the controls are asked to survive.
    exempt = candidates.outcome & (candidates.last_period == FOR_EVER)
    return {
        "survives": (followed & ~unseen) | exempt,
        "duration": treated - earlier,
        "later_duration": treated[ahead] - earlier,
    }


def _any(candidates: Candidates, names: Names) -> Array:
    holds = np.zeros(candidates.person.size, np.bool_)
    for name in names:
        holds |= (candidates.covariates[name].to_series() != 0).fill_null(False).to_numpy()
    return holds


def _all(candidates: Candidates, names: Names) -> Array:
    holds = np.ones(candidates.person.size, np.bool_)
    for name in names:
        holds &= _any(candidates, (name,))
    return holds
