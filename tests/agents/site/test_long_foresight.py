import numpy as np
import pytest
from sites import make_v1, readings

from battenv.agents.common.dispatch import program
from battenv.agents.common.highs import LinearProgram
from battenv.agents.site.v1.foresight import record_foresight

CARRIED = {
    "net_metering": True,
    "energy": [{"price": 0.1}, {"price": 0.25, "hours": "15:00-20:00"}],
    "demand": {"price": 10, "ratchet": 0.9},
}


@pytest.mark.parametrize("sun", [4, 30], ids=["credit runs out", "it is left over"])
@pytest.mark.parametrize("limits", [{}, {"export_limit_kw": 60, "wear_per_kwh": 0.01}])
def test_interior_point_finds_the_optimum_of_the_simplex_method(monkeypatch, sun, limits):
    given = readings(start="2021-01-24", days=14)
    given["solar_kw"] *= np.where(given["times"].month == 1, sun, 1)
    problem = make_v1(CARRIED, **given, **limits).unwrapped.problem
    expected = record_foresight(problem)
    monkeypatch.setattr(program, "MAX_SUMMED_SIMPLEX_STEPS", 0)
    monkeypatch.delattr(LinearProgram, "solve")  # so that nothing falls back on it
    found = record_foresight(problem)
    assert found.bound == found.run.costs.sum() == pytest.approx(expected.bound, rel=1e-8)
    if not limits:  # curtailed solar is as free in one month as in the next
        assert found.run.costs == pytest.approx(expected.run.costs, abs=0.01)
