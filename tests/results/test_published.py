import numpy as np
import pytest

import battenv
from battenv.results.record import published_results

PUBLISHED = published_results()


#: Learned through BatteryAgingDaily-v0.
NOT_LEARNED = ("BatteryAging-v0",)
PLAIN_ONLY = ("Site-v1", "Street-v0", "StreetLarge-v0")


def results_of(task, agent):
    scored = task.make_problem().for_evaluation().parameters_hash
    return [each for each in PUBLISHED if (each.parameters_hash, each.agent) == (scored, agent)]


@pytest.mark.parametrize("task", battenv.tasks(), ids=lambda task: task.name)
def test_task_has_its_agents_and_baselines_on_todays_parameters(task):
    for agent in ("naive", "random", "rule", task.reference):
        assert [each.training_seed for each in results_of(task, agent)] == [None]
    expected = {"ppo-plain": ["plain"] * 5, "sac-plain": ["plain"] * 5, "es": ["plain"] * 5}
    if task.name not in PLAIN_ONLY:
        expected |= {"ppo": ["assisted"] * 5, "sac": ["assisted"] * 3}
    if task.name not in NOT_LEARNED:
        tracks = {agent: [each.track for each in results_of(task, agent)] for agent in expected}
        assert tracks == expected
    for result in (each for each in PUBLISHED if each.env == task.id):
        assert task.make_problem(**result.parameters).parameters_hash == result.parameters_hash
        assert result.command.startswith("battenv ")


def test_every_optimum_is_published_with_a_proof_that_its_reference_agrees_with():
    for table in battenv.leaderboard(published=True).tables:
        if table.is_standard and table.setup.reference_is_optimal:
            certificate, naive, reference = (
                table.setup.certificate,
                table.setup.naive,
                next(row for row in table.rows if row.agent == table.setup.reference_agent),
            )
            assert certificate.is_proof, table.name
            assert certificate.share_of(naive - reference.objective) < 0.06, table.name
            slack = 3 * reference.stderr + 1e-6 * abs(naive)
            assert certificate.lower - slack <= reference.objective <= certificate.upper + slack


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
