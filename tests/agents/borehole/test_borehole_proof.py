import numpy as np
import pytest

import battenv
from battenv.agents.borehole.base import naive_cost
from battenv.agents.borehole.proof import luck, mean_between
from battenv.agents.borehole.simple import RuleAgent
from battenv.solution import Solution

ONE = battenv.get_task("Borehole-v0")


def test_one_borehole_is_proved_within_half_a_percent_of_the_saving():
    proved, scale = battenv.certify(ONE.id), battenv.evaluate("naive", ONE.id, episodes=100)
    grid = battenv.make_agent("dp", ONE.id).certificate
    assert (proved.kind, proved.confidence) == ("bounded", 0.99)
    assert proved.lower <= grid.lower <= proved.upper <= grid.upper
    assert proved.share_of(scale.naive - scale.reference) < 0.005
    assert naive_cost(scale.problem.model) == pytest.approx(scale.naive)


def test_the_mean_between_two_temperatures_is_exact():
    grid_c, values = np.array([0.0, 1.0, 2.0]), np.array([0.0, 4.0, 0.0])
    means = mean_between(grid_c, values, np.array([0.0, 1.5, 0.25]), np.array([2.0, 0.5, 0.25]))
    assert means == pytest.approx([2.0, 3.0, 1.0])


def test_luck_has_mean_zero_and_is_most_of_the_noise():
    dp = battenv.make_agent("dp", ONE.make_problem(groundwater_share=0.5), nodes=61)
    years = dp.play_years("evaluation", 20_000)
    taken = luck(dp, years)
    assert abs(taken.mean()) < 4 * taken.std() / np.sqrt(len(taken))
    assert (years.costs - taken).std() < 0.01 * years.costs.std()


def test_groundwater_that_can_restore_a_borehole_fully_is_feasible():
    problem = ONE.make_problem(groundwater_share=1.0)
    cuts = battenv.make_agent("moment-ddp", problem, refinements=0).certificate
    grid = battenv.make_agent("dp", problem, nodes=201).certificate
    assert cuts.kind == "bounded"
    assert cuts.lower <= grid.upper
    assert grid.lower <= cuts.upper


@pytest.mark.parametrize("task", ["Borehole-v0", "BoreholeField-v0"])
def test_the_tuned_rule_beats_greedy_use_of_the_ground(task):
    tuned = battenv.make_agent("rule", task)
    greedy = RuleAgent(tuned.problem, tuned.settings, Solution())
    assert (
        battenv.evaluate(tuned, task, 100).score > battenv.evaluate(greedy, task, 100).score + 0.002
    )


def test_the_rule_leaves_the_pump_off_where_gas_is_free():
    problem = ONE.make_problem(gas_price_per_kwh=0.0)
    assert battenv.make_agent("rule", problem).solution.facts["pump_share"] == 0.0
