import gymnasium as gym
import numpy as np
import pytest

import battenv
from battenv.agents.battery_aging.decomposition import no_battery_cost
from battenv.agents.battery_aging.plot import plot_intraday, plot_values
from battenv.env import Env
from battenv.evaluation.rollout import episode_costs, record_episode
from battenv.parallel import InlineExecutor
from battenv.simulation.rendering import render_frame
from battenv.simulation.seeds import episode_seeds

SHORT, DAILY = "battenv/BatteryAgingShort-v0", "battenv/BatteryAgingDaily-v0"
TEN_DAYS = {
    **battenv.get_task(SHORT).parameters,
    "days": 10,
    "sizes_kwh": [400, 800],
    "health_per_kwh": 6.0,
    "battery_price": 0.3,
}
SEEDS = episode_seeds("evaluation", 0, 100)


def agent_for(name, task=SHORT, **changes):
    problem = battenv.get_task(task).make_problem(**{**TEN_DAYS, **changes})
    return battenv.make_agent(name, problem, executor=InlineExecutor())


def costs_of(agent):
    return episode_costs(agent, agent.problem, SEEDS)


@pytest.mark.parametrize("name", ["naive", "rule", "myopic", "price", "resource"])
def test_compiled_loop_equals_stepping(name):
    agent = agent_for(name)
    env, simulated = Env(agent.problem), agent.simulate_costs(agent.problem, SEEDS[:18])
    for row in (0, 17):
        (observation, _), ended = env.reset(seed=int(SEEDS[row])), False
        while not ended:
            observation, _, ended, _, _ = env.step(agent.predict(observation)[0])
        assert env.episode_cost == simulated[row]


def test_agents_rank_as_their_knowledge_does():
    names = ("dp", "price", "resource", "rule", "myopic", "naive")
    dp, price, resource, rule, myopic, naive = (costs_of(agent_for(name)).mean() for name in names)
    assert dp < min(price, resource) <= max(price, resource) < rule < min(myopic, naive)
    assert naive == pytest.approx(no_battery_cost(agent_for("naive").problem), rel=0.01)
    assert agent_for("price").certificate.lower < agent_for("dp").certificate.lower
    assert agent_for("dp").certificate.upper < agent_for("resource").certificate.upper


@pytest.mark.parametrize("name", ["naive", "price"])
def test_daily_actions_do_as_well_as_half_hourly_ones(name):
    daily = agent_for(name, DAILY)
    assert daily.simulate_costs(daily.problem, SEEDS) is None
    assert np.array_equal(daily.own_costs(SEEDS), costs_of(daily))
    tolerance = 1e-12 if name == "naive" else 0.01
    assert costs_of(daily).mean() == pytest.approx(costs_of(agent_for(name)).mean(), rel=tolerance)


def test_daily_rule_beats_ignoring_wear_and_having_no_battery():
    rule, *others = (
        costs_of(agent_for(name, DAILY)).mean() for name in ("rule", "myopic", "naive")
    )
    assert rule < min(others)


def test_regret_of_each_step_adds_up_to_the_excess_cost():
    dp, rule = agent_for("dp"), agent_for("rule")
    envs = gym.make_vec(SHORT, 100, **TEN_DAYS)
    observations, _ = envs.reset(seed=int(SEEDS[0]))
    regret = 0.0
    for step in range(dp.problem.horizon):
        actions, best = rule.predict(observations)[0], dp.cost_to_go(observations)
        charged = dp.action_cost(observations, actions) - best
        assert charged.min() > -1e-3
        if step % 47 == 0:
            own = dp.action_cost(observations, dp.predict(observations)[0])
            assert own == pytest.approx(best, abs=1e-3)
        regret += charged.mean()
        observations = envs.step(actions)[0]
    assert regret == pytest.approx((costs_of(rule) - costs_of(dp)).mean(), rel=0.1)


@pytest.mark.parametrize("name", ["price", "resource", "dp"])
def test_certificate_does_not_apply_to_real_days(name):
    agent = agent_for(name, recorded_net_kw=np.full((4, 48), 100.0))
    assert not agent.certificate.applies
    assert agent.certificate.kind == "estimated"
    assert "real days" in agent.certificate.note
    assert agent_for(name).certificate.applies
    assert agent.certificate.upper == agent_for(name).certificate.upper


def test_rule_takes_its_settings():
    problem = agent_for("naive").problem
    rule = battenv.make_agent("rule", problem, size_kwh=400, buying_days=1)
    bought_kwh = record_episode(rule, problem, 0).infos["bought_kwh"]
    assert bought_kwh[47] == bought_kwh.sum() == 400
    with pytest.raises(battenv.InputError, match="size_kwh"):
        battenv.make_agent("rule", problem, size_kwh=450)


def test_brute_force_refuses_twenty_years():
    with pytest.raises(battenv.InputError, match="memory"):
        agent_for("dp", days=7300, health_per_kwh=4000)


def test_plots_show_both_decompositions_and_the_renewals():
    price, resource = agent_for("price"), agent_for("resource")
    assert [len(axes.lines) for axes in plot_intraday(price, resource).axes] == [2] * 4
    upper, lower = plot_values(price, resource, day=3).axes[0].lines[:2]
    assert (upper.get_ydata() > lower.get_ydata()).all()
    assert render_frame(price.problem, record_episode(price, price.problem, 0)).std() > 0
