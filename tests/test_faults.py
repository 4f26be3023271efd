"""Commands that are killed in mid-write, or that run at once, corrupt nothing."""

import json
import os
import signal
import subprocess
import sys

import pytest

import battenv
from battenv.files import store

KNOWN, DAY = "DemandChargeKnown-v0", "DemandCharge-v0"
# Dies with half of a file written, the n-th time that one whose name holds the given text is.
DYING = """
import os, signal, sys
from battenv.cli import main

text, left, replace = sys.argv[1], [int(sys.argv[2])], os.replace

def die_instead(partial, path):
    left[0] -= text in str(path)
    if not left[0]:
        os.truncate(partial, os.path.getsize(partial) // 2)
        os.kill(os.getpid(), signal.SIGKILL)
    replace(partial, path)

if text == "checkpoint":
    from battenv.baselines import learning
    learning.CHECKPOINT_SECONDS = 0
os.replace = die_instead
os.cpu_count = lambda: 1
main(sys.argv[3:])
"""


@pytest.fixture
def cache(tmp_path, monkeypatch):
    monkeypatch.setenv("BATTENV_CACHE", str(tmp_path / "cache"))
    return tmp_path / "cache"


def kill_while_writing(text, count, *arguments):
    command = [sys.executable, "-c", DYING, text, *map(str, (count, *arguments))]
    ended = subprocess.run(command, capture_output=True, text=True)
    assert ended.returncode == -signal.SIGKILL, ended.stderr


def test_killed_solve_leaves_no_entry_and_its_remains_are_cleared(cli, cache):
    kill_while_writing("LpAgent", 1, "solve", KNOWN)
    (remains,) = cache.iterdir()
    os.utime(remains, (0, 0))
    solved = cli("solve", KNOWN, "--json")
    assert not remains.exists()
    (entry,) = cache.glob("LpAgent*")
    assert store.load_archive(entry, "solution")[0]["certificate"]["lower"] == solved["lower"]


def test_killed_training_resumes_to_the_same_policy(cli, tmp_path):
    pytest.importorskip("stable_baselines3")
    training = ("train", DAY, "--steps", 40_000, "--out")
    kill_while_writing("checkpoint", 9, *training, tmp_path / "killed")
    assert not battenv.load_agent(tmp_path / "killed", DAY).run.finished
    cli(*training, tmp_path / "killed"), cli(*training, tmp_path / "whole")
    resumed, whole = (battenv.evaluate(tmp_path / name, DAY, 10) for name in ("killed", "whole"))
    assert resumed.objective == whole.objective


def test_killed_sweep_keeps_finished_results(cli, tmp_path):
    sweep = ("sweep", KNOWN, "--agent", "rule", "--agent", "naive", "--out", tmp_path)
    kill_while_writing("results", 2, *sweep)
    assert len(battenv.load_results(tmp_path)) == 1
    assert [row["agent"] for row in cli(*sweep, "--json")["rows"]] == ["rule", "naive"]


def test_two_commands_share_one_empty_cache(cache):
    command = [sys.executable, "-m", "battenv", "evaluate", DAY, "--episodes", "20", "--json"]
    both = [subprocess.Popen(command, stdout=subprocess.PIPE) for _ in range(2)]
    first, second = (json.loads(each.communicate()[0])["objective"] for each in both)
    assert first == second == battenv.evaluate("reference", DAY, 20).objective
    assert all(store.load_archive(entry, "solution") for entry in cache.iterdir())
