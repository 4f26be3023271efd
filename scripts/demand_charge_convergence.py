"""Jones and Peet's convergence study (their Figures 3 to 5), on DemandChargeKnown-v0.

    python scripts/demand_charge_convergence.py [--levels K ...] [--plot FILE]

The general grid solver gets k nodes each of charge, peak and power, and its policy is played in the
environment. The table gives the cost of 30 such days, the peak, and the solve's CPU time.
"""

import argparse
import time
from pathlib import Path
from typing import NamedTuple

import gymnasium as gym
import numpy as np
from matplotlib.figure import Figure

import battenv
from battenv.agent import Policy
from battenv.agents import grid_dp
from battenv.agents.common.dispatch import Storage
from battenv.agents.demand_charge.base import DemandChargeAgent
from battenv.arrays import Floats
from battenv.parameters import Parameters
from battenv.problem import problem_of
from battenv.problems.demand_charge.kernels import IMPORT_PRICE, MEAN_KW, ON_PEAK
from battenv.problems.demand_charge.problem import DemandCharge, Situation
from battenv.solution import Solution

TASK = "battenv/DemandChargeKnown-v0"
DAYS_PER_MONTH = 30
LEVELS = (3, 5, 7, 10, 15, 20, 30, 40, 60)
FEWEST_LEVELS = 2


class Outcome(NamedTuple):
    monthly_cost: float
    peak_kw: float
    seconds: float


def control_problem(problem: DemandCharge, levels: int) -> grid_dp.ControlProblem:
    """The day in the general solver's terms. Exports earn the import price."""
    model, battery = problem.model, problem.model.battery
    storage, hours = Storage.of_battery(battery), battery.step_hours

    def next_kwh(charge_kwh: Floats, requested_kw: Floats) -> Floats:
        reached_kwh = storage.retention * charge_kwh + hours * storage.stored_kw(requested_kw)
        return np.clip(reached_kwh, 0.0, battery.capacity_kwh)

    def grid_kw(charge_kwh: Floats, requested_kw: Floats, t: int) -> Floats:
        stored_kwh = next_kwh(charge_kwh, requested_kw) - storage.retention * charge_kwh
        return float(model.table[t, MEAN_KW]) + storage.battery_kw(stored_kwh / hours)

    energy = grid_dp.Sum(lambda x, u, t: hours * model.table[t, IMPORT_PRICE] * grid_kw(x, u, t))
    peak = grid_dp.Max(lambda x, u, t: model.table[t, ON_PEAK] * grid_kw(x, u, t).clip(0))
    return grid_dp.ControlProblem(
        horizon=problem.horizon,
        initial_state=model.initial_kwh,
        states=grid_dp.Interval(0.0, battery.capacity_kwh, levels),
        actions=grid_dp.Interval(-battery.power_kw, battery.power_kw, levels),
        dynamics=next_kwh,
        objective=energy + model.demand_price * peak,
    )


class GridAgent(DemandChargeAgent):
    def __init__(self, problem: DemandCharge, levels: int) -> None:
        super().__init__(problem, Parameters(), Solution())
        self._solved = grid_dp.solve(control_problem(problem, levels), memory_levels=levels)

    def power_kw(self, now: Situation) -> Floats:
        states = zip(now.clock.tolist(), now.charge_kwh, now.peak_kw, strict=True)
        return np.array([self._solved.act(t, charge, [peak]) for t, charge, peak in states])


def played(policy: Policy, seconds: float) -> Outcome:
    env = gym.make(TASK)
    observation, info = env.reset(seed=0)
    cost, terminated = 0.0, False
    while not terminated:
        observation, _, terminated, _, info = env.step(policy.predict(observation)[0])
        cost += info["cost"]
    return Outcome(DAYS_PER_MONTH * cost, info["peak_kw"], seconds)


def on_grid(levels: int) -> Outcome:
    problem = problem_of(TASK)
    assert isinstance(problem, DemandCharge)
    started = time.process_time()
    agent = GridAgent(problem, levels)
    return played(agent, time.process_time() - started)


def plot(outcomes: dict[int, Outcome], optimum: Outcome, path: Path) -> None:
    figure = Figure(figsize=(11, 3.2), layout="constrained")
    cost, peak, seconds = figure.subplots(1, 3)
    levels = list(outcomes)
    cost.plot(levels, [each.monthly_cost for each in outcomes.values()], "o-", label="Grid")
    cost.axhline(optimum.monthly_cost, color="gray", linestyle="--", label="Linear program")
    cost.set(xlabel="Nodes on each axis", ylabel="Cost of 30 days ($)")
    cost.legend()
    peak.plot(levels, [each.peak_kw for each in outcomes.values()], "o-")
    peak.axhline(optimum.peak_kw, color="gray", linestyle="--")
    peak.set(xlabel="Nodes on each axis", ylabel="Peak (kW)")
    seconds.plot(levels, [each.seconds for each in outcomes.values()], "o-")
    seconds.set(xlabel="Nodes on each axis", ylabel="Solve (CPU s)")
    figure.savefig(path)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--levels", type=int, nargs="+", default=LEVELS, metavar="K")
    parser.add_argument("--plot", type=Path, metavar="FILE", help="draw the three figures")
    given = parser.parse_args()
    if min(given.levels) < FEWEST_LEVELS:
        parser.error(f"--levels must be at least {FEWEST_LEVELS}")
    on_grid(min(given.levels))  # compiles
    outcomes = {levels: on_grid(levels) for levels in sorted(given.levels)}
    started = time.process_time()
    planner = battenv.make_agent("lp", TASK, cache=False)
    optimum = played(planner, time.process_time() - started)
    print("| Nodes | Cost of 30 days ($) | Peak (kW) | Solve (CPU s) |\n|---|--:|--:|--:|")
    for name, each in [*outcomes.items(), ("Linear program", optimum)]:
        print(f"| {name} | {each.monthly_cost:.2f} | {each.peak_kw:.3f} | {each.seconds:.2f} |")
    if given.plot is not None:
        plot(outcomes, optimum, given.plot)


if __name__ == "__main__":
    main()
