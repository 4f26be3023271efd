"""No result vanishes or replaces another, and rows that share a name say how they differ."""

import json
import shutil
import sys
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from user_agents import DAY

import battenv
from battenv.parallel import InlineExecutor
from battenv.results.fingerprints import function_fingerprint

KNOWN = "DemandChargeKnown-v0"
STORED = Path(__file__).parents[1] / "formats" / "1"
AGENT = """
import numpy as np
from strength import POWER

class Agent:
    def predict(self, observation, state=None, episode_start=None, deterministic=True):
        return np.array([POWER]), state
"""
SEEDED = """
from pathlib import Path
import numpy as np

def build(env, seed):
    with open(Path(__file__).with_name("calls.txt"), "a") as calls:
        calls.write(f"{seed}\\n")
    power = float(Path(__file__).with_name("weights.txt").read_text()) * (1 + seed)
    return lambda observation: [power]

def train(task_id, seed, steps):
    assert (task_id, steps) == ("battenv/DemandChargeKnown-v0", 1000)
    return build(None, seed)
"""


class Constant:
    def __init__(self, power):
        self.power = power

    def predict(self, observation, state=None, episode_start=None, deterministic=True):
        return np.full((*observation.shape[:-1], 1), self.power), state


def cost_of(power):
    return pytest.approx(battenv.evaluate(Constant(power), KNOWN).objective)


def yours(board):
    return [row for row in board.rows if not row["published"]]


@pytest.fixture(autouse=True)
def own_path(monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))


@pytest.fixture
def seeded(tmp_path):
    (tmp_path / "method.py").write_text(SEEDED)
    (tmp_path / "weights.txt").write_text("0.01")
    return tmp_path / "method.py"


def test_objects_of_one_class_keep_their_rows_also_when_stored(tmp_path):
    powers = [0.01, 0.02, 0.03, 0.03, 0.05]
    board = battenv.leaderboard(KNOWN, [Constant(power) for power in powers], published=True)
    labels = {row["label"]: row["objective"] for row in yours(board)}
    for number, power in enumerate(powers, 1):
        assert labels[f"Constant (entry {number}, yours)"] == cost_of(power)
    board.save(tmp_path), board.save(tmp_path)
    assert len(battenv.leaderboard(results=battenv.load_results(tmp_path)).rows) == 5


def test_a_named_list_is_one_row_and_an_entry_states_the_rest():
    agents = [Constant(0.01), Constant(0.02)]
    (row,) = yours(battenv.leaderboard(KNOWN, {"mine": agents}, published=True))
    costs = [battenv.evaluate(agent, KNOWN).objective for agent in agents]
    assert (row["agent"], row["seeds"], row["objective"]) == (
        "mine",
        2,
        pytest.approx(np.mean(costs)),
    )
    entry = battenv.Entry(agents, "mine", seeds=[7, 9], steps=1e4, help=["shaping"])
    (row,) = yours(battenv.leaderboard(KNOWN, entry, published=True))
    assert (row["training_seeds"], row["steps"], row["help"]) == ([7, 9], 10_000, ["shaping"])
    with pytest.raises(battenv.InputError, match="one training seed for each"):
        battenv.Entry(agents, seeds=[1])


def test_own_rows_stay_unwrapped_beside_a_named_agent_that_is_wrapped():
    env = gym.wrappers.DelayObservation(gym.make(f"battenv/{KNOWN}"), 6)
    rows = {row["label"]: row for row in battenv.leaderboard(env, ["rule"]).rows}
    assert rows["rule"]["score"] == battenv.evaluate("rule", KNOWN).score
    delayed = rows["rule (through DelayObservation(delay=6))"]
    assert delayed["score"] == battenv.evaluate("rule", env).score < rows["rule"]["score"] - 0.1
    assert delayed["commands"] == [""]
    labels = [row["label"] for row in battenv.leaderboard(KNOWN, ["rule"]).rows]
    assert labels.count("rule") == 1
    assert "mine" in [row["agent"] for row in battenv.leaderboard(KNOWN, {"mine": "rule"}).rows]


