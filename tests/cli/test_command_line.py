import pickle
import subprocess
import sys
import zipfile

import numpy as np
import pandas as pd
import pytest

import battenv

DAY, KNOWN = "DemandCharge-v0", "DemandChargeKnown-v0"
OWN_AGENT = """
import numpy as np

class Idle:
    def __init__(self, env):
        self.shape = env.action_space.shape

    def predict(self, observation, state=None, episode_start=None, deterministic=True):
        return np.zeros(self.shape), state
"""


def test_list_names_every_task_and_agent(cli):
    listed = {task["id"]: task["agents"] for task in cli("list", "--json")["tasks"]}
    assert listed == {task.id: task.agent_names for task in battenv.tasks()}
    assert all(task.name in cli("list") for task in battenv.tasks())


def test_solve_takes_parameters_and_either_form_of_id(cli, tmp_path):
    usual = cli("solve", KNOWN, "--json", "--plot", tmp_path / "day.png")
    assert (usual["kind"], usual["lower"]) == ("exact", usual["upper"])
    assert usual["seconds"] > 0
    assert (tmp_path / "day.png").read_bytes().startswith(b"\x89PNG")
    empty = cli("solve", f"battenv/{KNOWN}", "--set", "capacity_kwh=0", "--no-cache", "--json")
    assert empty["lower"] == pytest.approx(battenv.evaluate("naive", KNOWN).objective)
    assert "(exact)" in cli("solve", KNOWN)


def test_evaluate_agrees_with_python_and_plots(cli, tmp_path):
    options = ("evaluate", DAY, "--agent", "rule", "--episodes", 50, "--seed", 2)
    shown, expected = cli(*options, "--json"), battenv.evaluate("rule", DAY, 50, 2)
    for name in ("objective", "stderr", "score"):
        assert shown[name] == getattr(expected, name)
    assert shown["score_ci"] == list(expected.score_ci)
    assert "CVaR of cost at 95%" in cli(*options, "--plot", tmp_path / "pair.svg")
    assert "Regret" in cli(*options, "--regret", "--plot", tmp_path / "regret.png")
    assert {file.name for file in tmp_path.iterdir()} == {"pair.svg", "regret.png"}


def test_own_code_is_found_in_the_working_folder(cli, tmp_path, monkeypatch):
    (tmp_path / "idle_agent.py").write_text(OWN_AGENT)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    assert cli("evaluate", KNOWN, "--agent", "idle_agent:Idle", "--json")["score"] == 0
    assert "no object 'Busy'" in cli("evaluate", KNOWN, "--agent", "idle_agent:Busy", status=2)


def test_data_fits_the_problem_and_replays_held_out_days(cli, tmp_path):
    stamps = pd.date_range("2021-01-04", periods=8 * 48, freq="30min")
    load_kw = 1 + np.random.default_rng(0).uniform(0, 2, len(stamps))
    pd.DataFrame({"time": stamps, "load_kw": load_kw}).to_csv(tmp_path / "home.csv", index=False)
    data = ("--data", tmp_path / "home.csv")
    board = cli("leaderboard", DAY, *data, "--episodes", 10, "--json")
    fitted, replayed = board["tables"]
    assert (fitted["episodes"], replayed["episodes"]) == (10, 2)
    assert fitted["certificate"]["applies"]
    assert not replayed["certificate"]["applies"]
    own = cli("solve", DAY, *data, "--agent", "dp", "--json")
    assert own["lower"] == fitted["certificate"]["lower"]


@pytest.mark.parametrize(
    ("arguments", "named"),
    [
        (("solve", "DemandCharge"), "did you mean 'DemandCharge-v0'"),
        (("solve", DAY, "--set", "capacity_kwh=-1"), "capacity_kwh"),
        (("solve", DAY, "--set", "capacity"), "NAME=VALUE"),
        (("solve", DAY, "--set", "capacity=3"), "did you mean 'capacity_kwh'"),
        (("solve", DAY, "--agent", "ppo"), "unknown agent"),
        (("solve", DAY, "--setting", "cache=false"), "--setting cache"),
        (("solve", DAY, "--setting", "charge_levels=100000000"), "GiB"),
        (("solve", DAY, "--data", "missing.csv"), "missing.csv"),
        (("solve", DAY, "--plot", "day.txt"), "day.txt"),
        (("solve",), "ENV"),
        (("evaluate", DAY, "--episodes", "many"), "--episodes"),
        (("evaluate", DAY, "--seed", "-1"), "seed"),
        (("evaluate", DAY, "--agent", "runs/none"), "no training run"),
        (("evaluate", DAY, "--agent", "no_such_module:agent"), "no_such_module"),
        (("evaluate", KNOWN, "--regret"), "no value function"),
        (("leaderboard", "--set", "days=2"), "need an ENV"),
        (("leaderboard", DAY, "--verify"), "--published"),
        (("sweep", DAY, "--agent", "ppoo", "--out", "unused"), "did you mean 'ppo'"),
        (("launch",), "launch"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_mistake_gets_one_line_and_status_2(cli, arguments, named):
    assert named in cli(*arguments, status=2)


def test_zips_and_pickles_are_refused(cli, tmp_path):
    with zipfile.ZipFile(tmp_path / "model.zip", "w") as archive:
        archive.writestr("data", "{}")
    (tmp_path / "model.pkl").write_bytes(pickle.dumps({}))
    for file in tmp_path.iterdir():
        assert "never loaded" in cli("leaderboard", KNOWN, "--agent", file, status=2)
        assert file.name in cli("leaderboard", "--results", file, status=2)


def test_help_loads_nothing_heavy():
    code = "import sys, battenv.cli; battenv.cli.main(['--help']); print(*sys.modules)"
    output = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout
    assert "leaderboard" in output
    assert not {"numba", "pandas", "scipy", "torch", "matplotlib"} & set(output.split())


def test_help_puts_the_main_options_before_the_readers(cli):
    text = cli("bill", "--help")
    places = [
        text.index(words) for words in ("--tariff", "Output and running", "Which series", "--load")
    ]
    assert places == sorted(places)
