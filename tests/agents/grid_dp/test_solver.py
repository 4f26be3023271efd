"""Certificates, reuse of transitions, and refusals."""

import numpy as np
import pytest

from battenv.agents import grid_dp as dp
from battenv.agents.grid_dp import solver, stage
from battenv.errors import InputError, SolverError

COST = dp.Sum(lambda x, u: (x - 3) ** 2 + u**2)


def problem(**changes):
    arguments = {
        "horizon": 5,
        "initial_state": 0,
        "states": range(6),
        "actions": [-1, 0, 1],
        "dynamics": lambda x, u: x + u,
        "objective": COST,
    }
    return dp.ControlProblem(**arguments | changes)


@pytest.mark.parametrize(
    "changes",
    [
        {"actions": dp.Interval(-1, 1, 3)},
        {"actions": [-1, 0, 0.5]},
        {"initial_state": 0.5},
        {"noise": dp.Gaussian(3), "dynamics": lambda x, u, v: np.clip(x + u + v.round(), 0, 5)},
        {"objective": COST + dp.Max(lambda x, u: x, grid=[0, 2.5, 5])},
    ],
)
def test_anything_approximate_is_only_estimated(changes):
    assert dp.solve(problem()).certificate.kind == "exact"
    certificate = dp.solve(problem(**changes)).certificate
    assert certificate.kind == "estimated"
    assert certificate.residual >= 0


def test_a_grid_that_is_too_narrow_is_reported():
    narrow = dp.solve(problem(objective=COST + dp.Max(lambda x, u: x, grid=[0, 0.5, 1])))
    assert not narrow.certificate.converged
    assert "beyond the grid" in narrow.certificate.note


def test_time_invariant_transitions_are_not_rebuilt(monkeypatch):
    calls = []

    def dynamics(x, u):
        calls.append(1)
        return x + u

    objective = COST + dp.Max(lambda x, u: 3 * x)
    kept = dp.solve(problem(horizon=100, dynamics=dynamics, objective=objective))
    assert len(calls) < 10
    monkeypatch.setattr(solver, "MAX_KEPT_BYTES", 400)
    monkeypatch.setattr(stage, "BLOCK_MOVES", 12)
    rebuilt = dp.solve(problem(horizon=100, dynamics=dynamics, objective=objective))
    assert len(calls) > 100
    assert all(map(np.array_equal, kept.values, rebuilt.values))


def test_the_policy_runs_in_a_users_own_loop():
    solution = dp.solve(problem(objective=COST + 4 * dp.Max(lambda x, u: x)))
    x, memory, visited = 0.0, None, [0.0]
    for t in range(5):
        u = solution.act(t, x, memory)
        x, memory = x + u, solution.remember(t, x, u, memory)
        visited.append(x)
    assert visited == solution.rollout().states[0].tolist()
    with pytest.raises(InputError, match="memory"):
        solution.act(1, 0.0)


def test_terminal_constraints_and_dead_ends():
    def reach(goal):
        return COST + dp.Final(lambda x: np.where(x == goal, 0, np.inf))

    solution = dp.solve(problem(objective=reach(5)))
    assert solution.rollout().states[0].tolist() == [0, 1, 2, 3, 4, 5]
    assert solution.cost_to_go(1, 0.0) == np.inf
    with pytest.raises(SolverError, match="no action"):
        solution.act(1, 0.0)
    with pytest.raises(SolverError, match="no policy"):
        dp.solve(problem(horizon=4, objective=reach(5)))


@pytest.mark.parametrize(
    ("name", "changes"),
    [
        ("horizon", {"horizon": 0}),
        ("initial_state", {"initial_state": np.nan}),
        ("states", {"states": [0, 2, 1]}),
        ("states", {"initial_state": [0, 0]}),
        ("states", {"initial_state": [0] * 4, "states": [dp.Interval(0, 1, 1000)] * 4}),
        ("memory_levels", {"objective": sum(dp.Max(np.add, grid=range(999)) for _ in range(4))}),
        ("actions", {"actions": []}),
        ("actions", {"actions": [dp.Interval(0, 1, 1000)] * 4}),
        ("dynamics", {"dynamics": lambda x, u, k: x}),
        ("dynamics", {"dynamics": lambda x, u: np.sqrt(x - 1)}),
        ("dynamics", {"dynamics": lambda x, u: (x, u)}),
        ("objective", {"objective": lambda x, u: x}),
        ("objective", {"objective": dp.Sum(lambda x, u: np.log(u))}),
        ("Sum's term", {"objective": dp.Sum(lambda x, u: None)}),
        ("noise", {"noise": [0, 1]}),
        ("bounded", {"bounded": "no"}),
    ],
)
def test_bad_problems_are_refused_by_name(name, changes):
    with pytest.raises(InputError, match=name):
        dp.solve(problem(**changes))


def test_probabilities_must_add_up():
    with pytest.raises(InputError, match="probabilities"):
        dp.Noise([0, 1], [0.5, 0.6])
