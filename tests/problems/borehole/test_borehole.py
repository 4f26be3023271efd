import gymnasium as gym
import numpy as np
import pytest

import battenv
from battenv.agents.borehole.nlp import best_plan
from battenv.problems.borehole.problem import Situation
from battenv.simulation.rendering import new_figure

ONE, FIELD = "battenv/Borehole-v0", "battenv/BoreholeField-v0"
PAPER_SETTINGS = [{"order": 2, "cut_degree": 1}, {"order": 4, "cut_degree": 1}, {}]


def year_cost(env, choose, temperatures_c):
    observation, _ = env.reset(seed=0, options={"temperatures_c": temperatures_c})
    for _ in range(12):
        observation = env.step(choose(observation))[0]
    return env.unwrapped.episode_cost


def plan_cost(env, temperatures_c, starts):
    """The nonlinear program's cost, checked by running its plan."""
    problem = env.unwrapped.problem
    plan = best_plan(problem.model, np.array(temperatures_c), starts)

    def follow(observation):
        now = problem.read(observation[None])
        return problem.action_for(now, plan.heat_kw[now.month], plan.charge_kw[now.month])[0]

    assert year_cost(env, follow, temperatures_c) == pytest.approx(plan.cost, rel=1e-5)
    return plan.cost


def test_a_month_by_hand():
    env = gym.make(ONE)
    env.reset(seed=0, options={"temperatures_c": 5.0})
    observation, reward, *_, info = env.step(np.array([2 * 10 / 60 - 1, 0.0]))
    # 10 kW of pump at a COP of 4 meets 40 of May's 45 kW, and 50 of its 80 kW go into the ground.
    assert (info["boiler_kw"], info["chiller_kw"]) == pytest.approx((5 / 0.7, 30 / 5))
    assert reward == pytest.approx(-730 * (0.096 * (10 + 6) + 0.063 * 5 / 0.7))
    temperature_c = 5 + 730 / 14805 * (0.621 * (12 - 5) + 50 - 40)
    assert 6 * (observation[3] + 1) == pytest.approx(temperature_c)


def test_field_spreads_the_conductivities_and_scales_the_demand():
    one, field = (gym.make(name).unwrapped.problem.parameters for name in (ONE, FIELD))
    assert field.conductivities_kw_per_c == pytest.approx([0.5589, 0.621, 0.6831])
    assert field.site_heating_kw == pytest.approx(3 * one.site_heating_kw)
    assert gym.make(FIELD, boreholes=5).action_space.shape == (10,)


def test_impossible_input_is_named():
    with pytest.raises(ValueError, match="heating_kw is 900 in January"):
        gym.make(ONE, heating_kw=[0] * 8 + [900, 0, 0, 0])
    with pytest.raises(ValueError, match="temperatures_c"):
        gym.make(ONE).reset(options={"temperatures_c": 40})
    with pytest.raises(ValueError, match="one borehole"):
        battenv.make_agent("dp", gym.make(ONE, boreholes=2))


@pytest.mark.parametrize("start_c", [0.0, 7.0, 12.0])
def test_dp_earns_its_value_and_agrees_with_the_years_program(start_c):
    env, agent = gym.make(ONE), battenv.make_agent("dp", ONE)
    cost = year_cost(env, lambda seen: agent.predict(seen)[0], [start_c])
    first, _ = env.reset(options={"temperatures_c": start_c})
    assert cost == pytest.approx(agent.cost_to_go(first)[0], rel=1e-4)
    assert cost == pytest.approx(plan_cost(env, [start_c], 20), rel=1e-3)


@pytest.mark.parametrize("noise", [0.0, 0.3])
@pytest.mark.parametrize("settings", PAPER_SETTINGS, ids=str)
def test_cuts_lie_below_dp_and_their_policy_is_near_it(settings, noise):
    env = gym.make(ONE, groundwater_share=noise)
    agent, dp = battenv.make_agent("moment-ddp", env, **settings), battenv.make_agent("dp", env)
    line_c = np.linspace(0, 12, 121)[:, None]
    for month in range(12):
        values = dp.decide(Situation(np.full(121, month), line_c)).cost
        assert (agent.cut_values(month, line_c).max(axis=1) <= values * (1 + 1e-5)).all()
    assert (np.diff([each.lower for each in agent.history]) >= 0).all()
    certificate, found = agent.certificate, battenv.evaluate(agent, env, 200)
    assert certificate.kind == "bounded"
    assert certificate.lower <= dp.certificate.upper
    assert dp.certificate.lower <= certificate.upper
    if settings.get("order") == 2:  # this relaxation is loose, however well it is solved
        tighter = battenv.make_agent("moment-ddp", env, order=4, cut_degree=1)
        assert certificate.lower < tighter.certificate.lower
        assert found.score > 0.98
    else:
        assert certificate.relative_gap < 0.02
        assert found.objective <= 1.005 * found.reference


@pytest.mark.parametrize("settings", PAPER_SETTINGS, ids=str)
def test_field_bracket_and_policy_against_the_years_program(settings):
    env = gym.make(FIELD)
    agent = battenv.make_agent("moment-ddp", env, **settings)
    assert (np.diff([each.lower for each in agent.history]) >= 0).all()
    assert agent.certificate.relative_gap < 0.03
    for start_c in ([6.0, 6.0, 6.0], [1.0, 11.0, 4.0]):
        best = plan_cost(env, start_c, 20)
        assert agent.cut_values(0, np.array([start_c])).max() <= best
        if not settings:  # affine cuts cannot follow the value's curvature
            assert year_cost(env, lambda seen: agent.predict(seen)[0], start_c) <= 1.01 * best


def test_plot_shows_each_month_and_the_convergence():
    figure = new_figure()
    battenv.make_agent("moment-ddp", ONE).plot(figure)
    assert len(figure.axes) == 13