def test_files_with_one_name_and_their_neighbours_are_kept_apart(cli, tmp_path):
    options = []
    for folder, power in (("a", 0.01), ("b", 0.02)):
        (tmp_path / folder).mkdir()
        (tmp_path / folder / "agent.py").write_text(AGENT)
        (tmp_path / folder / "strength.py").write_text(f"POWER = {power}")
        options += ["--agent", f"{tmp_path / folder / 'agent.py'}:Agent"]
    rows = cli("leaderboard", KNOWN, "--published", *options, *options[:2], "--json")["rows"]
    found = {
        Path(row["agent"]).parent.name: row["objective"] for row in rows if not row["published"]
    }
    assert found == {"a": cost_of(0.01), "b": cost_of(0.02)}


def test_evaluate_stores_seeds_for_one_row_and_never_overwrites(cli, tmp_path, seeded):
    command = ("evaluate", KNOWN, "--agent", f"{seeded}:build", "--name", "mine", "--out", tmp_path)
    for seed in (0, 1):
        cli(*command, "--training-seed", seed, "--training-steps", "1e5")
    (row,) = cli("leaderboard", "--results", tmp_path, "--json")["rows"]
    assert (row["seeds"], row["steps"]) == (2, 100_000)
    (tmp_path / "weights.txt").write_text("0.03")
    cli(*command, "--training-seed", 0, "--training-steps", "1e5")
    rows = cli("leaderboard", "--results", tmp_path, "--json")["rows"]
    assert sorted(row["seeds"] for row in rows) == [1, 2]
    assert len({row["label"] for row in rows}) == 2


def test_runs_on_other_parameters_say_which(tmp_path):
    pytest.importorskip("stable_baselines3")
    for size in (4, 6):
        env = gym.make(DAY, capacity_kwh=size)
        battenv.train(env, steps=1000, out=tmp_path / "runs" / str(size))
    board = battenv.leaderboard(DAY, [tmp_path / "runs"], episodes=3, published=True)
    board.save(tmp_path / "board")
    stored = battenv.leaderboard(results=battenv.load_results(tmp_path / "board"))
    for rows in (yours(board), stored.rows):
        first, second = sorted(row["label"] for row in rows)
        assert "capacity_kwh=4" in first
        assert "capacity_kwh=6" in second


def test_an_interrupted_run_shows_its_steps_and_a_stray_run_is_reported(cli, tmp_path):
    shutil.copytree(STORED / "unfinished", tmp_path / "unfinished")
    run = json.loads((STORED / "unfinished" / "run.json").read_text())
    command = ("leaderboard", run["env"], "--published", "--agent", tmp_path, "--episodes", 3)
    (row,) = (row for row in cli(*command, "--json")["rows"] if not row["published"])
    assert (row["steps"], row["finished"]) == (run["steps_done"], False)
    assert f"interrupted at {run['steps_done']:,} of {run['steps']:,} steps" in cli(*command)

    shutil.copytree(STORED / "run", tmp_path / "finished")
    with pytest.warns(UserWarning, match="is not ranked"):
        board = battenv.leaderboard(KNOWN, [tmp_path], published=True)
    assert len(board.notes) == 2
    assert run["env"] in board.to_markdown()


def test_sweep_builds_code_for_each_seed_and_notices_a_change(tmp_path, seeded):
    def objectives():
        options = {"out": tmp_path / "out", "seeds": 2, "executor": InlineExecutor()}
        return [each.objective for each in battenv.sweep(KNOWN, [f"{seeded}:build"], **options)]

    assert objectives() == objectives() == [cost_of(0.01), cost_of(0.02)]
    assert (tmp_path / "calls.txt").read_text().split() == ["0", "1"]
    (tmp_path / "weights.txt").write_text("0.02")
    assert objectives() == [cost_of(0.02), cost_of(0.04)]
    seeded.write_text(SEEDED.replace("1 + seed", "2 + seed"))
    assert objectives() == [cost_of(0.04), cost_of(0.06)]
    rows = battenv.leaderboard(results=battenv.load_results(tmp_path / "out")).rows
    assert [row["seeds"] for row in rows] == [2, 2, 2]
    assert len({row["label"] for row in rows}) == 3


