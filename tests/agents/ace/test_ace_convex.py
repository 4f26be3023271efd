"""Terminal values, and quadratic and piecewise-linear costs and constraints."""

import numpy as np
import pytest
from scipy.optimize import minimize

from battenv.agents import ace
from battenv.errors import InputError, SolverError

A, B = np.array([[0.6, 0.2], [-0.1, 0.5]]), np.array([[0.3], [1.0]])
Q, R, FINAL = np.array([[1.0, 0.2], [0.2, 0.5]]), np.array([[0.4]]), np.diag([2.0, 1.0])
SHOCKS, CHANCES = np.array([[0.2, -0.1], [-0.1, 0.05]]), np.array([1 / 3, 2 / 3])
SQUARE = [[-1, -1], [-1, 1], [1, -1], [1, 1]]


def regulator(stages):
    """Linear and quadratic, with limits on the control that never bind."""
    stage = ace.Stage(
        decisions=1,
        cost=np.zeros(3),
        convex_costs=ace.Quadratic(np.block([[Q, np.zeros((2, 1))], [np.zeros((1, 2)), R]])),
        transition=np.hstack([A, B]),
        shift=SHOCKS,
        lower=-5,
        upper=5,
        probabilities=CHANCES,
    )
    return ace.Model([stage] * stages, SQUARE, terminal=ace.Quadratic(FINAL))


def riccati(stages, state):
    """The value, its gradient and the control with so many stages to go."""
    curvature, constant = FINAL, 0.0
    for _ in range(stages):
        constant += CHANCES @ np.einsum("ki,ij,kj->k", SHOCKS, curvature, SHOCKS)
        gain = np.linalg.solve(R + B.T @ curvature @ B, B.T @ curvature @ A)
        curvature = Q + A.T @ curvature @ (A - B @ gain)
    return state @ curvature @ state + constant, 2 * curvature @ state, -gain @ state


def test_an_upper_side_that_rests_on_states_outside_the_corners_warns(tmp_path):
    growing = ace.Stage(
        decisions=1,
        cost=[0, 0],
        convex_costs=ace.Quadratic(np.diag([1, 100])),
        lower=-np.inf,
        transition=[[3, 1]],
    )
    model = ace.Model([growing] * 3, [[-1], [1]])
    ace.solve(model, 0.1).save(tmp_path / "growing.npz")
    solution = ace.Solution.load(tmp_path / "growing.npz", model)
    for stage, state in ((0, 0.3), (1, 1.0)):  # it leaves them later, and at once
        with pytest.warns(UserWarning, match="leave the corners"):
            solution.bounds(stage, [state])


@pytest.mark.filterwarnings("error")
def test_bounds_hold_the_riccati_solution_everywhere():
    solution = ace.solve(regulator(3), 0.03)
    assert solution.converged
    for state in np.random.default_rng(0).uniform(-1, 1, (8, 2)):
        for stage in range(3):
            lower, upper = solution.bounds(stage, state)
            assert lower - 1e-6 <= riccati(3 - stage, state)[0] <= upper + 1e-6 <= lower + 0.0601
        last, (_, slope, control) = solution.backup(2, state), riccati(1, state)
        assert [*last.slope, *last.decisions] == pytest.approx([*slope, *control], abs=1e-5)


def test_refining_along_paths_reaches_the_riccati_value_and_control():
    start = np.array([0.8, -0.5])
    solution = ace.solve_guided(
        regulator(3), lambda so_far, seed: so_far.simulate(start, 12, seed)[0], 1e-5
    )
    value, _, control = riccati(3, start)
    assert solution.converged
    assert solution.backup(0, start).value == pytest.approx(value, abs=1e-4)
    assert solution.backup(0, start).decisions == pytest.approx(control, abs=0.01)
    costs = solution.simulate(start, 40, seed=99)[1]
    assert costs.mean() == pytest.approx(value, abs=4 * costs.std() / 40**0.5)


