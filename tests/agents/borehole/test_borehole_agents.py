import gymnasium as gym
import numpy as np
import pytest

import battenv
from battenv.agents import grid_dp
from battenv.agents.borehole.nlp import best_plan
from battenv.problems.borehole.kernels import COOLING, HEATING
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
        # Without noise the rule scores 0.984. With it, the rule is optimal.
        assert found.score > (0.998 if noise else 0.992)
        assert noise or found.objective < battenv.evaluate("rule", env, 200).objective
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


def test_dp_matches_the_general_solver():
    """Its actions are shares of the most heat and the most charge that the month can use."""
    agent = battenv.make_agent("dp", ONE, nodes=25)
    model, nodes_c = agent.problem.model, np.linspace(0, 12, 25)
    heating_kw, cooling_kw = model.calendar[:, HEATING], model.calendar[:, COOLING]

    def flows_kw(x, u, t):
        cop = model.cop_at_0_c + model.cop_per_c * x
        heat_kw = u[0] * np.minimum(model.heat_pump_kw * cop, heating_kw[t])
        return heat_kw, u[1] * min(model.charge_kw, cooling_kw[t]), heat_kw / cop

    def dynamics(x, u, t):
        heat_kw, charge_kw, _ = flows_kw(x, u, t)
        return x + model.recovery[0] * (model.ground_c - x) + model.c_per_kw * (charge_kw - heat_kw)

    def cost(x, u, t):
        heat_kw, charge_kw, pump_kw = flows_kw(x, u, t)
        electricity_kw = pump_kw + model.chiller_input * (cooling_kw[t] - charge_kw)
        gas_kw = model.boiler_input * (heating_kw[t] - heat_kw)
        return model.electricity_per_kw * electricity_kw + model.gas_per_kw * gas_kw

    year = grid_dp.ControlProblem(
        horizon=12,
        initial_state=6.0,
        states=nodes_c,
        actions=[grid_dp.Interval(0, 1, 81), grid_dp.Interval(0, 1, 81)],
        dynamics=dynamics,
        objective=grid_dp.Sum(cost),
    )
    general = grid_dp.solve(year).values[0]
    own = agent.decide(Situation(np.zeros(25, dtype=np.int64), nodes_c[:, None])).cost
    assert (own <= general * (1 + 1e-9)).all()  # it needs no grid of actions
    assert own == pytest.approx(general, rel=2e-3)
