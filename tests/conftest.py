import os
from pathlib import Path

import pytest
from hypothesis import settings

for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
    os.environ.setdefault(variable, "1")

settings.register_profile("quick", derandomize=True, max_examples=25, deadline=None, database=None)
settings.load_profile("quick")


@pytest.fixture(scope="session", autouse=True)
def private_cache(tmp_path_factory):
    """Solutions are shared between tests, and never with the user's cache."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("BATTENV_CACHE", str(tmp_path_factory.mktemp("cache")))
        yield


@pytest.fixture(scope="session")
def data_folder():
    """The folder of real files, or a skip."""
    if not os.environ.get("BATTENV_DATA"):
        pytest.skip("BATTENV_DATA is not set")
    return Path(os.environ["BATTENV_DATA"])
