from itertools import product

import numpy as np
import pytest

import battenv
from battenv.agents.exchange_station import proofs
from battenv.agents.exchange_station.lookahead import best_decisions
from battenv.agents.exchange_station.outlook import Outlook, action_costs
from battenv.agents.exchange_station.tangents import CompiledBackup
from battenv.evaluation.rollout import episode_costs
from battenv.proof import Unproved
from battenv.simulation.seeds import episode_seeds
from battenv.solution import scratch_cache

SMALL = {"batteries": 12, "arrival_rates": [0.6, 1.2, 0.4], "prices": [0.05, 0.3, 0.1, 0.4, 0.2]}
CHAIN = {"price_factors": [-0.5, 2.0], "price_transitions": [[0.8, 0.2], [0.3, 0.7]]}
#: A full battery sells to the grid tomorrow for more than a customer pays today.
WITHHOLDING = {
    "batteries": 4,
    "bars": 1,
    "initial_levels": [2, 2],
    "arrival_rates": [[5], [0]],
    "prices": [0.9, 2.0],
    "sellback_share": 0.95,
    "penalty": 0.0,
}


def problem_with(**parameters):
    return battenv.get_task("ExchangeStation-v0").make_problem(**parameters)


@pytest.mark.parametrize("name", ["dp", "ace", "ace-guided"])
def test_full_batteries_are_kept_from_customers_by_charging_and_selling_at_once(name):
    problem = problem_with(**WITHHOLDING)
    optimum = 2 * 0.9 * 7 * (1 - 0.95) - 2 * 2.0 * 7 * 0.95
    agent = battenv.make_agent(name, problem)
    assert episode_costs(agent, problem, episode_seeds("evaluation", 0, 20)) == pytest.approx(
        optimum
    )
    assert agent.certificate.lower - 1e-6 <= optimum <= agent.certificate.upper + 1e-6


def test_energy_is_wasted_across_every_boundary_at_a_negative_price():
    problem = problem_with(batteries=6, sellback_share=0.9)
    nobody, levels = np.zeros((1, 3)), np.array([[1, 2, 2, 1]])
    # Any net charge costs more later than it earns now, and any net discharge too.
    slopes = np.vstack([np.eye(3), -np.eye(3)]) * 5
    outlook = Outlook(-1.0, np.ones(1), nobody, -slopes @ [1, 2, 2], slopes, 1.5, 5.0, 0.9, False)
    best = best_decisions(outlook, levels, 1e-9)
    assert best.charged.tolist() == best.discharged.tolist() == [[1, 1, 1]]
    every = np.array(list(product([-1.0, 0.0, 1.0], repeat=6)))
    costs = action_costs(problem.model, outlook, np.repeat(levels, len(every), 0) * 1.0, every)
    assert costs.min() == pytest.approx(-3 * (1 - 0.9))


@pytest.mark.parametrize(
    "variant",
    [{}, {"sellback_share": 0.9, **CHAIN}, {"sellback_share": 1.0, "penalty": 0.0}],
    ids=str,
)
def test_compiled_backup_matches_the_general_solver_and_never_passes_it(variant):
    problem = problem_with(**SMALL, **variant)
    agent = battenv.make_agent("ace-guided", problem, max_rounds=3, certifying_episodes=30)
    solved, backup = agent.envelopes, CompiledBackup(problem, 1.0)
    levels = np.vstack([12 * np.eye(4), 12 * np.random.default_rng(0).dirichlet([0.7] * 4, 12)])
    points = levels[:, :-1]
    for (stage, state), price in np.ndenumerate(problem.model.prices):
        future = solved.future(stage, state)
        values, slopes = backup.tangents(price, agent.scenarios[stage], future, levels, 1e-6)
        general = np.array([solved.backup(stage, point, state).value for point in points])
        assert values == pytest.approx(general, abs=1e-4)
        heights = values + ((points[:, None] - points) * slopes).sum(axis=2)
        assert (heights <= general[:, None] + 1e-5).all()


def test_a_small_station_is_exact_and_its_reference_keeps_a_bracket():
    problem = problem_with(**SMALL)
    exact, bracket = battenv.certify(problem), battenv.make_agent("reference", problem).certificate
    assert exact == battenv.make_agent("dp", problem).certificate
    assert (exact.kind, bracket.kind, bracket.confidence) == ("exact", "bounded", 0.99)
    assert bracket.lower == exact.lower < bracket.upper


@pytest.mark.parametrize("variant", [{"sellback_share": 0.9}, {"service": "first-come"}], ids=str)
def test_finer_cuts_tighten_the_solvers_bracket_round_the_optimum(variant, monkeypatch):
    problem = problem_with(**SMALL, **variant)
    monkeypatch.setattr(proofs, "_MAX_STEPS", 0)
    with scratch_cache():
        own, found = battenv.make_agent("ace-guided", problem).certificate, battenv.certify(problem)
    assert found.kind == "bounded"
    assert (
        own.lower < found.lower < battenv.make_agent("dp", problem).certificate.lower < found.upper
    )
    assert found.upper - found.lower < own.upper - own.lower


def test_enumeration_is_refused_before_it_takes_memory():
    problem = battenv.get_task("ExchangeStationSellback-v0").make_problem()
    with pytest.raises(Unproved, match="too many inventories"):
        proofs.Enumeration.prove(problem, solvers=None)


@pytest.mark.parametrize("name", ["ace", "ace-guided"])
@pytest.mark.parametrize("money", [2.0**-22, 2.0**9])
def test_the_solvers_brackets_do_not_depend_on_the_unit_of_money(name, money):
    def sides(factor):
        prices = factor * np.array(SMALL["prices"])
        priced = {"prices": prices, "bar_price": 1.5 * factor, "penalty": 5 * factor}
        problem = problem_with(**SMALL | priced)
        found = battenv.make_agent(name, problem, max_hyperplanes=15).certificate
        return [found.lower / factor, found.upper / factor]

    assert sides(money) == pytest.approx(sides(1.0), rel=1e-9)
