"""The pooled logistic model of the outcome, and the effect that it gives."""

from collections import Counter
from dataclasses import dataclass

import numpy as np

from surveil.designs.target_trial.runs import lengths_of, starts_of
from surveil.designs.target_trial.trials import Rows, Trials
from surveil.settings.target_trial import TrialSettings
from surveil.splits import Array
from surveil.stats.estimates import Status
from surveil.stats.pooled_logistic import Batches, Fit, Spells, fit_pooled_logistic

TREATMENT = "treatment"
COUNTS = ("exposed_events", "events", "initiators", "person_trials", "persons", "person_periods")


@dataclass(frozen=True)
class Effect:
    status: Status
    counts: dict[str, int]
    fit: Fit | None

    @property
    def log_ratio(self) -> float:
        """Infinite, rather than missing, where one arm has all the events."""
        if not self.fit or not self.fit.converged:
            return np.nan
        at = self.fit.terms.index(TREATMENT)
        if self.fit.entangled[at]:
            return np.nan
        return float(self.fit.coefficients[at] * (np.inf if self.fit.unbounded[at] else 1))

    @property
    def se(self) -> float:
        if not self.fit or self.status != Status.OK:
            return np.nan
        at = self.fit.terms.index(TREATMENT)
        return float(np.sqrt(self.fit.covariance[at, at]))


def baseline_terms(trials: Trials, chosen: Array, settings: TrialSettings) -> dict[str, Array]:
    start, terms = trials.start[chosen], {}
    if settings.sequential and settings.trial_period_terms:
        period = trials.periods.columns["period"][start].astype(float)
        terms = {"trial period": period, "trial period^2": period**2}
    return terms | trials.periods.terms(settings.baseline, start)


def time_terms(time: Array) -> dict[str, Array]:
    return {"follow-up": time.astype(np.int16), "follow-up^2": time.astype(np.int32) ** 2}


def outcome_spells(trials: Trials, rows: Rows, settings: TrialSettings) -> Spells:
    starts = starts_of(rows.trial)
    chosen = rows.trial[starts]
    return Spells(
        lengths_of(starts, rows.trial.size),
        trials.person[chosen],
        {TREATMENT: trials.treated[chosen]} | baseline_terms(trials, chosen, settings),
        time_terms(rows.time),
        trials.periods.columns["outcome"][trials.locate(rows)],
    )


def treated_rows(spells: Spells) -> Array:
    if TREATMENT in spells.varying:
        return spells.varying[TREATMENT]
    return np.repeat(spells.fixed[TREATMENT], spells.lengths)


def estimate_effect(batches: Batches) -> Effect:
    counts: Counter[str] = Counter(dict.fromkeys(COUNTS, 0))
    for spells in batches():
        treated = treated_rows(spells)
        counts.update(
            exposed_events=int(treated[spells.outcome].sum()),
            events=int(spells.outcome.sum()),
            initiators=int(treated[np.cumsum(spells.lengths) - 1].sum()),
            person_trials=spells.lengths.size,
            persons=starts_of(spells.person).size,
            person_periods=treated.size,
        )
    fit = fit_pooled_logistic(batches, clustered=True)
    return Effect(_status(counts, fit), dict(counts), fit)


def _status(counts: Counter[str], fit: Fit | None) -> Status:
    if not counts["events"]:
        return Status.NO_CASES
    if not fit:
        return Status.NO_CONTROLS
    at = fit.terms.index(TREATMENT)
    troubles = {
        Status.NO_EXPOSED_SUBJECTS: not counts["initiators"],
        Status.NO_CONTRAST: fit.aliased[at],
        Status.NO_EXPOSED_EVENTS: not counts["exposed_events"],
        Status.NO_UNEXPOSED_EVENTS: counts["exposed_events"] == counts["events"],
        Status.COLLINEAR: fit.entangled[at],
        Status.SEPARATION: fit.unbounded[at],
        Status.NOT_CONVERGED: not fit.converged,
    }
    return next((status for status, holds in troubles.items() if holds), Status.OK)
