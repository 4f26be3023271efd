"""The solver against scenario trees and closed forms."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from battenv.agents import grid_dp as dp

ACTIONS, TOP, HORIZON = (-1, 0, 1), 4, 4
LAW = ((-1, 0.2), (0, 0.5), (1, 0.3))


def a(x, u, t):
    return (x - 2) * (1 - t % 3) + 0.5 * u


def b(x, u):
    return abs(x - 3) - 2 * u


total, peak = dp.Sum(a, final=lambda x: -x), dp.Max(b, final=lambda x: x - 1)
count, spread = dp.Count(lambda x, u: x + u < 3), dp.Variance(b, final=lambda x: x - 1)
own = dp.Representation(
    [0, 0], lambda x, u, w: (w[0] + abs(u - w[1]), u), lambda x, w: w[0] ** 2 - 3 * x
)
# Each objective, its grid dimensions, and its definition from the terms p, q and the path x, u.
KINDS = {
    "sum": (total, 0, lambda p, q, x, u: p.sum()),
    "max": (peak, 1, lambda p, q, x, u: q.max()),
    "count": (count, 0, lambda p, q, x, u: (x[:-1] + u < 3).sum()),
    "variance": (spread, 1, lambda p, q, x, u: q.var()),
    "stage variance": (dp.Variance(b), 1, lambda p, q, x, u: q[:-1].var()),
    "linear": (
        1 - total / 2 + np.float64(3) * peak - spread,
        2,
        lambda p, q, x, u: 1 - p.sum() / 2 + 3 * q.max() - q.var(),
    ),
    "product": (total * peak, 2, lambda p, q, x, u: p.sum() * q.max()),
    "ratio": (total / (peak + 9), 2, lambda p, q, x, u: p.sum() / (q.max() + 9)),
    "transform": (
        (total + count).apply(np.exp),
        1,
        lambda p, q, x, u: np.exp(p.sum() + (x[:-1] + u < 3).sum()),
    ),
    "squared variance": (spread**2 + total, 2, lambda p, q, x, u: q.var() ** 2 + p.sum()),
    "own maps": (own, 2, lambda p, q, x, u: abs(np.diff(u, prepend=0)).sum() ** 2 - 3 * x[-1]),
}


def tree_value(cost, law, xs, us=()):
    """The optimum over every history-dependent policy."""
    if len(us) == HORIZON:
        return cost(np.array(xs), np.array(us))
    return min(
        sum(
            p * tree_value(cost, law, (*xs, min(max(xs[-1] + u + v, 0), TOP)), (*us, u))
            for v, p in law
        )
        for u in ACTIONS
        if xs[-1] + u >= 1
    )


def walk(objective, noisy, **changes):
    arguments = {
        "horizon": HORIZON,
        "initial_state": 2,
        "states": range(TOP + 1),
        "actions": ACTIONS,
        "dynamics": lambda x, u, v=0: np.clip(x + u + v, 0, TOP),
        "feasible": lambda x, u: x + u >= 1,
        "noise": dp.Noise(*zip(*LAW, strict=True)) if noisy else None,
    }
    return dp.ControlProblem(objective=objective, **arguments | changes)


@pytest.mark.parametrize("noisy", [False, True])
@pytest.mark.parametrize("kind", KINDS)
def test_every_objective_matches_brute_force(kind, noisy):
    objective, dimensions, formula = KINDS[kind]

    def cost(x, u):
        p = np.append(a(x[:-1], u, np.arange(HORIZON)), -x[-1])
        return formula(p, np.append(b(x[:-1], u), x[-1] - 1), x, u)

    solution = dp.solve(walk(objective, noisy), memory_levels=200)
    assert len(objective.memory) == dimensions
    assert solution.certificate.kind == "exact"
    assert solution.value == pytest.approx(tree_value(cost, LAW if noisy else [(0, 1)], (2,)))
    run = solution.rollout(2000 if noisy else 1)
    assert run.costs[:20] == pytest.approx(list(map(cost, run.states[:20], run.actions[:20])))
    assert abs(run.costs.mean() - solution.value) <= 4 * run.costs.std() / 2000**0.5 + 1e-9


@settings(max_examples=20, derandomize=True, deadline=None)
@given(st.integers(0, 10_000), st.integers(3, 30))
def test_exact_is_claimed_only_for_the_true_optimum(seed, levels):
    table = np.random.default_rng(seed).integers(-9, 9, (TOP + 1, 3)) / 10
    terms = dp.Sum(lambda x, u: table[x.astype(int), u.astype(int)])
    solution = dp.solve(walk(terms.apply(lambda s: np.cos(3 * s)), False), levels)
    best = tree_value(lambda x, u: np.cos(3 * table[x[:-1], u].sum()), [(0, 1)], (2,))
    assert solution.certificate.upper >= best - 1e-9
    assert solution.certificate.kind == "estimated" or solution.value == pytest.approx(best)


def test_a_maximum_over_some_stages_only():
    late = dp.Max(lambda x, u, t: b(x, u) if t >= 2 else -np.inf)
    solution = dp.solve(walk(late, True))
    assert solution.certificate.kind == "exact"
    assert solution.value == pytest.approx(
        tree_value(lambda x, u: b(x[2:-1], u[2:]).max(), LAW, (2,))
    )


def test_unreachable_nodes_do_not_spoil_exactness():
    listed = dp.solve(walk(count.apply(np.square, grid=range(HORIZON)), True))
    assert listed.certificate.kind == "exact"
    assert listed.value == pytest.approx(dp.solve(walk(count**2, True)).value)


@pytest.mark.parametrize("std", [0.0, 0.3])
def test_linear_quadratic_control_matches_riccati(std):
    curvature, constant = 1.0, 0.0
    for _ in range(6):
        gain = 0.9 * curvature / (0.5 + curvature)
        constant += curvature * std**2
        curvature = 1 + 0.9 * curvature * (0.9 - gain)
    problem = dp.ControlProblem(
        horizon=6,
        initial_state=1.234,
        states=dp.Interval(-3, 3, 241),
        actions=dp.Interval(-2, 2, 161),
        dynamics=lambda x, u, v=0: 0.9 * x + u + std * v,
        objective=dp.Sum(lambda x, u: x**2 + 0.5 * u**2, final=lambda x: x**2),
        noise=dp.Gaussian(5) if std else None,
        bounded=False,
    )
    solution, optimum = dp.solve(problem), curvature * 1.234**2 + constant
    assert solution.value == pytest.approx(optimum, rel=1e-3)
    assert (solution.certificate.kind, solution.certificate.converged) == ("estimated", True)
    assert solution.certificate.lower <= optimum <= solution.certificate.upper
    states = np.array([-1.111, 0.377, 2.01])
    assert solution.act(0, states) == pytest.approx(-gain * states, abs=0.025)
    assert solution.rollout(4000).costs.mean() == pytest.approx(optimum, rel=0.02)


def test_vector_states_actions_and_noise():
    problem = dp.ControlProblem(
        horizon=2,
        initial_state=[1.0, -0.5],
        states=[dp.Interval(-2, 2, 41), np.sinh(np.linspace(-1.5, 1.5, 35))],
        actions=[dp.Interval(-1, 1, 21)] * 2,
        dynamics=lambda x, u, v: x + u + 0.2 * v,
        objective=dp.Sum(lambda x, u: (u**2).sum(axis=0), final=lambda x: (x**2).sum(axis=0)),
        noise=dp.Gaussian(3, size=2),
        bounded=False,
    )
    solution = dp.solve(problem)
    assert solution.value == pytest.approx(1.25 / 3 + 2 * 0.04 * 1.5, rel=0.03)
    assert solution.act(0, [0.9, -0.6]) == pytest.approx([-0.3, 0.2])
    assert solution.rollout(5).actions.shape == (5, 2, 2)
