import numpy as np
import polars as pl
import pytest

import surveil

PARAMETERS = """
METHOD: target-trial
PERSON PERIOD TABLE: periods
FOLLOW-UP PERIODS: 8
BASELINE COVARIATES: x, z
OUTPUTS: parquet
"""


@pytest.fixture(scope="session")
def periods():
    """With time before eligibility and after the outcome, switches, excuses and losses."""
    rng, rows = np.random.default_rng(1), []
    for person in range(500):
        x, z, treated, first = rng.normal(), rng.normal(), rng.random() < 0.2, rng.integers(5)
        own, diagnosed = [], False
        for period in range(first, first + rng.integers(1, 16)):
            previous, z = treated, 0.7 * z + 0.7 * rng.normal()
            treated = rng.logistic() < (2 if previous else -1.7) + 0.6 * z
            outcome = period > first and not diagnosed and rng.logistic() < -3.2 + 0.5 * (z + x)
            diagnosed |= outcome
            lost = rng.logistic() < -3.3 + 0.5 * z
            enters = period > first and not diagnosed and rng.random() < 0.7
            flags = {
                "eligible": enters and not previous,
                "prevalent": enters and previous,
                "treatment": treated,
                "outcome": outcome,
                "censored": lost,
                "indication": rng.random() < 0.04,
                "contraindication": rng.random() < 0.04,
            }
            own.append({"id": person, "period": period, "x": x, "z": z})
            own[-1] |= {name: int(flag) for name, flag in flags.items()}
            if lost:
                break
        rows += [row | {"last_period": own[-1]["period"]} for row in own]
    return pl.DataFrame(rows)


@pytest.fixture
def run_table(tmp_path):
    """`surveil.run` on a person-period table, with keys such as estimand="per-protocol"."""

    def run(table, workers=None, **keys):
        (tmp_path / "data").mkdir(exist_ok=True)
        table.write_csv(tmp_path / "data" / "periods.csv")
        (tmp_path / "parameters.txt").write_text(PARAMETERS)
        files = tmp_path / "parameters.txt", tmp_path / "data", tmp_path / "out"
        return surveil.run(*files, set=keys, workers=workers, overwrite=True, quiet=True)

    return run
