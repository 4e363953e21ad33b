"""The models' rows and results, rebuilt from the printed sets by the slow reference."""

from dataclasses import asdict

import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import expit
from sklearn.linear_model import LogisticRegression
from statsmodels.duration.hazard_regression import PHReg

import surveil
from surveil.designs.case_control.regression import models
from surveil.simulation.claims import claims
from tests.databases import CONDITIONS, DRUGS, Data, databases, printed_sets, study_files
from tests.reference import covariates as reference
from tests.reference.case_control import Study, persons_of

SWITCHES = {
    "drug count": "blr_drgs_counts",
    "condition count": "blr_cnds_counts",
    "visit count": "blr_vists_counts",
    "Charlson index": "blr_cha_index",
}
EVERYTHING = dict.fromkeys(["use_regressions", "blr", "blr_conditions", *SWITCHES.values()], 1)


def charlson_lists(categories):
    numbered = list(enumerate(categories, 1))
    return {
        "CharlsonConcepts.txt": [(n, id) for n, (_, ids) in numbered for id in ids],
        "CharlsonScoring.txt": [(n, weight) for n, (weight, _) in numbered],
    }


@settings(max_examples=25)
@given(
    data=databases(60),
    study=st.builds(
        Study,
        risk_window_in_days=st.sampled_from([-30, 0, 30]),
        drugs_occurrence=st.integers(0, 1),
        drug_persistence_window=st.sampled_from([0, 30]),
        condition_persistence_window=st.sampled_from([0, 30]),
        control_sampling=st.sampled_from(["never-cases", "risk-set"]),
        nest=st.sampled_from([0, 0, 1]),
        use_visits=st.just(0),
    )
    | st.just(Study(use_visits=1, control_index_date="visit", control_sampling="risk-set")),
    windows=st.tuples(st.sampled_from([30, 5, 1, 0, 128]), st.sampled_from([30, 9999, 128, 0])),
    off=st.sets(st.sampled_from(list(SWITCHES)), max_size=1),
)
def test_every_term_of_every_subject(data, study, windows, off):
    condition, categories = data.conditions[0][1], [(1, [21, 22]), (2.5, [22, 23]), (6, [23])]
    lists = charlson_lists(categories) | {
        "pairs_of_interest.txt": [(12, condition)],
        "indications.txt": [(12, 22), (12, 23)],
    }
    keys = asdict(study) | EVERYTHING | {SWITCHES[name]: 0 for name in off}
    keys |= {"covariates_window": windows[0], "charlson_window": windows[1], "outputs": "parquet"}
    seen, design = [], models.bayesian_design

    def spy(subjects, exposed, condition_count):
        seen.append(subjects)
        return design(subjects, exposed, condition_count)

    with study_files(data, lists) as (params, source, out), pytest.MonkeyPatch.context() as patch:
        patch.setattr(models, "bayesian_design", spy)
        surveil.run(params, source, out, set=keys | {"number_of_splits": 2}, quiet=True)
        sets = printed_sets(params, source, keys, condition, 12)
    assert len(seen) == bool(sets)
    persons = persons_of(data, study)
    rows = [reference.terms(persons[id], day, *windows, categories) for s in sets for id, day in s]
    for subjects in seen:
        names = [name for name in SWITCHES if name not in off]
        assert subjects.covariates.tolist() == reference.matrix(rows, names).tolist()
        drugs = sorted({12, *(drug for p in persons.values() for drug in p.drugs)})
        for noun, ids, counts, labels in (
            ("drug", drugs, subjects.drug_counts, subjects.drugs),
            ("condition", CONDITIONS, subjects.condition_counts, subjects.conditions),
        ):
            expected = reference.matrix(rows, [f"{noun} {id}" for id in ids])
            found = models.indicators(counts, labels, len(DRUGS)).toarray()
            assert (
                found[:, found.any(axis=0)].tolist() == expected[:, expected.any(axis=0)].tolist()
            )
        assert not any(f"condition {condition}" in row for row in rows)


DRUG, OUTCOME = 1000001, 4000003
CATEGORIES = [(1, [4000010, 4000011]), (2, [4000012]), (3, [4000011, 4000020])]


