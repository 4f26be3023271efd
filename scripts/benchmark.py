"""Measure the figures in docs/performance.md, on an otherwise idle machine.

Usage: python scripts/benchmark.py [PART ...]

A part is `stepping` (or `stepping:Borehole` for the tasks that start so), or the NAME of a file
benchmark_NAME.py beside this one, whose `figures()` yields its rows. The default is all of them.
"""

import sys
from collections.abc import Callable, Iterator
from importlib import import_module
from pathlib import Path

import gymnasium as gym
from measure import Figure, best_seconds

import battenv

NATIVE_ENVS = 1024
ROUNDS = 15


def single_stepper(env_id: str, steps: int = 5000) -> Callable[[], None]:
    env = gym.make(env_id)
    env.reset(seed=0)
    env.action_space.seed(0)
    actions = [env.action_space.sample() for _ in range(steps)]

    def run() -> None:
        for action in actions:
            _, _, terminated, truncated, _ = env.step(action)
            if terminated or truncated:
                env.reset()

    return run


def native_stepper(env_id: str, steps: int = 200) -> Callable[[], None]:
    envs = gym.make_vec(env_id, NATIVE_ENVS, vectorization_mode="vector_entry_point")
    envs.reset(seed=0)
    envs.action_space.seed(0)
    actions = [envs.action_space.sample() for _ in range(steps)]

    def run() -> None:
        for action in actions:
            envs.step(action)

    return run


def times_cartpole(stepper: Callable[[str], Callable[[], None]], env_id: str) -> float:
    """The rate as a multiple of CartPole's, with random actions and resets, in alternate rounds."""
    peer, own = stepper("CartPole-v1"), stepper(env_id)
    rounds = [(best_seconds(peer, 1), best_seconds(own, 1)) for _ in range(ROUNDS)]
    peer_seconds, own_seconds = map(min, zip(*rounds, strict=True))
    return peer_seconds / own_seconds


def print_stepping(prefix: str) -> None:
    print(f"\n| Task | `gym.make` | {NATIVE_ENVS:,} native |\n|---|--:|--:|")
    for task in battenv.tasks():
        if task.name.startswith(prefix):
            single = times_cartpole(single_stepper, task.id)
            native = times_cartpole(native_stepper, task.id)
            print(f"| {task.name} | {single:.1f}× | {native:.1f}× |", flush=True)


def print_figures(figures: Iterator[Figure]) -> None:
    print("\n| What | Measured | Paper (another machine) |\n|---|--:|--:|")
    for row in figures:
        print(f"| {row.what} | {row.measured} | {row.paper} |", flush=True)


def main(parts: list[str]) -> None:
    files = sorted(Path(__file__).parent.glob("benchmark_*.py"))
    for part in parts or ["stepping", *(file.stem.removeprefix("benchmark_") for file in files)]:
        name, _, prefix = part.partition(":")
        if name == "stepping":
            print_stepping(prefix)
        else:
            print_figures(import_module(f"benchmark_{name}").figures())


if __name__ == "__main__":
    main(sys.argv[1:])
