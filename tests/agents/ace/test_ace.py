import copy
from itertools import product

import numpy as np
import pytest
from scipy.optimize import linprog

from battenv.agents import ace
from battenv.agents.ace.sections import lower_hull, worst_points
from battenv.errors import InputError, SolverError

# Table 3.1: state, slope and value.
TABLE = [
    (0, -2, 15.2376),
    (15, 0.2, 2),
    (7.38073, -0.892, 1.91679),
    (8.7, -0.346, 1.0949),
    (9.35, -0.094, 0.9582),
    (8.05, -0.598, 1.408),
    (6.08051, -1.438, 3.44213),
    (6.75, -1.186, 2.5676),
    (5.43007, -1.732, 4.47152),
]
INFLOWS = np.array([[0.0, 0.5], [1.5, 0.0], [0.5, 1.0]])
CHANCES = np.array([0.5, 0.2, 0.3])
PRICES = np.array([[1.0, 3.0], [4.0, 0.5], [2.0, 2.5]])
CHAIN = np.array([[0.7, 0.3], [0.4, 0.6]])
SQUARE = [[0, 0], [0, 2], [2, 0], [2, 2]]


def reservoirs(chain=CHAIN):
    """Two in a cascade, of size 2. Releases are sold, and what overflows later is spilled."""
    stages = [
        ace.Stage(
            decisions=2,
            cost=np.outer(prices[: len(chain)], [0, 0, -1, -1.5, 0, 0]),
            transition=(moves := np.array([[1, 0, -1, 0, -1, 0], [0, 1, 1, -1, 0, -1]])),
            shift=INFLOWS,
            constraints=[[-1, 0, 1, 0, 0, 0], [0, -1, 0, 1, 0, 0], *moves, *-moves],
            limits=np.hstack([0 * INFLOWS, 2 - INFLOWS, INFLOWS]),
            upper=[1.0, 1.2, np.inf, np.inf],
            probabilities=CHANCES,
        )
        for prices in PRICES
    ]
    return ace.Model(stages, SQUARE, chain)


def tree_optimum(state, price_state):
    """The reservoirs' whole scenario tree as one LP, written without the solver's classes."""
    costs, bounds, rows, limits = [], [], [], []

    def variable(cost=0.0, low=0.0, high=None):
        costs.append(cost), bounds.append((low, high))
        return len(costs) - 1

    def at_most(limit, *terms):
        rows.append(terms), limits.append(limit)

    def grow(stage, upper, lower, now, chance):
        price = chance * PRICES[stage, now]
        first, second = variable(-price, high=1.0), variable(-1.5 * price, high=1.2)
        at_most(0, (first, 1), (upper, -1)), at_most(0, (second, 1), (lower, -1))
        for (inflow, odds), later in product(zip(INFLOWS, CHANCES, strict=True), range(2)):
            if stage + 1 < len(PRICES):
                top, bottom = variable(high=2), variable(high=2)
                at_most(inflow[0], (top, 1), (upper, -1), (first, 1))
                at_most(inflow[1], (bottom, 1), (lower, -1), (first, -1), (second, 1))
                grow(stage + 1, top, bottom, later, chance * odds * CHAIN[now, later])

    grow(0, *(variable(low=level, high=level) for level in state), price_state, 1.0)
    matrix = np.zeros((len(rows), len(costs)))
    for row, terms in enumerate(rows):
        for column, weight in terms:
            matrix[row, column] = weight
    return linprog(costs, matrix, limits, bounds=bounds).fun


@pytest.mark.parametrize("order", ["breadth", "depth"])
def test_inventory_example_matches_the_dissertation(order):
    solution = ace.solve(ace.inventory_example(), 0.05, order=order)
    last = solution.envelopes[9]
    for state, slope, value in TABLE:
        at = np.abs(last.points[:, 0] - state).argmin()
        assert last.points[at, 0] == pytest.approx(state, abs=1e-5)
        assert last.values[0, at] == pytest.approx(value, abs=1e-5)
        # At a demand the function has a kink, 0.042 wide, and either side supports it.
        assert abs(last.slopes[0, at, 0] - slope) < 0.0421
    levels = [solution.backup(stage, [0.0]).decisions[0] for stage in range(9, -1, -1)]
    assert levels == pytest.approx([4.75, 8.75, 9.45, *[9.55] * 7])
    assert solution.converged


@pytest.mark.parametrize("order", ["breadth", "depth"])
@pytest.mark.filterwarnings("error")
def test_error_is_within_tolerance_and_bounds_hold_the_tree_optimum(order):
    solution = ace.solve(reservoirs(), 0.05, order=order)
    generator = np.random.default_rng(0)
    for stage, state, price in product(range(3), generator.uniform(0, 2, (40, 2)), range(2)):
        error = solution.backup(stage, state, price).value - solution.value(stage, state, price)
        assert -1e-7 <= error <= solution.envelopes[stage].error + 1e-7 <= 0.05 + 1e-7
    for state, price in product(generator.uniform(0, 2, (4, 2)), range(2)):
        lower, upper = solution.bounds(0, state, price)
        assert lower - 1e-7 <= tree_optimum(state, price) <= upper + 1e-7 <= lower + 0.1001


