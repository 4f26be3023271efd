import pytest

import battenv
from battenv.parallel import InlineExecutor


@pytest.fixture(scope="session")
def ideal():
    """The parameters of Proposition 3's device."""
    names = "charge_efficiency", "discharge_efficiency", "charge_rate", "discharge_rate"
    return dict.fromkeys(names, 1.0)


@pytest.fixture(scope="session")
def make_problem():
    """A problem of one day, unless `hours` says otherwise."""

    def make(name="WindStorage-v0", **parameters):
        return battenv.get_task(name).make_problem(**{"hours": 24, **parameters})

    return make


@pytest.fixture(scope="session")
def solve():
    def make(name, problem, **settings):
        return battenv.make_agent(name, problem, executor=InlineExecutor(), **settings)

    return make
