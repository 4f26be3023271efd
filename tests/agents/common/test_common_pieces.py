import pickle

import highspy
import numpy as np
import pytest
from scipy.interpolate import RegularGridInterpolator

import battenv
from battenv.agents.common import interior, interpolation
from battenv.agents.common.chains import normal_on_nodes
from battenv.agents.common.highs import LinearProgram
from battenv.agents.common.tuning import combinations, tune_rule


def cheaper_of_two(money=1.0, size=1.0, solver=LinearProgram):
    """Meet a demand of 3 with up to 2 at a price of 1, and the rest at 2."""
    program = solver("the example", np.ones((1, 2)), size)
    program.set_costs(money * np.array([1.0, 2.0]))
    program.set_bounds(np.zeros(2), size * np.array([2.0, 5.0]))
    program.set_row_bounds(np.array([3 * size]), np.array([np.inf]))
    return program


@pytest.mark.parametrize(("money", "size"), [(1, 1), (1e-12, 1), (1, 1e-12), (1e22, 1e22)])
@pytest.mark.parametrize("solver", [LinearProgram, interior.InteriorProgram])
def test_linear_program_does_not_depend_on_units(money, size, solver):
    program = cheaper_of_two(money, size, solver)
    assert program.solve() / (money * size) == pytest.approx(4)
    assert program.values() / size == pytest.approx([2, 1])
    assert program.row_prices() / money == pytest.approx([2])


@pytest.mark.parametrize(
    ("values", "price"), [([0, 3], 2), ([2, 0], 0), ([2, 1], -1), ([np.nan, 1], 2)]
)
def test_interior_answer_that_proves_nothing_is_left_to_highs(monkeypatch, values, price):
    wrong = np.array(values, dtype=float), np.array([price, 0.0, 0.0])
    monkeypatch.setattr(interior, "_interior_point", lambda *_: wrong)
    program = cheaper_of_two(solver=interior.InteriorProgram)
    assert (program.solve(), program.values().tolist()) == (4, [2, 1])


def test_failed_warm_start_is_retried_cold(monkeypatch):
    program, clear = cheaper_of_two(), highspy.Highs.clearSolver
    program.highs.setOptionValue("presolve", "off")
    program.highs.setOptionValue("simplex_iteration_limit", 0)
    with pytest.raises(battenv.SolverError, match="the example has no proved optimum"):
        program.solve()

    def clear_and_recover(highs):
        highs.setOptionValue("simplex_iteration_limit", 100)
        clear(highs)

    monkeypatch.setattr(highspy.Highs, "clearSolver", clear_and_recover)
    assert program.solve() == pytest.approx(4)


def test_mpc_can_be_sent_to_a_worker_after_it_has_planned():
    agent = battenv.make_agent("mpc", "battenv/DemandCharge-v0")
    seen = np.zeros(len(agent.problem.observation_names))
    action = agent.predict(seen)[0]
    assert pickle.loads(pickle.dumps(agent)).predict(seen)[0] == pytest.approx(action)


@pytest.mark.parametrize("point", [-1.0, 0.0, 0.3, 1.0, 2.5, 4.0, 9.0])
def test_each_way_to_locate_agrees_with_numpy(point):
    nodes, values = np.array([0.0, 1.0, 1.5, 4.0]), np.array([3.0, -1.0, 2.0, 5.0])
    position = np.interp(point, nodes, np.arange(4))
    assert interpolation.value_at(nodes, values, point) == np.interp(point, nodes, values)
    assert sum(interpolation.locate_from(nodes, 0, max(point, 0.0))) == pytest.approx(position)
    cell, share = interpolation.locate_even(4, point)
    assert cell <= 2
    assert cell + share == pytest.approx(np.clip(point, 0, 3))


def test_corners_interpolate_as_scipy_does():
    generator, axes = np.random.default_rng(0), (np.array([0, 0.2, 1]), np.linspace(0, 1, 4))
    values, points = generator.random((3, 4)), generator.random((20, 2))
    nodes, weights = interpolation.corners(axes, points)
    found = (values.ravel()[nodes] * weights).sum(axis=1)
    assert found == pytest.approx(RegularGridInterpolator(axes, values)(points))


def test_normal_on_nodes_keeps_the_mean_and_adds_a_sixth_of_the_spacing_squared():
    nodes, means, stds = np.linspace(-10, 10, 41), np.array([0.0, 1.3]), np.array([1.0, 0.7])
    weights = normal_on_nodes(nodes, means, stds)
    assert weights.sum(axis=1) == pytest.approx(1)
    assert weights @ nodes == pytest.approx(means, abs=1e-9)
    assert weights @ nodes**2 - means**2 == pytest.approx(stds**2 + 0.5**2 / 6)


def test_tuner_searches_a_grid_or_one_block_at_a_time():
    def judge(rules):
        return [(rule["a"] - rule["b"]) ** 2 + 3 * (rule["b"] - 4) ** 2 for rule in rules]

    assert tune_rule(judge, [combinations(a=range(6), b=range(6))]) == {"a": 4, "b": 4}
    blocks = [combinations(a=range(6)), combinations(b=range(6))]
    assert tune_rule(judge, blocks, {"b": 0}) == {"a": 0, "b": 3}
    assert tune_rule(judge, blocks, {"b": 0}, rounds=3) == {"a": 4, "b": 4}
