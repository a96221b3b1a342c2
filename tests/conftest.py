import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings
from hypothesis.internal.conjecture import providers
from threadpoolctl import threadpool_limits

_PATIENT = {"deadline": None, "database": None, "suppress_health_check": [HealthCheck.too_slow]}
settings.register_profile("seeded", derandomize=True, max_examples=20, **_PATIENT)
# To look for new failures: pytest -m hypothesis --hypothesis-profile searching
settings.register_profile("searching", derandomize=False, max_examples=150, **_PATIENT)
settings.load_profile("seeded")
# Hypothesis also draws the constants of whichever of our modules are loaded. That depends on the
# tests that a worker ran before, so one seed would give other examples from run to run.
providers.is_local_module_file = lambda _: False


@pytest.fixture(scope="session", autouse=True)
def _one_blas_thread():
    """Tests run side by side, and BLAS's threads would spin while they wait for a core."""
    import scipy.linalg  # noqa: F401  # It has a BLAS of its own.

    with threadpool_limits(1, "blas"):
        yield


@pytest.fixture(scope="session")
def data():
    """The folder of real data that KRIGING_DATA names."""
    folder = os.environ.get("KRIGING_DATA")
    if not folder:
        pytest.skip("set KRIGING_DATA to the folder of real data")
    return Path(folder).resolve()
