import gc
import logging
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
for name in ("pypsa", "linopy"):
    logging.getLogger(name).setLevel(logging.ERROR)


@pytest.fixture(scope="session")
def data_dir():
    default = Path(__file__).parents[2] / "shared" / "data"
    folder = Path(os.environ.get("PYPSA_ROBUST_DATA", default))
    if not folder.is_dir():
        pytest.skip("real data is absent: set PYPSA_ROBUST_DATA to its folder")
    return folder


def pytest_collection_finish():
    gc.freeze()  # PyPSA makes many short-lived objects, and each collection would scan all imports
    gc.set_threshold(20_000)
