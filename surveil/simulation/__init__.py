"""Databases whose truth is known."""

from importlib import import_module

# Each scenario isolates one source of bias. It is a function of (persons, seed) that gives Simulated.
SCENARIOS = {
    "indication": "confounding.indication",
    "age": "time_effects.age",
    "season": "time_effects.season",
    "calendar": "time_effects.calendar",
    "censoring": "time_effects.censoring",
    "transient-indication": "prescribing.transient_indication",
    "exposure-trend": "prescribing.exposure_trend",
    "time-varying-confounding": "trial.time_varying_confounding",
}
