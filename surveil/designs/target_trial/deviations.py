"""The flaws of a usual case-control study, added to the emulated trial one after another."""

from collections.abc import Callable, Iterable, Iterator
from pathlib import Path

import numpy as np

from surveil.designs.target_trial.outcome import TREATMENT, Effect, estimate_effect, outcome_spells
from surveil.designs.target_trial.spool import spooled
from surveil.designs.target_trial.trials import Trials
from surveil.settings.target_trial import Names, TrialSettings
from surveil.stats.pooled_logistic import Spells

UNWEIGHTED = "unweighted intention-to-treat"

AllTrials = Callable[[], Iterable[Trials]]


def add_deviations(
    new_users: AllTrials, all_users: AllTrials, settings: TrialSettings, scratch: Path
) -> Iterator[tuple[str, Effect]]:
    """Such a study neither censors at deviation nor weighs, so that is where the steps begin."""
    names = (UNWEIGHTED, *settings.deviations)
    for count in range(not (settings.per_protocol or settings.weighs_censoring), len(names)):
        flaws = settings.deviations[:count]
        trials = all_users() if "prevalent-users" in flaws else new_users()
        with spooled((_flawed(each, flaws, settings) for each in trials), scratch) as rows:
            yield names[count], estimate_effect(rows.read)


def _flawed(trials: Trials, flaws: Names, settings: TrialSettings) -> Spells:
    columns, rows = trials.periods.columns, trials.rows()
    if "survival" in flaws:
        rows = rows.where(columns["survives"][trials.locate(rows)])
    spells, at = outcome_spells(trials, rows, settings), trials.locate(rows)
    varying = {}
    if "duration" in flaws:
        duration = columns["duration"][at]
        if "later-reading" in flaws:
            duration = np.where(spells.outcome, duration, columns["later_duration"][at])
        if "prevalent-users" not in flaws:
            duration = duration - (columns["duration"][trials.start] - trials.treated)[rows.trial]
        varying[TREATMENT] = duration >= settings.duration_periods
    if "selection-covariates" in flaws:
        varying |= trials.periods.terms(settings.baseline, at)
    fixed = {term: column for term, column in spells.fixed.items() if term not in varying}
    return spells._replace(fixed=fixed, varying=varying | spells.varying)
