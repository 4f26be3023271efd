"""The figures in Jones and Peet."""

from functools import cache
from itertools import product

import numpy as np
import pytest

from battenv.agents.grid_dp import solve
from battenv.agents.grid_dp.examples import counterexample, nonseparable_example

TABLE_I = {
    (0, 0, 0): 0,
    (0, 0, 1): 0.5,
    (0, 1, 0): 2,
    (0, 1, -1): 2.5,
    (1, 0, -1): 0.5,
    (1, 0, 0): 0,
    (1, -1, 0): -1,
    (1, -1, 1): -1.5,
}


def plan_cost(problem, plan, state=0.0):
    """The objective of the last len(plan) stages on their own; infinite if it is infeasible."""
    point, total = problem.start, 0.0
    point[0] = state
    for t, action in enumerate(plan, problem.horizon - len(plan)):
        move = problem.move(t, point, np.full((1, 1, 1), float(action)), None)
        point, total = np.reshape(move.targets, (-1, 1)), total + move.costs.item()
    return total + problem.final_costs(move).item()


@pytest.mark.parametrize("h", [1.0, 0.3])
def test_table_i(h):
    problem = counterexample(h)
    costs = {p: plan_cost(problem, h * np.array(p)) / h for p in product((-1, 0, 1), repeat=3)}
    assert {plan: cost for plan, cost in costs.items() if cost < np.inf} == pytest.approx(TABLE_I)
    solution = solve(problem)
    assert solution.certificate.kind == "exact"
    assert solution.value == pytest.approx(-1.5 * h)
    assert solution.rollout().actions[0].tolist() == [h, -h, h]


def test_unaugmented_dp_misses_the_optimum():
    problem = counterexample()

    @cache
    def best_tail(t, x):
        if t == 3:
            return ()
        plans = [(u, *best_tail(t + 1, x + u)) for u in (-1, 0, 1) if 0 <= x + u <= 1]
        return min(plans, key=lambda plan: plan_cost(problem, plan, x))

    assert best_tail(0, 0) == (1, -1, 0)
    assert plan_cost(problem, best_tail(0, 0)) == -1
    solution = solve(problem)
    assert (solution.act(2, 0.0, [0.0]), solution.act(2, 0.0, [1.0])) == (0, 1)


def test_example_28_to_three_figures():
    solution = solve(nonseparable_example())
    rollout, certificate = solution.rollout(), solution.certificate
    assert f"{solution.value:.3g}" == f"{rollout.costs[0]:.3g}" == "74.8"
    assert rollout.actions[0] == pytest.approx([1.5638699, 1.105823, 1.4871604], abs=0.04)
    assert (certificate.kind, certificate.converged) == ("estimated", True)
    assert certificate.lower <= 74.767439 <= certificate.upper
