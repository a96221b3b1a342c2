import os
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=20, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def data():
    """The folder of real data that KRIGING_DATA names."""
    folder = os.environ.get("KRIGING_DATA")
    if not folder:
        pytest.skip("set KRIGING_DATA to the folder of real data")
    return Path(folder).resolve()
