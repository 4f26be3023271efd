"""What a release promises, as plain data: episodes, public names, flags and JSON keys.

Run on the commit that is released, this writes the folder that `tests/release` holds it to:

    python tests/support/release_snapshot.py tests/release/VERSION
"""

import contextlib
import dataclasses
import importlib
import inspect
import io
import json
import pkgutil
import sys
import tempfile
from pathlib import Path

import gymnasium as gym
import numpy as np
import pandas as pd
import typer.main

import battenv
from battenv.cli import _app, main

SEED = 7
FIRST_STEPS = 24
SPREAD_STEPS = 24
SOLVERS = ("ace", "grid_dp", "information_relaxation", "moment_ddp", "policy_search", "two_scale")
PUBLIC_PACKAGES = (
    "battenv",
    "battenv.meter",
    "battenv.tariff",
    "battenv.baselines",
    *(f"battenv.agents.{solver}" for solver in SOLVERS),
)
#: Outside any `__all__`, but used by the docs or the examples, or returned by a public function.
DOCUMENTED_NAMES = {
    "battenv.agents.battery_aging.plot": ["plot_intraday", "plot_values"],
    "battenv.agents.grid_dp.examples": ["counterexample"],
    "battenv.env": ["Env"],
    "battenv.jit": ["lean_kernel"],
    "battenv.noise": ["normal", "uniform"],
    "battenv.parallel": ["InlineExecutor", "open_executor"],
    "battenv.parameters": ["Parameters", "array", "choice", "flag", "integer", "number"],
    "battenv.problem": ["Problem", "clip", "report"],
    "battenv.problems.battery_aging.daily": ["DailyWrapper"],
    "battenv.problems.battery_aging.fit": ["fit_net_demand"],
    "battenv.problems.demand_charge.weather": ["WeatherModel"],
    "battenv.problems.exchange_station.fit": ["fit_price_chain"],
    "battenv.problems.wind_storage.fit": ["fit_price", "fit_wind"],
    "battenv.certificate": ["Proved", "Simulated", "bracket"],
    "battenv.proof": ["Proof", "Solvers", "Unproved"],
    "battenv.problems.street.parallel": ["parallel_env"],
    "battenv.agents.street.team": ["Team"],
    "battenv.regret": ["Regret"],
    "battenv.site_study": ["SiteStudy"],
    "battenv.solution": ["Solution"],
    "battenv.vector_env": ["VectorEnv"],
}
#: A quick call of each command. FOLDER stands for the one that `write_inputs` fills.
COMMAND_LINES = {
    "list": "",
    "solve": "DemandChargeKnown-v0",
    "train": "Borehole-v0 --steps 2000 --out FOLDER/run",
    "evaluate": "DemandCharge-v0 --agent rule --episodes 4 --regret",
    "leaderboard": "DemandCharge-v0 Borehole-v0 --published",
    "sweep": "DemandChargeKnown-v0 --agent naive --out FOLDER/sweep",
    "dataset": "DemandChargeKnown-v0 --agent naive --episodes 1 --out FOLDER/datasets",
    "sample": "FOLDER/sample",
    "inspect": "FOLDER/meter.csv",
    "bill": "FOLDER/meter.csv --tariff FOLDER/tariff.json",
    "site": "FOLDER/meter.csv --tariff FOLDER/tariff.json --battery-kwh 4 --test-months 1",
}
#: What lies under these keys depends on the task or the agent.
OPEN_ENDED_KEYS = ("parameters", "settings")


def seeded_episode(task_id):
    """Rows of reward and observation from one whole episode of seeded actions, and its return."""
    env = gym.make(task_id)
    horizon = env.unwrapped.problem.horizon
    actions = np.random.default_rng(SEED).uniform(-1, 1, (horizon, *env.action_space.shape))
    observation, _ = env.reset(seed=SEED)
    rows = [np.append(0.0, observation)]
    for action in actions.astype(np.float32):
        observation, reward, terminated, _, _ = env.step(action)
        rows.append(np.append(reward, observation))
        if terminated:
            break
    steps = np.array(rows)
    spread = np.linspace(0, len(steps) - 1, SPREAD_STEPS).astype(int)
    kept = np.union1d(np.arange(min(FIRST_STEPS, len(steps))), spread)
    return steps[kept], steps[:, 0].sum()


def task_facts(task):
    problem = task.make_problem()
    agent_types = {name: battenv.load_entry(entry) for name, entry in task.agent_entries.items()}
    return {
        "parameters_hash": problem.parameters_hash,
        "parameters": list(problem.parameters.to_json()),
        "observation_names": list(problem.observation_names),
        "action_names": list(problem.action_names),
        "info_names": list(problem.info_names),
        "objective": task.objective,
        "reference": task.reference,
        "episodes": task.episodes,
        "agents": {
            name: [field.name for field in dataclasses.fields(agent_type.settings_type)]
            for name, agent_type in agent_types.items()
        },
    }