def test_guided_solve_reaches_the_tree_optimum_and_its_policy_earns_it():
    def draw(so_far, number):
        return so_far.simulate([1.0, 1.0], 50, seed=number)[0]

    solution = ace.solve_guided(reservoirs(), draw, 1e-5)
    optimum = tree_optimum([1.0, 1.0], 0)
    assert solution.converged
    assert solution.bounds(0, [1.0, 1.0]) == (pytest.approx(optimum, abs=1e-3), np.inf)
    costs = copy.deepcopy(solution).simulate([1.0, 1.0], 1000, seed=99)[1]
    assert costs.mean() == pytest.approx(optimum, abs=4 * costs.std() / 1000**0.5)
    assert not ace.solve_guided(reservoirs(), draw, 1e-5, max_rounds=1).converged


@pytest.mark.filterwarnings("ignore:the upper side is not proved")
def test_refinement_tightens_a_coarse_solution_along_its_paths():
    solution = ace.solve(ace.inventory_example(4), 3.0)
    before = solution.bounds(0, [0.0])[0]
    met = [ace.refine(solution, solution.simulate([0.0], 20, seed)[0], 0.001) for seed in range(4)]
    assert met[-1] < met[0] / 10
    assert (
        before < solution.bounds(0, [0.0])[0] <= ace.solve(solution.model, 0.001).bounds(0, [0])[1]
    )


def test_sections_cover_the_domain_and_the_worst_point_is_the_worst():
    points = np.vstack([SQUARE, np.random.default_rng(1).uniform(0, 2, (12, 2)), [[1, 0]]])
    values = (points**2).sum(axis=1)
    planes = ace.Envelope(points, values[None], 2 * points[None]).planes(np.ones(1))
    sections = lower_hull(points, values)
    edges = points[sections[:, 1:]] - points[sections[:, :1]]
    assert np.abs(np.linalg.det(edges)).sum() / 2 == pytest.approx(4)
    errors, _ = worst_points(sections, points, values, planes, 1e-9)
    grid = np.array([(i, j, 200 - i - j) for i in range(201) for j in range(201 - i)]) / 200
    sampled = [(grid @ values[part] - planes(grid @ points[part])).max() for part in sections]
    assert (errors >= np.array(sampled) - 1e-9).all()
    assert errors == pytest.approx(sampled, abs=0.01)


@pytest.mark.filterwarnings("ignore:the upper side is not proved")
def test_budget_is_kept_and_the_shortfall_is_reported():
    solution = ace.solve(ace.inventory_example(3), 0.001, max_hyperplanes=4)
    assert not solution.converged
    assert max(map(len, solution.envelopes)) == 4
    lower, upper = solution.bounds(0, [0.0])
    assert lower < ace.solve(solution.model, 0.001).bounds(0, [0.0])[0] < upper


def test_interrupted_solve_resumes_at_the_stage_that_it_reached(tmp_path):
    path, model, solved = tmp_path / "ace.npz", reservoirs(), []

    def interrupt(stage, _):
        if stage == 1:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        ace.solve(model, 0.05, checkpoint=path, on_stage=interrupt)
    resumed = ace.solve(model, 0.05, checkpoint=path, on_stage=lambda at, _: solved.append(at))
    assert solved == [0]
    np.testing.assert_equal(resumed.to_arrays(), ace.solve(model, 0.05).to_arrays())
    loaded = ace.Solution.load(path, model)
    assert loaded.converged
    assert loaded.value(0, [1, 1], 1) == resumed.value(0, [1, 1], 1)
    with pytest.raises(InputError, match="another model"):
        ace.solve(reservoirs([[1.0]]), 0.05, checkpoint=path)


@pytest.mark.parametrize(
    ("fault", "changes"),
    [
        (r"infeasible at state \[2.0\]", {"constraints": [[1, 1]], "limits": 1}),
        (r"unbounded at state \[0.0\]", {"cost": [0, -1]}),
    ],
)
def test_failed_lp_names_its_stage_and_state(fault, changes):
    plain = {"decisions": 1, "cost": [0, 1], "transition": [[1, 0]]}
    model = ace.Model([ace.Stage(**plain), ace.Stage(**plain | changes)], [[0], [2]])
    with pytest.raises(SolverError, match=f"stage 1 is {fault}"):
        ace.solve(model, 0.1)


@pytest.mark.parametrize(
    ("changes", "corners", "message"),
    [
        ({"transition": [[1, 0, 0]]}, [[0], [1]], r"stages\[0\].transition"),
        ({"probabilities": [0.5, 0.2]}, [[0], [1]], "probabilities must sum to 1"),
        ({"cost": [0, np.nan]}, [[0], [1]], "cost"),
        ({}, [[1], [1]], "corners must enclose"),
    ],
)
def test_bad_models_are_refused_by_name(changes, corners, message):
    plain = {"decisions": 1, "cost": [0, 1], "transition": [[1, 0]]}
    with pytest.raises(InputError, match=message):
        ace.Model([ace.Stage(**plain | changes)], corners)
