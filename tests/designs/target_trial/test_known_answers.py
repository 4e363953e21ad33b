"""The answers of the R package TrialEmulation, reached through a parameter file."""

import json

import pytest

import surveil

AS_THE_PACKAGE = """
METHOD: target-trial
PERSON PERIOD TABLE: data
TRIALS: sequential
TREATMENT BY TIME: 0
WEIGHT BASELINE PERIOD: 0
WEIGHT TIME TERMS: 0
WEIGHT MODEL PERIODS: adherent
WEIGHT TRUNCATION PERCENTILE: none
OUTPUTS: parquet
"""
SHORT = "FOLLOW-UP PERIODS: 25\nBASELINE COVARIATES: nvarA, nvarB, nvarC\n"
PER_PROTOCOL = "ESTIMAND: per-protocol\n"
STUDIES = {
    ("tte_trial_example", "itt_vignette"): """
        FOLLOW-UP PERIODS: 400
        BASELINE COVARIATES: catvarA, catvarB, nvarA, nvarB, nvarC
        CATEGORICAL COVARIATES: catvarA, catvarB""",
    ("tte_trial_example", "itt_short"): SHORT,
    ("tte_trial_example", "pp_unweighted_short"): SHORT + PER_PROTOCOL + "WEIGHTS: none",
    ("tte_trial_example", "pp_weighted_short"): SHORT
    + PER_PROTOCOL
    + "WEIGHTS: stabilised\nADHERENCE COVARIATES: nvarA, nvarB, nvarC",
    ("tte_data_censored", "itt_unweighted"): "BASELINE COVARIATES: x2\nTRIAL PERIOD TERMS: 0",
}
MODELS = {
    "switch_d0": "adherence denominator, untreated",
    "switch_d1": "adherence denominator, treated",
    "switch_n0": "adherence numerator, untreated",
    "switch_n1": "adherence numerator, treated",
}


def run(shared, tmp_path, data, name, lines):
    (tmp_path / "parameters.txt").write_text(AS_THE_PACKAGE + lines)
    folder = shared / "known" / data
    analyses = json.loads((folder / "expected.json").read_text())["analyses"]
    results = surveil.run(tmp_path / "parameters.txt", folder, tmp_path / "out", quiet=True)
    return results, next(each for each in analyses if each["name"] == name)


def check_weight_models(results, known):
    for name, model in known.get("weight_models", {}).items():
        if name in MODELS:
            found = results.tables["Coefficients"].filter(model=MODELS[name])["coefficient"]
            assert found.to_list() == pytest.approx(list(model["coef"].values()), abs=1e-6)


@pytest.mark.parametrize(("data", "name"), STUDIES)
def test_known_answer(shared, tmp_path, data, name):
    results, known = run(shared, tmp_path, data, name, STUDIES[data, name])

    (score,) = results.scores.to_dicts()
    assert (score["drug_concept_id"], score["condition_concept_id"]) == (0, 0)
    assert score["person_periods"] == known["expanded_rows"]
    assert score["events"] == known["expanded_events"]
    assert score["person_trials"] == known["person_trials"]
    assert score["initiators"] == known["person_trials_treated"]
    treatment = known["terms"][1]
    assert score["score"] == pytest.approx(2.718281828459045 ** treatment["coef"], rel=1e-6)
    assert score["se_log_score"] == pytest.approx(treatment["se_robust"], abs=1e-4, rel=0)

    terms = results.tables["Coefficients"].filter(model="outcome")
    assert terms.filter(status="separation")["term"].to_list() == ["catvara=3"] * ("vig" in name)
    finite = [term["coef"] for term in known["terms"] if term["term"] != "catvarA3"]
    assert sorted(terms["coefficient"].drop_nulls()) == pytest.approx(sorted(finite), abs=1e-6)
    for point in known.get("standardised_risk", []):
        risks = results.tables["Risks"].row(point["followup_time"], named=True)
        assert risks["risk_untreated"] == pytest.approx(point["untreated"], abs=1e-7)
        assert risks["risk_treated"] == pytest.approx(point["treated"], abs=1e-7)
    check_weight_models(results, known)


def test_known_adherence_models_with_covariates_in_the_numerator(shared, tmp_path):
    lines = """WEIGHTS: stabilised
        ADHERENCE COVARIATES: age, x1, x3
        ADHERENCE NUMERATOR COVARIATES: age"""
    results, known = run(shared, tmp_path, "tte_data_censored", "pp_weighted", PER_PROTOCOL + lines)
    assert results.scores["person_periods"].item() == known["expanded_rows"]
    check_weight_models(results, known)