@pytest.fixture(scope="module")
def simulated():
    tables = next(claims(1500, 12, 40, seed=3, frailty=True, visits=True)).tables

    def rows(table, *columns):
        return tables[table].select(pl.nth(*columns).to_physical()).rows()

    persons = [(id, sex, (year - 1970) * 365 + 99, 0) for id, sex, year in rows("person", 0, 1, 2)]
    eras = [rows(table, 1, 2, 3, 4) for table in ("drug_era", "condition_era")]
    data = Data(persons, rows("observation_period", 1, 2, 3), *eras, rows("visit_occurrence", 1, 2))
    study = Study(number_of_matches=4, age_band_years=20)
    lists = charlson_lists(CATEGORIES) | {"pairs_of_interest.txt": [(DRUG, OUTCOME)]}
    with study_files(data, lists) as (params, source, out):
        sets = printed_sets(params, source, asdict(study), OUTCOME, None)
        persons = persons_of(data, study)
        subjects = [(n, persons[id], day) for n, each in enumerate(sets) for id, day in each]
        set_of = np.array([n for n, _, _ in subjects])
        _, cell = np.unique([p.cell for _, p, _ in subjects], axis=0, return_inverse=True)
        terms = [reference.terms(person, day, 30, 9999, CATEGORIES) for _, person, day in subjects]

        def fit(model, **keys):
            keys = asdict(study) | {"outputs": "parquet"} | keys
            tables = surveil.run(params, source, out, set=keys, overwrite=True, quiet=True).tables
            found = tables["Coefficients"].filter(model=model)
            assert found["score"][0] == tables[model]["score"].item()
            names = found["term"].replace("drug", f"drug {DRUG}").to_list()
            return found, reference.matrix(terms, names), set(names)

        assert {len(each) for each in sets} == {1, 2, 3, 4, 5}
        yield fit, np.diff(set_of, prepend=-1), set_of, cell, set().union(*terms)


@pytest.mark.parametrize("covariates", [0, 1])
def test_conditional_regression_agrees_with_statsmodels(simulated, covariates):
    fit, is_case, set_of, _, _ = simulated
    found, design, _ = fit("clr", **EVERYTHING, clr=1, uni=covariates, number_of_splits=3)
    expected = PHReg(np.ones(is_case.size), design, is_case, strata=set_of).fit()
    assert len(found) == 1 + 4 * covariates
    assert found["score"].to_list() == pytest.approx(np.exp(expected.params), rel=1e-6)
    assert found["se_log_score"].to_list() == pytest.approx(expected.bse, rel=1e-6)


def test_normal_prior_agrees_with_scikit_learn(simulated):
    fit, is_case, _, cell, all_terms = simulated
    found, design, names = fit("blr", **EVERYTHING, blr_hyperparameter=0.3)
    assert names == all_terms
    # Scaled up so far that the prior leaves the intercepts free.
    design = np.column_stack((design, 1e4 * np.eye(cell.max() + 1)[cell]))
    expected = LogisticRegression(C=0.3, fit_intercept=False, solver="newton-cholesky", tol=1e-10)
    coefficients = expected.fit(design, is_case).coef_[0, : len(found)]
    assert found["score"].to_list() == pytest.approx(np.exp(coefficients), rel=1e-6)
    chance = expected.predict_proba(design)[:, 1]
    information = design.T * (chance * (1 - chance)) @ design + np.eye(design.shape[1]) / 0.3
    sd = np.sqrt(np.linalg.inv(information).diagonal()[: len(found)])
    assert found["se_log_score"].to_list() == pytest.approx(sd, rel=1e-6)
    assert found["p"].null_count() == len(found)


def test_laplace_prior_meets_its_optimality_conditions(simulated):
    fit, is_case, _, cell, _ = simulated
    found, design, _ = fit("blr", **EVERYTHING, blr_prior="laplace", blr_hyperparameter=0.5)
    coefficients = np.log(found["score"].to_numpy())
    log_odds = design @ coefficients
    for _ in range(30):  # each cell's intercept
        chance = expit(log_odds)
        step = np.bincount(cell, is_case - chance) / np.bincount(cell, chance * (1 - chance))
        log_odds += step.clip(-1, 1)[cell]
    score, moved, rate = (is_case - expit(log_odds)) @ design, coefficients != 0, 2
    assert 5 < moved.sum() < moved.size - 5
    assert score[moved] == pytest.approx(rate * np.sign(coefficients[moved]), abs=1e-6)
    assert np.abs(score[~moved]).max() < rate
    assert found["ci_lower"].null_count() == len(found)
