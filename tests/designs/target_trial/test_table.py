import polars as pl
import pytest
from click.testing import CliRunner
from polars.testing import assert_frame_equal

from surveil.cli import main
from surveil.errors import InputError


def small(text):
    names = ["id", "period", "eligible", "treatment", "outcome", "x", "z"]
    rows = [[None if cell == "." else cell for cell in row.split()] for row in text.split(";")]
    return pl.DataFrame(
        [[*row, "1"] for row in rows], dict.fromkeys(names, pl.String), orient="row"
    )


@pytest.mark.parametrize(
    ("rows", "keys", "message"),
    [
        ("7 0 1 0 0 1; 7 0 1 0 0 1", {}, "periods, id 7: period is 0. It comes twice"),
        ("7 0 1 0 0 1; 7 2 1 0 0 1", {}, "id 7: period is 2. The period before it is missing"),
        ("7 . 1 0 0 1", {}, "id 7: period is empty"),
        (". 0 1 0 0 1", {}, "a row without an id"),
        ("7 3 1 2 0 1", {}, "id 7, period 3: treatment is 2. Expected 0 or 1"),
        ("7 3 1 0 . 1", {}, "id 7, period 3: outcome is empty"),
        ("7 3 1 0 0 .", {}, "id 7, period 3: x is empty, with no earlier value"),
        ("6 3 1 0 0 1; 7 3 1 0 0 .", {}, "id 7, period 3: x is empty"),
        ("7 3 1 0 0 1", {"baseline_covariates": "weight"}, "no column weight"),
        ("7 3 1 0 0 1", {"baseline_covariates": "outcome"}, "the name of a covariate"),
        ("7 3 1 0 0 1", {"censoring_covariates": "x"}, "without a column censored"),
        ("7 3 1 0 0 1", {"deviations": "prevalent-users"}, "without a column prevalent"),
        ("7 3 1 0 0 1", {"deviations": "later-reading"}, "needs duration"),
        ("7 3 1 0 0 yes", {"exclusion_criteria": "x"}, 'x is "yes". Expected a number'),
        (
            "7 3 1 1 0 1; 7 4 1 0 0 1",
            {"grace_periods": 1},
            "period 4: treatment is 0. It is within",
        ),
        (";".join(f"{n} 0 1 0 0 a{n}" for n in range(101)), {}, "over 100 different values"),
    ],
)
def test_bad_table_is_refused(run_table, rows, keys, message):
    with pytest.raises(InputError, match=message):
        run_table(small(rows), **keys)


def test_empty_table_is_refused(run_table):
    with pytest.raises(InputError, match="has no rows"):
        run_table(small("7 0 1 0 0 1").clear())


def test_text_is_a_factor_as_its_indicators_would_be(periods, run_table):
    smoking = (pl.col("id") % 3).replace_strict({0: "never", 1: "current", 2: "former"})
    table = periods.with_columns(Smoking_Status=smoking).with_columns(
        former=smoking == "former", never=smoking == "never"
    )
    factor = run_table(table, baseline_covariates="smoking status").tables["Coefficients"]
    by_hand = run_table(table, baseline_covariates="former, never").tables["Coefficients"]
    assert factor["term"][2:4].to_list() == ["smoking_status=former", "smoking_status=never"]
    assert_frame_equal(factor.drop("term"), by_hand.drop("term"))


def test_empty_covariate_takes_the_persons_last_value(periods, run_table):
    is_first = pl.col("period") == pl.col("period").min().over("id")
    sparse = periods.with_columns(x=pl.when(is_first).then("x"))
    assert_frame_equal(run_table(sparse).scores, run_table(periods).scores)


def test_grace_periods_are_left_out_of_the_adherence_model(run_table):
    """After a month of grace, one of four stops."""
    courses = {1: "1111", 2: "1100", 3: "1110", 4: "0000"}
    rows = [
        f"{id} {t} 1 {a} 0 1" for id, course in courses.items() for t, a in enumerate(course[:3])
    ]
    rows += [f"5 {t} 1 1 0 1" for t in range(3)]
    keys = {"estimand": "per-protocol", "grace_periods": 1, "weight_time_terms": 0}
    terms = run_table(small(";".join(rows)), **keys, baseline_covariates="none").tables[
        "Coefficients"
    ]
    stays = terms.filter(model="adherence denominator, treated")["coefficient"]
    assert stays.exp().item() == pytest.approx(3)


def test_check_reads_the_table(periods, run_table, tmp_path):
    run_table(periods)
    command = ["check", f"{tmp_path}/parameters.txt", "--data", f"{tmp_path}/data"]
    good, bad = (
        CliRunner().invoke(main, [*command, "--set", f"baseline covariates={name}"])
        for name in ("x", "absent")
    )
    assert f"periods {len(periods):,} rows read" in " ".join(good.stdout.split())
    assert bad.exit_code == 2 and "no column absent" in bad.stderr