@pytest.mark.parametrize("compiled", [False, True])
def test_piecewise_linear_functions_are_the_rows_that_one_would_write(compiled):
    demands, chances = np.array([1.0, 4.0, 8.0]), [0.3, 0.5, 0.2]
    shared = {"decisions": 0 if compiled else 1, "probabilities": chances}
    brief = ace.Stage(
        cost=[0, 2],
        transition=[[1, 1]],
        shift=-demands[:, None],
        convex_costs=ace.PiecewiseLinear([[-4, -4], [0.2, 0.2]], np.outer(demands, [4, -0.2])),
        convex_constraints=[ace.PiecewiseLinear([[0, 1], [1, 1]], [-6, -20])],
        **shared,
    )
    # The variables are stock, order, shortage, surplus, and the worth of the stock at the end.
    moved = {
        "transition": [[1, 1, 0, 0, 0]],
        "shift": -demands[:, None],
        "constraints": [
            [-1, -1, -1, 0, 0],
            [1, 1, 0, -1, 0],
            [1, 1, 0, 0, 0],
            [-1, -1, 0, 0, 1],
            [-3, -3, 0, 0, 1],
        ],
        "limits": np.column_stack([-demands, demands, [20] * 3, -demands, 1 - 3 * demands]),
        "lower": [0, 0, 0, -100],
        "upper": [6, np.inf, np.inf, np.inf],
    }
    spelt = [ace.Stage(cost=[0, 2, 4, 0.2, -worth], **moved, **shared) for worth in (0, 1)]
    terminal = ace.PiecewiseLinear([[-1], [-3]], [0, -1])
    ours = ace.Model([brief] * 2, [[-8], [20]], terminal=terminal, compiled=compiled)
    ours, theirs = ace.solve(ours, 1e-4), ace.solve(ace.Model(spelt, [[-8], [20]]), 1e-4)
    for stock in (0.0, 3.3, 9.0):
        expected = theirs.backup(0, [stock]).value
        assert ours.backup(0, [stock]).value == pytest.approx(expected, abs=2e-4)


def test_every_kind_of_function_at_once_matches_a_nonlinear_program():
    """v is a state, a decision and a recourse, which lie in a disc that depends on the scenario."""
    radii, targets, shifts = np.array([1.0, 1.3]), np.array([2.0, -1.0]), np.array([0.3, -0.2])
    stage = ace.Stage(
        decisions=1,
        cost=[0.5, -1.0, 0.0],
        constant=0.25,
        convex_costs=[
            ace.Quadratic(np.diag([0, 0, 1.0]), np.outer(targets, [0, 0, -2]), targets**2),
            ace.PiecewiseLinear([[0, 0.3, 0], [0, -0.3, 0]]),
        ],
        convex_constraints=ace.Quadratic(np.diag([0, 1.0, 1.0]), [0.4, 0, 0], -(radii**2)),
        transition=[[1.0, 1.0, 0.0]],
        shift=shifts[:, None],
        lower=-np.inf,
        probabilities=CHANCES,
    )
    terminal = [ace.Quadratic([[0.2]], [-0.5], 1.0), ace.PiecewiseLinear([[0.1]], [2.0])]
    solution = ace.Solution.empty(ace.Model([stage], [[0], [1]], terminal=terminal))

    def optimum(state):
        def cost(v):
            after = state + v[0] + shifts
            each = (v[1:] - targets) ** 2 + 0.2 * after**2 - 0.4 * after + 3.0
            return 0.5 * state - v[0] + 0.25 + 0.3 * abs(v[0]) + CHANCES @ each

        inside = {"type": "ineq", "fun": lambda v: radii**2 - v[0] ** 2 - v[1:] ** 2 - 0.4 * state}
        return minimize(cost, [0.3, 0.0, 0.0], constraints=inside, tol=1e-12).fun

    found = solution.backup(0, [0.5])
    assert found.value == pytest.approx(optimum(0.5), abs=1e-6)
    assert CHANCES @ found.costs == pytest.approx(found.value, abs=1e-6)
    assert found.slope == pytest.approx((optimum(0.501) - optimum(0.499)) / 0.002, abs=1e-4)
    with pytest.raises(SolverError, match=r"stage 0 is infeasible at state \[9.0\]"):
        solution.backup(0, [9.0])


def test_a_saved_solution_knows_its_terminal_value():
    stages = [ace.Stage(decisions=1, cost=[0, 1], transition=[[1, 1]])]
    terminals = [(), ace.Quadratic([[1]]), ace.Quadratic([[2]]), ace.PiecewiseLinear([[1]])]
    assert len({ace.Model(stages, [[0], [1]], terminal=each).digest() for each in terminals}) == 4


@pytest.mark.parametrize(
    ("changes", "options", "message"),
    [
        ({"convex_costs": ace.Quadratic([[1, 2], [2, 1]])}, {}, "positive semidefinite"),
        ({"convex_constraints": [ace.Quadratic([[1]])]}, {}, r"convex_constraints\[0\].matrix"),
        ({"convex_costs": abs}, {}, "Quadratic or a PiecewiseLinear"),
        ({}, {"terminal": ace.PiecewiseLinear([[1, 1]])}, "terminal.slopes"),
        ({}, {"compiled": True}, "decisions=0"),
    ],
)
def test_bad_functions_are_refused_by_name(changes, options, message):
    stage = ace.Stage(decisions=1, cost=[0, 1], transition=[[1, 0]], **changes)
    with pytest.raises(InputError, match=message):
        ace.Model([stage], [[0], [1]], **options)