def test_trainer_is_ranked_beside_the_published_rows_and_resumes(cli, tmp_path, seeded):
    command = ("sweep", KNOWN, "--trainer", f"{seeded}:train", "--name", "mine", "--steps", "1e3")
    for seeds in (2, 3):
        rows = cli(*command, "--seeds", seeds, "--out", tmp_path / "out", "--json")["rows"]
    assert sorted((tmp_path / "calls.txt").read_text().split()) == ["0", "1", "2"]
    (row,) = (row for row in rows if not row["published"])
    assert (row["agent"], row["seeds"], row["steps"]) == ("mine", 3, 1000)
    assert "ppo" in [row["agent"] for row in rows]
    refusal = cli(*command, "--set", "power_kw=1", "--out", tmp_path / "out", status=2)
    assert "(task_id, seed, steps, parameters)" in refusal


def test_a_trainer_given_as_a_function_runs_again_only_if_it_changed(tmp_path):
    def trainer(power):
        def train(task_id, seed, steps):
            return Constant(power)

        return train

    lines = []
    options = {"out": tmp_path, "executor": InlineExecutor(), "progress": lines.append}
    for power in (0.01, 0.01, 0.02):
        (result,) = battenv.sweep(KNOWN, trainer=trainer(power), **options)
        assert (result.objective, result.training_steps) == (cost_of(power), 100_000)
    assert [line[0] for line in lines if "exist" in line] == ["0", "1", "0"]


NOTEBOOK = """
import functools
import numpy as np

WEIGHTS = np.zeros(2000) + 1
SCALE = 1

class Network:
    @staticmethod
    def act():
        return 1 * SCALE

@functools.cache
def helper():
    return 2

def fit(task_id, seed, steps, *, rate=3, **options):
    return lambda observation: Network.act() * helper() * WEIGHTS

train = functools.partial(fit, first=4, second=5)
"""


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("+ 1", "+ (np.arange(2000) != 1000)"),
        ("SCALE = 1", "SCALE = 2"),
        ("1 * SCALE", "2 * SCALE"),
        ("return 2", "return 3"),
        ("rate=3", "rate=4"),
        ("first=4, second=5", "second=4, first=5"),
    ],
)
def test_any_edit_in_a_notebook_makes_another_trainer(old, new):
    def fingerprint(cells):
        names = {"__name__": "__main__"}
        exec(cells, names)
        return function_fingerprint(names["train"])

    assert fingerprint(NOTEBOOK) == fingerprint(NOTEBOOK) != fingerprint(NOTEBOOK.replace(old, new))


def test_modules_that_a_trainer_imports_when_called_are_its_own_and_are_watched(tmp_path):
    code = "def train(*_):\n    from late import POWER\n    return lambda observation: [POWER]"
    for folder in "ab":
        (tmp_path / folder).mkdir()
        (tmp_path / folder / "method.py").write_text(code)
    for folder, power in (("a", 0.01), ("b", 0.02), ("a", 0.01), ("a", 0.03)):
        (tmp_path / folder / "late.py").write_text(f"POWER = {power}")
        spec = f"{tmp_path / folder / 'method.py'}:train"
        assert battenv.evaluate(spec, KNOWN).objective == cost_of(power)
        options = {"out": tmp_path / "out", "seeds": 2, "executor": InlineExecutor()}
        results = battenv.sweep(KNOWN, trainer=spec, **options)
        assert [each.objective for each in results] == [cost_of(power)] * 2
    rows = battenv.leaderboard(results=battenv.load_results(tmp_path / "out")).rows
    assert [row["seeds"] for row in rows] == [2, 2, 2]


def test_a_sweep_says_what_it_cannot_use(tmp_path):
    options = {"out": tmp_path, "executor": InlineExecutor()}
    with pytest.warns(UserWarning, match="nothing here trains"):
        battenv.sweep(KNOWN, ["rule"], settings={"margin": 1}, **options)
    with pytest.raises(battenv.InputError, match="cannot be renamed"):
        battenv.sweep(KNOWN, {"mine": "es"}, **options)
