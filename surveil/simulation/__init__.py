"""Databases whose truth is known."""

# Each scenario isolates one source of bias, and is a function from (persons, seed) to Simulated.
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
