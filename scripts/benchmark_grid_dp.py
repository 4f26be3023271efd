"""The general grid DP: the paper's examples, and QuantEcon's backward induction beside ours."""

import warnings
from collections.abc import Iterator
from importlib.util import find_spec
from typing import Any

import numpy as np
from measure import Figure, best_seconds
from scipy import sparse, stats

from battenv.agents import grid_dp as dp
from battenv.agents.grid_dp.examples import counterexample, nonseparable_example

# An inventory with lost sales: the same finite problem for both solvers.
CAPACITY, HORIZON = 1000, 200
ORDERS, DEMANDS = np.arange(51), np.arange(21)
CHANCES = stats.binom.pmf(DEMANDS, 20, 0.5)


def stage_cost(stock: Any, order: Any) -> Any:
    return 0.02 * stock + 0.5 * np.maximum(15 - stock - order, 0) ** 2 + order + 8.0 * (order > 0)


def next_stock(stock: Any, order: Any, demand: Any) -> Any:
    return np.maximum(stock + order - demand, 0)


def our_values() -> np.ndarray:
    problem = dp.ControlProblem(
        horizon=HORIZON,
        initial_state=0,
        states=np.arange(CAPACITY + 1),
        actions=ORDERS,
        dynamics=next_stock,
        objective=dp.Sum(stage_cost),
        noise=dp.Noise(DEMANDS, CHANCES),
        feasible=lambda stock, order: stock + order <= CAPACITY,
    )
    return np.array(dp.solve(problem).values)


def quantecon_model() -> Any:
    """In its fastest form for this problem: feasible pairs and a sparse matrix."""
    from quantecon.markov import DiscreteDP

    stock, order = np.nonzero(np.arange(CAPACITY + 1)[:, None] + ORDERS <= CAPACITY)
    targets = next_stock(stock[:, None], order[:, None], DEMANDS)
    starts = np.arange(len(stock) + 1) * len(DEMANDS)
    entries = np.tile(CHANCES, len(stock)), targets.ravel(), starts
    chain = sparse.csr_matrix(entries, shape=(len(stock), CAPACITY + 1))
    with warnings.catch_warnings(action="ignore"):  # that no discount rules out infinite horizons
        return DiscreteDP(-stage_cost(stock, order), chain, 1.0, stock, order)


def against_quantecon() -> Iterator[Figure]:
    what = f"Inventory, {CAPACITY + 1:,} states × {len(ORDERS)} actions × {HORIZON} stages"
    yield Figure(f"{what}: grid DP, set-up included", f"{best_seconds(our_values):.2f} s")
    if not find_spec("quantecon"):
        yield Figure(f"{what}: QuantEcon", "not installed")
        return
    from quantecon.markov import backward_induction

    model = quantecon_model()
    seconds = best_seconds(lambda: backward_induction(model, HORIZON))
    yield Figure(f"{what}: QuantEcon, set-up excluded", f"{seconds:.2f} s")
    difference = np.abs(our_values() + backward_induction(model, HORIZON)[0][:-1]).max()
    yield Figure("Largest difference between their values", f"{difference:.0e}")


def figures() -> Iterator[Figure]:
    yield Figure("Table I's optimum, h = 1", f"{dp.solve(counterexample()).value:g}", paper="-1.5")
    solution = dp.solve(nonseparable_example(81), 81)
    seconds = best_seconds(lambda: dp.solve(nonseparable_example(81), 81), 1)
    yield Figure(
        "Example (28), 81 levels: grid value, policy's cost, time",
        f"{solution.value:.3f}, {solution.rollout().costs[0]:.3f}, {seconds:.1f} s",
        paper="74.767, to three figures at 200 levels",
    )
    yield from against_quantecon()
