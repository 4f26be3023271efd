import numpy as np
import pytest

import battenv
from battenv.results.record import published_results

PUBLISHED = published_results()


def seeds_of(task, agent):
    mine = (each for each in PUBLISHED if (each.env, each.agent) == (task.id, agent))
    return [each.training_seed for each in mine if not each.parameters]


@pytest.mark.parametrize("task", battenv.tasks(), ids=lambda task: task.name)
def test_task_has_its_agents_and_baselines_on_todays_parameters(task):
    for agent in ("naive", "random", "rule", task.reference):
        assert seeds_of(task, agent) == [None]
    if task.name != "BatteryAging-v0":  # learned through BatteryAgingDaily-v0
        assert (len(seeds_of(task, "ppo")), len(seeds_of(task, "sac"))) == (5, 3)
    for result in (each for each in PUBLISHED if each.env == task.id):
        assert task.make_problem(**result.parameters).parameters_hash == result.parameters_hash
        assert result.command.startswith("battenv ")


def test_nothing_is_clearly_better_than_an_optimum():
    for table in battenv.leaderboard(published=True).tables:
        if table.setup.reference_is_optimal:
            lowest = [row.score_ci[0] for row in table.rows]
            assert np.nanmax(lowest) < 1.02, table.name


def test_quick_solvers_come_out_again(cli):
    tasks = (
        "DemandChargeKnown-v0",
        "DemandCharge-v0",
        "ExchangeStation-v0",
        "WindStorage-v0",
        "Borehole-v0",
    )
    agents = [
        word
        for name in ("dp", "lp", "rule", "ace-guided", "moment-ddp")
        for word in ("--agent", name)
    ]
    found = cli("leaderboard", *tasks, "--published", "--verify", "--within", 9, *agents, "--json")
    assert len(found["verified"]) >= 10
    assert all(check["agrees"] for check in found["verified"])
