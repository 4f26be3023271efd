"""The demand-charge solver's time, memory and accuracy."""

import time
from collections.abc import Iterator

import gymnasium as gym
import numpy as np
from measure import Figure, solve_figure

import battenv
from battenv.evaluation.rollout import episode_costs
from battenv.simulation.seeds import episode_seeds

KNOWN_DAYS = 20
PLANNED_MONTHS = 10


def random_known_day(seed: int) -> gym.Env:
    generator = np.random.default_rng(seed)
    sun = np.sin((np.arange(48) - 12) / 24 * np.pi).clip(0)
    return gym.make(
        "battenv/DemandChargeKnown-v0",
        load_kw=generator.uniform(0.2, 3, 48) * 10 ** generator.uniform(0, 1),
        solar_kw=generator.uniform(0, 4) * sun,
        capacity_kwh=10 ** generator.uniform(0, 1.7),
        power_kw=10 ** generator.uniform(-0.3, 1),
        charge_efficiency=generator.uniform(0.8, 1),
        demand_price=10 ** generator.uniform(-1.5, 1),
        export_price=None if seed % 2 else 0.0,
    )


def figures() -> Iterator[Figure]:
    battenv.make_agent("dp", "DemandCharge-v0", cache=False)  # compiles
    yield solve_figure("DemandCharge-v0", "dp")
    yield solve_figure("DemandChargeMonth-v0", "dp")
    worst = min(battenv.evaluate("dp", random_known_day(seed)).score for seed in range(KNOWN_DAYS))
    what = f"`dp` short of the LP's saving, worst of {KNOWN_DAYS} random known days"
    yield Figure(what, f"{1 - worst:.2%}")
    levels = {"charge_levels": 81, "peak_levels": 81, "factor_levels": 61}
    doubled = battenv.make_agent("dp", "DemandCharge-v0", **levels)
    moved = battenv.evaluate(doubled, "DemandCharge-v0", 20_000).score - 1
    yield Figure("Change in `dp`'s score with every axis doubled", f"{moved:+.4f}")
    planner = battenv.make_agent("scenario-mpc", "DemandChargeMonth-v0")
    started = time.process_time()
    episode_costs(planner, planner.problem, episode_seeds("tuning", 0, PLANNED_MONTHS))
    seconds = (time.process_time() - started) / PLANNED_MONTHS
    yield Figure("`scenario-mpc`, an episode of DemandChargeMonth-v0", f"{seconds:.2f} s")
