"""Inverse-probability weights for adherence and for loss to follow-up."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from surveil.designs.target_trial.runs import covered, latest_row, lengths_of, starts_of
from surveil.designs.target_trial.spool import spooled
from surveil.designs.target_trial.trials import Rows, Trials
from surveil.settings.target_trial import Names, TrialSettings
from surveil.settings.trial_covariates import AT_BASELINE
from surveil.splits import Array
from surveil.stats.pooled_logistic import Fit, Spells, fit_pooled_logistic


@dataclass(frozen=True)
class WeightModel:
    """Of treatment in a period, or of loss after it, given the treatment that came just before."""

    of: str  # "treatment" or "censored"
    after_treatment: bool | None  # None for a model of the treated and untreated together
    is_numerator: bool
    covariates: Names
    has_time: bool

    def __str__(self) -> str:
        kind = "adherence" if self.of == "treatment" else "censoring"
        part = "numerator" if self.is_numerator else "denominator"
        whom = {None: "all", True: "treated", False: "untreated"}[self.after_treatment]
        return f"{kind} {part}, {whom}"


WeightFits = dict[WeightModel, Fit]


def fit_weight_models(
    cohort: Callable[[], Iterable[Trials]], settings: TrialSettings, scratch: Path
) -> WeightFits:
    """A model in which everyone does the same has no fit, and leaves the weights alone."""
    fits = {}
    for model in _models(settings):
        batches = (_spells(each, model, _fitted_on(each, model, settings)) for each in cohort())
        with spooled(batches, scratch) as spool:
            if fit := fit_pooled_logistic(spool.read):
                fits[model] = fit
    return fits


def weigh(trials: Trials, rows: Rows, fits: WeightFits, settings: TrialSettings) -> Array:
    """The product of each period's factor, up to those rows."""
    start, at = trials.start[rows.trial], trials.locate(rows)
    log_weight = np.zeros(at.size)
    if settings.weighs_adherence:
        before = _log_product(trials, fits, "treatment")
        stop = np.minimum(at + 1, start + trials.excused[rows.trial])
        log_weight += before[stop] - before[start + (not settings.weight_baseline)]
    if settings.weighs_censoring:
        before = _log_product(trials, fits, "censored")
        log_weight += before[at] - before[start]
    return np.exp(np.clip(log_weight, -200, 200))


def _models(settings: TrialSettings) -> list[WeightModel]:
    wanted = {}
    if settings.weighs_adherence:
        wanted["treatment"] = settings.adherence_covariates()
    if settings.weighs_censoring:
        wanted["censored"] = settings.censoring, settings.censoring_numerator
    return [
        WeightModel(
            of,
            after_treatment,
            is_numerator,
            covariates[is_numerator],
            # In a later trial, the time since first eligibility is not in the outcome model.
            settings.weight_time_terms and not (is_numerator and settings.sequential),
        )
        for of, covariates in wanted.items()
        for is_numerator in (False, True)[: 1 + (settings.weights == "stabilised")]
        # The outcome model holds the arm, not current treatment, so that may not stabilise loss.
        for after_treatment in ([None] if is_numerator and of == "censored" else [False, True])
    ]


def _log_product(trials: Trials, fits: WeightFits, of: str) -> Array:
    """For each row and one more, the sum of the logarithms of the factors of the rows before it."""
    logs = np.zeros(trials.periods.columns[of].size + 1)
    for model, fit in fits.items():
        if model.of == of:
            rows = np.flatnonzero(_applies(trials, model))
            spells = _spells(trials, model, rows)
            against = fit.log_odds(spells) * (1 - 2 * spells.outcome.view(np.int8))
            surprise = np.log1p(np.exp(np.minimum(against, 700)))
            logs[rows + 1] += -surprise if model.is_numerator else surprise
    return np.cumsum(logs)


def _applies(trials: Trials, model: WeightModel) -> Array:
    """The rows in which things could have gone either way."""
    columns = trials.periods.columns
    if model.of == "censored":
        is_own = model.after_treatment is None or columns["treatment"] == model.after_treatment
        return np.asarray(is_own & ~columns["outcome"])
    applies = (columns["previous"] == model.after_treatment) & ~columns["certain"]
    if (excuse := columns["may_stop" if model.after_treatment else "may_start"]).any():
        applies &= latest_row(excuse) < latest_row(columns["eligible"])
    return np.asarray(applies)


def _fitted_on(trials: Trials, model: WeightModel, settings: TrialSettings) -> Array:
    columns, start = trials.periods.columns, trials.start
    size, stop = columns["first"].size, start + trials.length
    if settings.per_protocol and settings.weight_periods == "adherent":
        stop = np.minimum(start + trials.deviates + 1, size)
    used = _applies(trials, model) & covered(start, stop, size)
    if trials.sample is not None:
        controls = trials.sample.where(~columns["outcome"][trials.locate(trials.sample)])
        selected = trials.locate(controls)
        # Nobody is lost in the history that leads to their selection, which would skew that model.
        since = start[controls.trial] if model.of == "treatment" else selected
        used &= covered(since, selected + 1, size)
    return np.flatnonzero(used)


def _spells(trials: Trials, model: WeightModel, rows: Array) -> Spells:
    periods = trials.periods
    entry = latest_row(periods.columns["first"])[rows]
    starts = starts_of(entry)
    early = [name.removesuffix(AT_BASELINE) for name in model.covariates if AT_BASELINE in name]
    fixed = {term + AT_BASELINE: x for term, x in periods.terms(early, entry[starts]).items()}
    varying = periods.terms([name for name in model.covariates if AT_BASELINE not in name], rows)
    if model.has_time:
        time = (rows - entry).astype(np.float32)
        varying = {"time since entry": time, "time since entry^2": time**2} | varying
    outcome = periods.columns[model.of][rows]
    return Spells(lengths_of(starts, rows.size), entry[starts], fixed, varying, outcome)
