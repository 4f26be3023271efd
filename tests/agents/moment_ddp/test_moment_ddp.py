from types import SimpleNamespace as Namespace

import numpy as np
import pytest
from scipy.optimize import linprog

from battenv.agents import moment_ddp
from battenv.agents.moment_ddp import Discrete, PolynomialProblem, Uniform, conic
from battenv.errors import InputError

A, B = np.array([[0.8, 0.2], [-0.1, 0.7]]), np.array([0.1, 0.5])
PRICES = [1.0, 3.0, 2.0, 5.0, 1.5]


def regulator(**changes):
    """Linear-quadratic, with limits too wide to bind."""
    return PolynomialProblem(
        **{
            "horizon": 4,
            "states": [(-3, 3)] * 2,
            "actions": (-4, 4),
            "initial_state": [1.0, -0.5],
            "dynamics": lambda x, u: A @ x + B * u[0],
            "cost": lambda x, u: x @ x + u[0] ** 2,
            "final_cost": lambda x: x @ x,
        }
        | changes
    )


def riccati(horizon=4):
    matrices, gain = [np.eye(2)], None
    for _ in range(horizon):
        later = matrices[0]
        gain = B @ later @ A / (1 + B @ later @ B)
        matrices.insert(0, np.eye(2) + A.T @ later @ (A - np.outer(B, gain)))
    return matrices, gain


def pump():
    """Bilinear and not convex: the fuller the tank, the more that a unit of effort draws."""
    return PolynomialProblem(
        horizon=len(PRICES),
        states=(0, 1),
        actions=(0, 1),
        initial_state=Uniform(0, 1),
        dynamics=lambda x, u: 0.9 * x + 0.1 - 0.3 * (1 + x) * u,
        cost=lambda x, u, t: 0.5 * u[0] - PRICES[t] * 0.3 * (1 + x[0]) * u[0],
    )


def pump_values():
    grid, values = np.linspace(0, 1, 801), [np.zeros(801)]
    x, after = grid[:, None], grid[None]
    effort = (0.9 * x + 0.1 - after) / (0.3 * (1 + x))
    limits = np.column_stack([0 * grid, np.minimum((0.9 * grid + 0.1) / (0.3 * (1 + grid)), 1)])
    effort = effort.clip(limits[:, :1], limits[:, 1:])
    for price in reversed(PRICES):
        drawn = 0.3 * (1 + x) * effort
        later = np.interp(0.9 * x + 0.1 - drawn, grid, values[0])
        values.insert(0, (0.5 * effort - price * drawn + later).min(axis=1))
    return grid, values


@pytest.mark.parametrize("convex", [False, True])
def test_linear_quadratic_matches_riccati(convex):
    (first, *_), gain = riccati()
    start = np.array([1.0, -0.5])
    solution = moment_ddp.solve(regulator(), order=2, tolerance=1e-5, convex=convex)
    certificate = solution.certify()
    assert solution.converged
    assert certificate.lower <= start @ first @ start <= certificate.upper + 1e-9
    assert certificate.relative_gap < 1e-3
    assert solution.act(0, start) == pytest.approx([-gain @ start], abs=0.01)


def test_noise_and_a_distributed_start_enter_through_their_moments():
    problem = regulator(
        initial_state=[Uniform(-1, 1), Discrete([-0.5, 0.5])],
        dynamics=lambda x, u, v: A @ x + B * u[0] + np.array([0, 1]) * v[0],
        noise=Uniform(-0.3, 0.3),
    )
    first, *later = riccati()[0]
    optimum = first[0, 0] / 3 + first[1, 1] / 4 + 0.03 * sum(each[1, 1] for each in later)
    solution = moment_ddp.solve(problem, order=2, tolerance=1e-5)
    assert optimum * (1 - 1e-3) <= solution.lower <= optimum
    assert solution.certify(episodes=40).upper >= optimum