def signature_of(function):
    """Each argument's name, kind and, where that is a plain value, default."""
    try:
        parameters = inspect.signature(function).parameters.values()
    except ValueError:  # an exception class has none
        return None
    arguments = []
    for parameter in parameters:
        argument = {"name": parameter.name, "kind": parameter.kind.name}
        argument["required"] = parameter.default is parameter.empty
        if isinstance(parameter.default, bool | int | float | str | None):
            argument["default"] = repr(parameter.default)
        arguments.append(argument)
    return arguments


def members_of(kind):
    """A class's own public attributes, with the signature of each method."""
    members = {}
    for base in reversed(kind.__mro__):
        if not base.__module__.startswith("battenv"):
            continue
        for name in [*vars(base).get("__annotations__", ()), *vars(base)]:
            if not name.startswith("_"):
                value = getattr(kind, name, None)
                is_method = inspect.isfunction(value) or inspect.ismethod(value)
                members[name] = signature_of(value) if is_method else None
    return members


def describe(value):
    description = {"signature": signature_of(value) if callable(value) else None}
    if isinstance(value, type):
        description["members"] = members_of(value)
    return description


def public_names():
    listed = {name: importlib.import_module(name).__all__ for name in PUBLIC_PACKAGES}
    return {
        f"{module}:{name}": describe(battenv.load_entry(f"{module}:{name}"))
        for module, names in (listed | DOCUMENTED_NAMES).items()
        for name in names
    }


def module_names():
    """The modules of `battenv/` outside the problems' and the readers' own folders."""
    inner = tuple(f"battenv.{name}." for name in ("problems", "meter", "tariff", "cli"))
    found = pkgutil.walk_packages([str(Path(battenv.__file__).parent)], "battenv.")
    names = (module.name for module in found)
    return [name for name in names if not name.startswith((*inner, "battenv.__main__"))]


def command_flags():
    commands = typer.main.get_command(_app()).commands
    return {
        name: sorted(
            flag
            for option in command.params
            for flag in option.opts + option.secondary_opts
            if flag.startswith("-")
        )
        for name, command in commands.items()
    }


def write_inputs(folder):
    stamps = pd.date_range("2021-01-01", "2021-03-01", freq="h", inclusive="left")
    load_kw = np.random.default_rng(SEED).uniform(1, 3, len(stamps))
    pd.DataFrame({"time": stamps, "load_kw": load_kw}).to_csv(folder / "meter.csv", index=False)
    schedule = [[0] * 24] * 12
    tariff = {
        "energyratestructure": [[{"rate": 0.2}]],
        "energyweekdayschedule": schedule,
        "energyweekendschedule": schedule,
        "flatdemandstructure": [[{"rate": 10.0}]],
        "flatdemandmonths": [0] * 12,
    }
    (folder / "tariff.json").write_text(json.dumps(tariff))


def key_paths(value, path=""):
    """Every key of a JSON value, with those above it."""
    if isinstance(value, list):
        return set().union(*(key_paths(item, path) for item in value))
    paths = set()
    if isinstance(value, dict):
        for key, item in value.items():
            paths.add(f"{path}{key}")
            if key not in OPEN_ENDED_KEYS:
                paths |= key_paths(item, f"{path}{key}.")
    return paths


def json_keys(command, line, folder):
    write_inputs(folder)
    arguments = [word.replace("FOLDER", str(folder)) for word in line.split()]
    with contextlib.redirect_stdout(io.StringIO()) as output:
        assert main([command, *arguments, "--json"]) == 0
    return sorted(key_paths(json.loads(output.getvalue())))


def write_snapshot(folder):
    folder.mkdir(parents=True)
    episodes = {}
    for task in battenv.tasks():
        episodes[task.name], episodes[f"{task.name}.return"] = seeded_episode(task.id)
    np.savez_compressed(folder / "episodes.npz", **episodes)
    commands = {}
    for command, flags in command_flags().items():
        line = COMMAND_LINES[command]
        with tempfile.TemporaryDirectory() as scratch:
            keys = json_keys(command, line, Path(scratch))
        commands[command] = {"flags": flags, "line": line, "keys": keys}
    contents = {
        "tasks": {task.name: task_facts(task) for task in battenv.tasks()},
        "names": public_names(),
        "modules": dict.fromkeys(module_names()),
        "commands": commands,
    }
    for name, content in contents.items():
        lines = (f" {json.dumps(key)}: {json.dumps(value)}" for key, value in content.items())
        (folder / f"{name}.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")
    battenv.write_dataset("rule", "Borehole-v0", "pinned-v0", episodes=2, out=folder / "minari")


if __name__ == "__main__":
    write_snapshot(Path(sys.argv[1]))
