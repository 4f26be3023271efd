import copy
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from street_oracles import grid_optimum, tree_optimum

import battenv
from battenv.agents.ace import guided
from battenv.agents.street.bracket import luck
from battenv.agents.street.episodes import visit
from battenv.agents.street.planning import foresight_costs
from battenv.evaluation.rollout import episode_costs, play, started_batch
from battenv.parallel import InlineExecutor
from battenv.simulation.seeds import episode_seeds

TINY = {
    "homes": 3,
    "outcomes": 3,
    "load_kw": [1.0, 1.0, 2.5, 2.0],
    "solar_kw": [0.0, 2.5, 0.5, 0.0],
    "net_std_kw": 0.8,
    "shift_hours": 0,
    "solar_scale": [0, 1, 1.6],
    "capacity_kwh": [2.0, 1.0, 3.0],
    "energy_price": [0.14, 0.14, 0.22, 0.22],
}
SEEDS = episode_seeds("evaluation", 0, 16)


def street(task="Street-v0", **parameters):
    return battenv.get_task(task).make_problem(**parameters)


def mean_cost(name, problem, seeds=SEEDS):
    return episode_costs(battenv.make_agent(name, problem), problem, seeds).mean()


@pytest.fixture(scope="module")
def tiny():
    return street(**TINY)


@pytest.fixture(scope="module")
def solved(tiny):
    return battenv.make_agent("ace-guided", tiny, tolerance=0, certifying_episodes=400)


def test_a_tiny_street_has_the_optimum_of_its_whole_tree(tiny, solved):
    optimum = tree_optimum(tiny)
    assert solved.certificate.kind == "bounded"
    assert solved.certificate.converged
    assert solved.certificate.lower - 1e-5 <= optimum <= solved.certificate.upper + 1e-5
    assert solved.certificate.relative_gap < 1e-3

    # One seed for each of the 81 paths gives the policy's expected cost exactly.
    seeds = episode_seeds("evaluation", 0, 1000)
    visits = visit(solved, solved.statement, seeds)
    _, each_path = np.unique(visits.outcomes, axis=0, return_index=True)
    assert len(each_path) == 81
    assert visits.costs[each_path].mean() == pytest.approx(optimum, rel=1e-4)


def test_batteries_too_large_to_fill_are_solved_as_well():
    huge = street(**TINY | {"capacity_kwh": 20_000})
    certificate = battenv.certify(huge)
    assert certificate.lower - 1e-5 <= tree_optimum(huge) <= certificate.upper
    assert certificate.relative_gap < 0.01


def test_luck_has_a_mean_of_zero_however_poor_the_envelopes(tiny):
    poor = battenv.make_agent("ace-guided", tiny, max_rounds=2, max_hyperplanes=2)
    visits = visit(poor, poor.statement, episode_seeds("evaluation", 0, 1000))
    _, each_path = np.unique(visits.outcomes, axis=0, return_index=True)
    found = luck(poor.statement, poor.envelopes, visits, InlineExecutor())[each_path]
    assert found.mean() == pytest.approx(0, abs=1e-6)
    assert found.std() > 0.5
    assert poor.certificate.kind == "estimated"
    assert poor.certificate.lower < tree_optimum(tiny)


def test_one_home_agrees_with_grid_dp():
    day = {
        "load_kw": [1.5, 1.5, 1.9, 2.6, 2.5, 2.0],
        "solar_kw": [2.8, 1.8, 1.0, 0.3, 0.0, 0.0],
        "energy_price": [0.14, 0.14, 0.22, 0.22, 0.22, 0.14],
    }
    home = street(homes=1, outcomes=4, net_std_kw=0.8, solar_scale=1, shift_hours=0, **day)
    agent = battenv.make_agent("ace-guided", home, tolerance=0.002, certifying_episodes=400)
    saving = mean_cost("naive", home, episode_seeds("evaluation", 0, 20_000))
    saving -= agent.certificate.lower
    coarse, fine = grid_optimum(home, levels=10), grid_optimum(home, levels=19)
    assert agent.certificate.lower <= fine <= agent.certificate.upper + (coarse - fine)
    assert fine - agent.certificate.upper < 0.05 * saving
    assert agent.certificate.share_of(saving) < 0.005


