"""The street: stepping as it grows, fresh solves with their brackets, and regret by step."""

from collections.abc import Iterator

import gymnasium as gym
import numpy as np
from measure import Figure, best_seconds, solve_cost

import battenv
from battenv.agents.street.bracket import CERTIFYING_EPISODES

TASKS = ("Street-v0", "StreetLarge-v0")
GROWING_HOMES = (8, 32, 128)
NATIVE_ENVS = 256


def step_seconds(homes: int) -> float:
    """For one street of a vector environment, where Python's own cost does not hide the homes'."""
    envs = gym.make_vec("battenv/Street-v0", NATIVE_ENVS, homes=homes)
    envs.reset(seed=0)
    actions = np.random.default_rng(0).uniform(-1, 1, (50, NATIVE_ENVS, homes))
    seconds = best_seconds(lambda: [envs.step(action) for action in actions], repeats=15)
    return seconds / len(actions) / NATIVE_ENVS


def figures() -> Iterator[Figure]:
    by_home = ", ".join(f"{step_seconds(homes) / homes * 1e9:.0f}" for homes in GROWING_HOMES)
    yield Figure(f"A home's share of a step, with {GROWING_HOMES} homes", f"{by_home} ns")
    for task in TASKS:
        found = battenv.evaluate("rule", task, regret=True)
        share = found.certificate.share_of(found.naive - found.reference)
        yield Figure(f"Bracket of {task}", f"{share:.1%} of the saving")
        gaps = f"{found.regret.gap.value:.3f}, {found.objective - found.reference:.3f}"
        yield Figure(f"`rule` on {task}: gap by regret, and by paired returns", gaps)
        seconds, peak_gib = solve_cost(task, "ace-guided", certifying_episodes=CERTIFYING_EPISODES)
        yield Figure(f"`ace-guided` on {task}, afresh", f"{seconds:.0f} s, {peak_gib:.2f} GiB")
