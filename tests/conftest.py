import json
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
    folder = tmp_path_factory.getbasetemp()
    if "PYTEST_XDIST_WORKER" in os.environ:
        folder = folder.parent  # one for all the workers
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("BATTENV_CACHE", str(folder / "solutions"))
        yield


@pytest.fixture
def cli(capsys):
    """Runs `battenv` in this process, and checks its exit status."""

    from battenv.cli import main

    def run(*arguments, status=0):
        capsys.readouterr()
        found = main([str(argument) for argument in arguments])
        output = capsys.readouterr()
        assert found == status, output.err
        if status == 2:
            assert output.err.splitlines()[-1].startswith("battenv: ")
            return output.err.splitlines()[-1]
        return json.loads(output.out) if "--json" in arguments else output.out

    return run


@pytest.fixture(scope="session")
def data_folder():
    """The folder of real files, or a skip."""
    if not os.environ.get("BATTENV_DATA"):
        pytest.skip("BATTENV_DATA is not set")
    return Path(os.environ["BATTENV_DATA"])