def test_without_noise_every_planner_earns_the_optimum():
    known = street(**TINY | {"net_std_kw": 0})
    optimum = tree_optimum(known)
    assert foresight_costs(known, SEEDS[:1]) == pytest.approx(optimum)
    for name in ("mpc", "scenario-mpc"):
        assert mean_cost(name, known, SEEDS[:1]) == pytest.approx(optimum, rel=1e-5)
    certificate = battenv.certify(known)
    assert (certificate.kind, certificate.confidence) == ("bounded", None)
    assert certificate.lower - 1e-5 <= optimum <= certificate.upper + 1e-5


def test_the_agents_come_in_their_order_on_the_default_street():
    problem, seeds = street(), SEEDS[:8]
    names = "naive", "rule", "mpc", "reference"
    costs = [mean_cost(name, problem, seeds) for name in names]
    costs.append(foresight_costs(problem, seeds).mean())
    assert costs == sorted(costs, reverse=True)
    assert 0.6 < (costs[0] - costs[1]) / (costs[0] - costs[3]) < 0.9


@pytest.mark.parametrize("name", ["mpc", "scenario-mpc", "ace-guided"])
def test_an_action_does_not_depend_on_the_rest_of_its_batch(name, tiny):
    agent, batch, seen = battenv.make_agent(name, tiny), started_batch(tiny, SEEDS[:6]), []
    for _ in play(battenv.make_agent("random", tiny), batch):
        seen.extend(batch.observation.copy())
    together = agent.predict(seen)[0]
    alone = copy.deepcopy(agent)
    backwards = [alone.predict(observation)[0] for observation in reversed(seen)]
    assert backwards[::-1] == pytest.approx(together, abs=1e-6)


def test_regret_by_step_sums_to_the_gap(tiny):
    found = battenv.evaluate("naive", tiny, episodes=2000, regret=True)
    saving = found.naive - found.reference
    assert found.regret.gap.value == pytest.approx(saving, rel=0.05)
    assert found.regret.losses.min() > -1e-4
    own = battenv.evaluate("reference", tiny, episodes=50, regret=True).regret
    assert own.gap.value < 0.02 * saving


def test_the_envelopes_do_not_depend_on_the_executor(tiny, monkeypatch):
    monkeypatch.setattr(guided, "_JOB_SIZE", 60)
    alone = battenv.make_agent("ace-guided", tiny, cache=False, executor=InlineExecutor())
    with ThreadPoolExecutor(2) as pool:
        shared = battenv.make_agent("ace-guided", tiny, cache=False, executor=pool)
    np.testing.assert_equal(shared.solution.arrays, alone.solution.arrays)


@pytest.mark.parametrize(("task", "width"), [("Street-v0", 0.03), ("StreetLarge-v0", 0.06)])
def test_shipped_envelopes_are_this_streets_and_earn_their_bracket(task, width):
    problem = street(task)
    agent = battenv.make_agent("reference", problem, cache=False)
    certificate, statement = agent.certificate, agent.statement
    assert certificate.kind == "bounded"
    assert "shipped" in certificate.note, "run scripts/solve_streets.py"
    assert statement.lower_bound(agent.envelopes) == pytest.approx(certificate.lower, rel=1e-6)
    saving = mean_cost("naive", problem, episode_seeds("evaluation", 0, 20_000)) - certificate.upper
    assert certificate.share_of(saving) < width

    visits = visit(agent, statement, SEEDS)
    costs = visits.costs - luck(statement, agent.envelopes, visits, InlineExecutor())
    assert certificate.lower < costs.mean() < certificate.upper + costs.std()
    # A hyperplane outlives some of those that it was built on, so it may be a little above them.
    for hour in range(1, problem.horizon):
        states = visits.states[:4, hour]
        backed_up = agent.envelopes.program(hour, 0).tangents(states).values
        excess = agent.envelopes.future(hour - 1)(states) - backed_up
        assert excess.max() * statement.unit_cost < 0.001 * saving


def test_other_parameters_or_settings_never_get_the_shipped_envelopes():
    from battenv.agents.street.enveloping import GuidedAgent
    from battenv.agents.street.shipped import shipped_solution

    revision = GuidedAgent.revision
    assert shipped_solution(street(homes=32), revision) is not None
    assert shipped_solution(street(demand_price=0.61), revision) is None
    assert shipped_solution(street(), revision + 1) is None
    assert battenv.make_agent("ace-guided", street(), max_rounds=2).solution.facts["rounds"] == 2
