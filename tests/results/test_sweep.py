import sys

import gymnasium as gym
import numpy as np
import pytest

import battenv
from battenv.parallel import InlineExecutor, open_executor

KNOWN, DAY = "DemandChargeKnown-v0", "DemandCharge-v0"
FRAGILE_AGENT = """
import os, signal
from pathlib import Path
import battenv

def killed_once(env):
    mark = Path(__file__).with_suffix(".killed")
    if not mark.exists():
        mark.touch()
        os.kill(os.getpid(), signal.SIGKILL)
    return battenv.make_agent("naive", env)

def broken(env):
    raise RuntimeError("no agent today")
"""


@pytest.fixture
def fragile(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    (tmp_path / f"{tmp_path.name}.py").write_text(FRAGILE_AGENT)
    return tmp_path / f"{tmp_path.name}.py"


@pytest.fixture(scope="module")
def scheduler():
    distributed = pytest.importorskip("distributed")
    with distributed.LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
    ) as cluster:
        yield cluster.scheduler_address


def figures(board):
    return {(row["env"], row["agent"]): (row["objective"], row["score"]) for row in board["rows"]}


def test_interrupted_sweep_keeps_its_results_and_resumes(tmp_path):
    def interrupt(message):
        if message.startswith("[2/"):
            raise KeyboardInterrupt

    options = {"out": tmp_path, "episodes": 20, "executor": InlineExecutor(), "workers": 1}
    with pytest.raises(KeyboardInterrupt):
        battenv.sweep([KNOWN, DAY], ["rule", "naive"], progress=interrupt, **options)
    kept = {file: file.read_bytes() for file in (tmp_path / "results").iterdir()}
    assert len(kept) == 2
    assert len(battenv.sweep([KNOWN, DAY], ["rule", "naive"], **options)) == 4
    assert all(file.read_bytes() == content for file, content in kept.items())


def test_killed_local_worker_loses_nothing(tmp_path, fragile):
    results = battenv.sweep(KNOWN, ["rule", f"{fragile}:killed_once"], out=tmp_path / "out")
    assert fragile.with_suffix(".killed").exists()
    assert [each.score for each in results] == [battenv.evaluate("rule", KNOWN).score, 0]


def test_one_failure_does_not_stop_the_others(tmp_path, fragile):
    with pytest.raises(battenv.SolverError, match=r"1 of 2 runs failed.*no agent today"):
        battenv.sweep(KNOWN, [f"{fragile}:broken", "rule"], out=tmp_path, executor=InlineExecutor())
    assert [each.agent for each in battenv.load_results(tmp_path)] == ["rule"]


def test_policy_search_on_dask_matches_the_local_run(scheduler):
    env, settings = gym.make("battenv/WindStorage-v0", hours=24), {"paths": 200, "cache": False}
    with open_executor(scheduler) as executor:
        remote = battenv.make_agent("policy-search", env, executor=executor, **settings)
    local = battenv.make_agent("policy-search", env, executor=InlineExecutor(), **settings)
    np.testing.assert_equal(remote.solution.arrays, local.solution.arrays)
    assert remote.solution.facts == local.solution.facts


def test_dask_matches_the_local_run_though_a_worker_is_killed(cli, tmp_path, fragile, scheduler):
    pytest.importorskip("stable_baselines3")
    sweep = ("sweep", DAY, "--episodes", 20, "--steps", 2000, "--seeds", 2, "--json")
    agents = ("--agent", "ppo", "--agent", "mpc", "--agent", f"{fragile}:killed_once")
    remote = cli(*sweep, *agents, "--out", tmp_path / "remote", "--scheduler", scheduler)
    assert fragile.with_suffix(".killed").exists()
    local = cli(*sweep, *agents, "--out", tmp_path / "local")
    assert figures(remote) == figures(local)
    assert sorted(row["seeds"] for row in remote["rows"]) == [1, 2, 2]
