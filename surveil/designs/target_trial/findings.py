"""What is kept of a pair's emulation: numbers about groups, never about a person."""

from collections.abc import Iterable
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np

from surveil.designs.target_trial.emulation import Emulation, weight_percentiles
from surveil.designs.target_trial.outcome import Effect, treated_rows
from surveil.designs.target_trial.trials import Trials
from surveil.files import read_json, write_json
from surveil.settings.target_trial import TrialSettings
from surveil.stats.estimates import Status
from surveil.stats.pooled_logistic import Fit

PERCENTS = [1.0, 25.0, 50.0, 75.0, 99.0, 100.0]
WEIGHT_EDGES = [0.125, 0.25, 0.5, 0.8, 1.25, 2, 4, 8, 16, 32, 64, 128]

Row = dict[str, Any]


@dataclass(frozen=True)
class Findings:
    flow: list[tuple[str, int]]
    steps: list[Row]  # the emulated trial, then each deviation
    coefficients: list[Row]
    arms: list[int]  # the person-trials of non-initiators, and of initiators
    baseline: list[Row]  # each term's mean and variance in those arms
    weight_percentiles: list[float]  # at PERCENTS, before truncation; none without weights
    weight_counts: list[list[int]]  # in each arm, between WEIGHT_EDGES
    highest_weight: float | None
    risks: list[list[float]]  # in each arm, by period; none without an estimate or a full cohort
    difference_se: float | None

    def save(self, folder: Path) -> None:
        write_json(folder / "findings.json", asdict(self))

    @classmethod
    def load(cls, folder: Path) -> "Findings":
        return cls(**read_json(folder / "findings.json"))


def describe(
    emulation: Emulation,
    flow: list[tuple[str, int]],
    deviations: Iterable[tuple[str, Effect]],
    settings: TrialSettings,
) -> Findings:
    effect = emulation.effect
    risks = emulation.risks if effect.status == Status.OK else None
    fits = {"outcome": effect.fit if effect.status == Status.OK else None}
    fits |= {"risk": risks.fit} if risks and settings.treatment_by_time else {}
    fits |= {str(model): fit for model, fit in emulation.weight_fits.items()}
    spread = weight_percentiles(emulation.rows, PERCENTS) if emulation.weight_fits else []
    return Findings(
        flow,
        [_step(name, each) for name, each in [("target trial", effect), *deviations]],
        [row for model, fit in fits.items() if fit for row in _coefficients(model, fit)],
        *_baseline(emulation.trials(), settings),
        [weight for weight in spread if np.isfinite(weight)],
        _weight_counts(emulation),
        _finite(emulation.highest_weight),
        [risks.untreated.tolist(), risks.treated.tolist()] if risks else [],
        _finite(risks.se) if risks else None,
    )


def _step(name: str, effect: Effect) -> Row:
    log_ratio = effect.log_ratio if effect.status == Status.OK else np.nan
    numbers = {"log_ratio": _finite(log_ratio), "se": _finite(effect.se)}
    return {"step": name, "status": int(effect.status), **numbers, **effect.counts}


def _coefficients(model: str, fit: Fit) -> Iterable[Row]:
    for at, term in enumerate(fit.terms):
        troubles = {
            Status.COLLINEAR: fit.aliased[at],
            Status.SEPARATION: fit.unbounded[at],
            Status.NOT_CONVERGED: not fit.converged,
        }
        status = next((each for each, holds in troubles.items() if holds), Status.OK)
        known = status == Status.OK
        yield {
            "model": model,
            "term": term,
            "coefficient": float(fit.coefficients[at]) if known else None,
            "se": _finite(np.sqrt(max(fit.covariance[at, at], 0))) if known else None,
            "status": str(status),
        }


def _baseline(cohort: Iterable[Trials], settings: TrialSettings) -> tuple[list[int], list[Row]]:
    arms, sums = np.zeros(2, np.int64), dict[str, Any]()
    for trials in cohort:
        arms += np.bincount(trials.treated, minlength=2)
        for term, column in trials.periods.terms(settings.baseline, trials.start).items():
            x = column.astype(float)
            found = [np.bincount(trials.treated, y, 2) for y in (x, x * x, (x != 0) & (x != 1))]
            sums[term] = sums.get(term, 0) + np.array(found)
    rows = []
    for term, (total, squares, not_binary) in sums.items():
        mean = total / np.maximum(arms, 1)
        variance = np.maximum(squares / np.maximum(arms, 1) - mean**2, 0)
        binary = not not_binary.any()
        rows.append(
            {"term": term, "binary": binary, "mean": mean.tolist(), "variance": variance.tolist()}
        )
    return arms.tolist(), rows


def _weight_counts(emulation: Emulation) -> list[list[int]]:
    bins = len(WEIGHT_EDGES) + 1
    counts = np.zeros(2 * bins, np.int64)
    for spells in emulation.rows():
        if spells.weight is not None:
            at = np.searchsorted(WEIGHT_EDGES, spells.weight, "right") + bins * treated_rows(spells)
            counts += np.bincount(at, minlength=counts.size)
    return [counts[:bins].tolist(), counts[bins:].tolist()]


def _finite(number: float) -> float | None:
    return float(number) if np.isfinite(number) else None
