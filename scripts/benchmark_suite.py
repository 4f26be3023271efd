"""What no one problem owns: starting up, growth with size, and the noise that regret removes."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import gymnasium as gym
import numpy as np
from measure import Figure, best_seconds

import battenv
from battenv.agent import ValueFunction

DAY, MONTH = "battenv/DemandCharge-v0", "battenv/DemandChargeMonth-v0"
FIRST_STEP = """
import os
import sys
import gymnasium as gym
env = gym.make(f"battenv:{sys.argv[1]}")
env.reset(seed=0)
env.step(env.action_space.sample())
os._exit(0)  # the step has come, and Python's shutdown is no part of the wait
"""
FIRST_SCORE = """
import sys
import battenv
battenv.evaluate("rule", sys.argv[1])
"""


def command_seconds(*command: str) -> float:
    return best_seconds(lambda: subprocess.run(command, check=True, capture_output=True), 5)


def seconds_from_empty_caches(program: str, env_id: str) -> float:
    """One run in a new process, with no compiled kernel and no solution on disk."""
    with tempfile.TemporaryDirectory() as kernels, tempfile.TemporaryDirectory() as solutions:
        environment = {**os.environ, "NUMBA_CACHE_DIR": kernels, "BATTENV_CACHE": solutions}
        started = time.perf_counter()
        subprocess.run([sys.executable, "-c", program, env_id], check=True, env=environment)
        return time.perf_counter() - started


def first_steps() -> Iterator[Figure]:
    for task in battenv.tasks():
        seconds = seconds_from_empty_caches(FIRST_STEP, task.id)
        yield Figure(f"First step of {task.name}, from empty caches", f"{seconds:.1f} s")


def first_scores() -> Iterator[Figure]:
    for task in battenv.tasks():
        seconds = seconds_from_empty_caches(FIRST_SCORE, task.id)
        yield Figure(f"First score on {task.name}, from empty caches", f"{seconds:.1f} s")


def episode_seconds(env_id: str, num_envs: int, **parameters: int) -> float:
    envs = gym.make_vec(env_id, num_envs, **parameters)
    actions = np.zeros(envs.action_space.shape, dtype=np.float32)

    def run() -> None:
        envs.reset(seed=0)
        for _ in range(envs.problem.horizon):
            envs.step(actions)

    return best_seconds(run, 5)


def growth() -> Iterator[Figure]:
    usual = episode_seconds(DAY, 1024)
    yield Figure(
        "Stepping time, 10 times the batch", f"{episode_seconds(DAY, 10_240) / usual:.1f}×"
    )
    longer = episode_seconds(DAY, 1024, days=10)
    yield Figure("Stepping time, 10 times the horizon", f"{longer / usual:.1f}×")
    for env_id, name, usual_length in ((DAY, "days", 1), ("battenv/WindStorage-v0", "hours", 168)):
        short, long = (
            best_seconds(lambda env=env: battenv.make_agent("dp", env, cache=False), 2)
            for env in (gym.make(env_id, **{name: usual_length * times}) for times in (1, 10))
        )
        what = f"`dp` time on {battenv.get_task(env_id).name}, 10 times the horizon"
        yield Figure(what, f"{long / short:.1f}×")


def regret_variance() -> Iterator[Figure]:
    for task in battenv.tasks():
        problem = task.make_problem()
        reference_type = battenv.load_entry(task.agents[task.reference])
        if issubclass(reference_type, ValueFunction) and problem.distinct_episodes != 1:
            found = battenv.evaluate("rule", problem, min(task.episodes, 1000), regret=True)
            paired = found.costs - found.reference_costs
            if paired.var() < 1e-6 * found.costs.var():
                continue  # pairing leaves no noise to remove
            own = found.regret.by_episode.var()
            gaps = f"gap {found.regret.gap.value:,.4g} against {paired.mean():,.4g} paired"
            ratios = f"{found.costs.var() / own:,.1f}× and {paired.var() / own:,.1f}×"
            what = (
                f"`rule` on {task.name}: variance of returns, and of paired returns, over regret's"
            )
            yield Figure(what, f"{ratios} ({gaps})")


def figures() -> Iterator[Figure]:
    help_seconds = command_seconds(str(Path(sys.executable).with_name("battenv")), "--help")
    yield Figure("`battenv --help`", f"{help_seconds:.2f} s")
    first_step = command_seconds(sys.executable, "-c", FIRST_STEP, DAY)
    yield Figure("From starting Python to a first step", f"{first_step:.2f} s")
    yield from first_steps()
    yield from first_scores()
    yield from growth()
    yield from regret_variance()
