"""The analysis of one cohort, or of one resample of it."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from surveil.designs.target_trial.outcome import Effect, estimate_effect, outcome_spells
from surveil.designs.target_trial.risks import Risks, standardised_risks
from surveil.designs.target_trial.spool import spooled
from surveil.designs.target_trial.trials import Parts, Trials, find_trials
from surveil.designs.target_trial.weights import WeightFits, fit_weight_models, weigh
from surveil.settings.target_trial import TrialSettings
from surveil.stats.estimates import Status
from surveil.stats.percentiles import percentiles
from surveil.stats.pooled_logistic import Batches, Spells


@dataclass(frozen=True)
class Emulation:
    trials: Callable[[], Iterable[Trials]]
    weight_fits: WeightFits
    rows: Batches  # of the outcome model, with their weights before truncation
    highest_weight: float
    effect: Effect
    risks: Risks | None


@contextmanager
def emulate(
    parts: Parts,
    settings: TrialSettings,
    rng: np.random.Generator,
    scratch: Path,
    risk_periods: int | None = None,
) -> Iterator[Emulation]:
    """Its trials and rows can be read until the block ends."""
    with spooled(find_trials(parts, settings, rng), scratch) as trials:
        fits = fit_weight_models(trials.read, settings, scratch)
        with spooled((_weighted(each, fits, settings) for each in trials.read()), scratch) as rows:
            highest = _highest_weight(rows.read, settings)

            def truncated() -> Iterator[Spells]:
                return (_truncate(spells, highest) for spells in rows.read())

            effect = estimate_effect(truncated)
            if not all(fit.converged for fit in fits.values()):
                effect = replace(effect, status=Status.NOT_CONVERGED, fit=None)
            risks = None
            if settings.controls is None and effect.fit:
                risks = standardised_risks(
                    truncated, effect.fit, settings.treatment_by_time, risk_periods
                )
            yield Emulation(trials.read, fits, rows.read, highest, effect, risks)


def _weighted(trials: Trials, fits: WeightFits, settings: TrialSettings) -> Spells:
    rows = trials.rows(adherent=settings.per_protocol)
    spells = outcome_spells(trials, rows, settings)
    return spells._replace(weight=weigh(trials, rows, fits, settings)) if fits else spells


def _highest_weight(rows: Batches, settings: TrialSettings) -> float:
    if settings.truncation is None or not (settings.weighs_adherence or settings.weighs_censoring):
        return np.inf
    return weight_percentiles(rows, [settings.truncation])[0]


def weight_percentiles(rows: Batches, percents: list[float]) -> list[float]:
    return percentiles(lambda: (s.weight for s in rows() if s.weight is not None), percents)


def _truncate(spells: Spells, highest: float) -> Spells:
    if spells.weight is None:
        return spells
    return spells._replace(weight=np.minimum(spells.weight, highest))