def test_linear_problem_matches_the_lp():
    store = PolynomialProblem(
        horizon=len(PRICES),
        states=(0, 2),
        actions=(-1, 1.5),
        initial_state=0.5,
        dynamics=lambda x, u: x + u,
        cost=lambda x, u, t: PRICES[t] * u[0],
    )
    running = np.tril(np.ones((5, 5)))
    optimum = linprog(PRICES, [*running, *-running], [1.5] * 5 + [0.5] * 5, bounds=(-1, 1.5)).fun
    solution = moment_ddp.solve(store, order=2, cut_degree=1, tolerance=1e-5)
    certificate = solution.certify()
    assert certificate.lower <= optimum + 1e-9
    assert [certificate.lower, certificate.upper] == pytest.approx([optimum] * 2, rel=1e-3)


@pytest.mark.parametrize(("order", "cut_degree"), [(2, 1), (4, 1), (4, 2), (6, 3)])
def test_bound_lies_between_the_undecomposed_relaxation_and_the_optimum(order, cut_degree):
    settings = {"order": order, "cut_degree": cut_degree, "tolerance": 1e-4}
    solution = moment_ddp.solve(pump(), **settings)
    whole = moment_ddp.solve(pump(), **settings, warm_start=True, max_iterations=0).history[0]
    grid, values = pump_values()
    assert solution.converged
    assert whole.forward - 2e-4 * abs(whole.forward) <= solution.lower
    assert solution.lower <= np.trapezoid(values[0], grid) + 1e-5
    assert (np.diff([each.lower for each in solution.history]) >= 0).all()
    for t in range(len(PRICES)):
        assert (solution.cost_to_go(t, grid[:, None]) <= values[t] + 1e-5).all()


def test_inexact_solves_give_weaker_cuts_but_no_false_ones(monkeypatch):
    exact, generator = conic.clarabel.DefaultSolver, np.random.default_rng(0)

    def inexact(*arguments):
        found = exact(*arguments).solve()
        duals = found.z + generator.normal(0, 3e-3, len(found.z))
        return Namespace(solve=lambda: Namespace(status=found.status, x=found.x, z=duals))

    monkeypatch.setattr(conic.clarabel, "DefaultSolver", inexact)
    solution, (grid, values) = moment_ddp.solve(pump(), max_iterations=4), pump_values()
    assert solution.history[-1].shift > 0.01
    assert not solution.converged
    for t in range(len(PRICES)):
        assert (solution.cost_to_go(t, grid[:, None]) <= values[t]).all()


@pytest.mark.parametrize(
    ("changes", "settings", "message"),
    [
        ({"cost": lambda x, u: np.exp(x[0])}, {}, "cost is not a polynomial"),
        ({"dynamics": lambda x, u: x[0]}, {}, "dynamics must return 2"),
        ({"initial_state": [9, 0]}, {}, r"initial_state\[0\]"),
        ({"cost": lambda x, u: x[0] ** 6}, {}, "order must be at least 6"),
        ({}, {"order": 3}, "order must be even"),
        ({}, {"order": 20}, "needs a matrix of"),
    ],
)
def test_bad_problems_are_refused_by_name(changes, settings, message):
    with pytest.raises(InputError, match=message):
        moment_ddp.solve(regulator(**changes), **settings)


@pytest.mark.parametrize("top", [0.3, 12.0, 1000.7])
def test_a_limit_that_is_zero_but_for_rounding_is_no_constraint(top):
    """The noise can put the state exactly on its top, and one constraint is 0 >= 0."""
    problem = moment_ddp.PolynomialProblem(
        horizon=2,
        states=(top - 0.2, top),
        actions=(0, 1),
        initial_state=top,
        dynamics=lambda x, u, v: x - 0.05 * u + v * (top - (x - 0.05 * u)),
        cost=lambda x, u: 1 - u,
        constraints=lambda x, u: (0.3 + u) - u - 0.1 - 0.2,
        noise=moment_ddp.Uniform(0, 1),
    )
    assert moment_ddp.solve(problem).lower == pytest.approx(0.0, abs=5e-3)
