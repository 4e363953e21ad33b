"""Models with more in them than one drug's windows: time, weights, other drugs."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from surveil.designs.sccs.cases import Cases, starts_of_runs, take
from surveil.designs.sccs.exposure import eras_of, risk_days, window_days
from surveil.designs.sccs.exposure_kernels import WINDOW_BITS, WINDOW_MASK
from surveil.designs.sccs.plan import Plan, adjustment_windows
from surveil.designs.sccs.timeline import make_timeline, stack
from surveil.splits import Array, Spans
from surveil.stats import nuisance_terms
from surveil.stats.conditional_poisson import IntervalModel, fit_windows
from surveil.stats.profile_likelihood import Fit, Likelihood, Surface, maximise

FEWEST_STRATA_TO_EXPAND = 1000
MOST_EXPANSIONS = 4
SETTLED = 1e-4  # the shift in the other terms, times that shift in standard errors


class Model(NamedTuple):
    """Its terms are the indicators of interest, the other drugs' windows, then those of time."""

    likelihood: Likelihood
    fit: Fit
    terms: Array  # which of them the fit has; the prior has put the rest at 0


class CaseSeries:
    """One condition's cases, with what the models of all its drugs share."""

    def __init__(self, plan: Plan, cases: Cases, condition: int) -> None:
        self.plan, self.cases, self.condition = plan, cases, condition
        self.timeline = make_timeline(cases, plan.job.settings.sccs)
        adjustment = self._adjustment_days(())
        self._codes = np.unique(adjustment.concept)
        self._adjustment = self._numbered(adjustment)
        self._adjusted_for = plan.members(plan.adjustment)

    def windows_of(self, drug: int) -> Spans:
        """The concept is the window."""
        days = risk_days(eras_of(self.plan, self.cases, [drug]), self.cases, self.plan.job.settings)
        return days._replace(concept=days.concept & WINDOW_MASK)

    def other_terms(self) -> list[tuple[int, str]]:
        """Each term after those of interest: its drug, or -1, and its name."""
        ids, windows = self.plan.job.population.drug_ids, adjustment_windows(self.plan.job.settings)
        terms = [
            (drug, f"drug {ids[drug]} {windows[window].name}")
            for drug, window in zip(
                self._codes >> WINDOW_BITS, self._codes & WINDOW_MASK, strict=True
            )
        ]
        return terms + [(-1, name) for name in self.timeline.term_names()]

    @cached_property
    def prior_variance(self) -> float | None:
        """Cross-validated once for the condition, with every listed drug under the prior."""
        settings = self.plan.job.settings
        if (prior := settings.sccs.prior) == "none" or not self._codes.size:
            return None
        if not isinstance(prior, str):
            return prior
        condition_id = int(self.plan.job.population.condition_ids[self.condition])
        person = np.cumsum(starts_of_runs(self.cases.person)) - 1
        random = np.random.default_rng([settings.run.seed, condition_id % 2**64])
        fold = random.permutation(person[-1] + 1)[person] % nuisance_terms.FOLDS
        return nuisance_terms.cross_validate(self._without_drug, self._shrunk(0), fold)

    @cached_property
    def baseline(self) -> Array:
        """The other terms, fitted without any drug of interest."""
        model = self._without_drug
        start = np.zeros((1, model.size))
        if self.prior_variance is None:
            fit = maximise(model.likelihood, start, np.ones(start.shape, np.bool_))
            return np.asarray(fit.coefficients[0] if fit.converged[0] else start[0])
        mode = nuisance_terms.laplace_mode(model, start[0], self._shrunk(0), self.prior_variance)
        return start[0] if mode is None else mode

    def fit(self, indicators: Spans, count: int, drugs: Sequence[int]) -> Model:
        """`drugs` are those behind the `count` indicators, and so are not adjusted for."""
        start = np.append(np.zeros(count), self.baseline)
        own = sorted(self.plan.members(drugs) & self._adjusted_for)
        exposed = np.flatnonzero(np.diff(indicators.offsets))
        many = self.cases.size >= max(FEWEST_STRATA_TO_EXPAND, 2 * exposed.size)
        shortcut = exposed.size and (many or not self.baseline.size)
        if shortcut and not own and self.prior_variance is None:
            expanded = self._fit_exposed(indicators, count, exposed, start)
            if expanded:
                return expanded
        adjustment = self._numbered(self._adjustment_days(own)) if own else self._adjustment
        model = self._model(self.cases, indicators, count, adjustment)
        if self.prior_variance is not None:
            return _fit_shrunk(model, count, start, self._shrunk(count), self.prior_variance)
        fit = fit_windows(model.likelihood, start[None], model.observed[None, :count])
        return Model(model.likelihood, fit, np.arange(start.size))

    def _fit_exposed(
        self, indicators: Spans, count: int, exposed: Array, start: Array
    ) -> Model | None:
        """Fit the exposed strata beside a quadratic for the rest, centred anew until it holds."""
        cases = self._cases_without_eras.take(exposed)
        model = self._model(
            cases, take(indicators, exposed), count, take(self._adjustment, exposed)
        )
        whole = self._baseline_surface
        for _ in range(MOST_EXPANSIONS):
            likelihood = nuisance_terms.with_expansion(model, whole, start[count:])
            fit = fit_windows(likelihood, start[None], model.observed[None, :count])
            if not fit.converged[0]:
                break
            shift, start = (fit.coefficients[0] - start)[count:], fit.coefficients[0]
            if np.max(shift**2, initial=0) * (shift @ whole.information[0] @ shift) < SETTLED**2:
                return Model(likelihood, fit, np.arange(start.size))
            whole = self._without_drug.likelihood(nuisance_terms.ONE, start[None, count:])
        return None

    def _model(
        self, cases: Cases, indicators: Spans, count: int, adjustment: Spans
    ) -> IntervalModel:
        every = stack((indicators, 0), (adjustment, count))
        return self.timeline.model(cases, every, count + self._codes.size)

    @cached_property
    def _without_drug(self) -> IntervalModel:
        return self.timeline.model(self.cases, stack((self._adjustment, 0)), self._codes.size)

    @cached_property
    def _baseline_surface(self) -> Surface:
        return self._without_drug.likelihood(nuisance_terms.ONE, self.baseline[None])

    @cached_property
    def _cases_without_eras(self) -> Cases:
        return self.cases._replace(eras=eras_of(self.plan, self.cases, []))

    def _adjustment_days(self, without: Sequence[int]) -> Spans:
        settings = self.plan.job.settings
        eras = eras_of(self.plan, self.cases, self.plan.adjustment, without)
        return window_days(eras, self.cases, settings, adjustment_windows(settings))

    def _numbered(self, days: Spans) -> Spans:
        days = days.where(np.isin(days.concept, self._codes))
        return days._replace(concept=np.searchsorted(self._codes, days.concept).astype(np.int32))

    def _shrunk(self, count: int) -> Array:
        term = np.arange(count + self._without_drug.size)
        return (term >= count) & (term < count + self._codes.size)


def _fit_shrunk(
    model: IntervalModel, count: int, start: Array, shrunk: Array, variance: float
) -> Model:
    found = nuisance_terms.laplace_mode(model, start, shrunk, variance)
    mode = start if found is None else found
    likelihood, terms = nuisance_terms.with_selection(model, mode, shrunk, variance)
    fit = fit_windows(likelihood, mode[None, terms], model.observed[None, :count])
    return Model(likelihood, fit._replace(converged=fit.converged & (found is not None)), terms)
