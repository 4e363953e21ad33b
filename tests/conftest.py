import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def require():
    """Skip a test when something it needs is absent; in CI, fail it."""

    def check(present, what):
        if not present:
            (pytest.fail if os.environ.get("CI") else pytest.skip)(f"needs {what}")

    return check


@pytest.fixture(scope="session")
def shared(require):
    """The public data sets and known answers, in a folder beside the checkout."""
    folder = Path(__file__).resolve().parents[2] / "shared"
    require((folder / "known").is_dir(), "the folder ../shared")
    return folder


@pytest.fixture(scope="session")
def claims(tmp_path_factory):
    """A small simulated database, with visits. Tests must not change it."""
    from surveil.simulation.writing import write_claims

    folder = tmp_path_factory.mktemp("claims")
    write_claims(folder, 20_000, drugs=20, conditions=40, seed=1, frailty=False, visits=True)
    return folder
