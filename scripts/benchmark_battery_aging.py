"""Battery aging: the two decompositions, their bracket, and simulating twenty years."""

import json
import os
import subprocess
import sys
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from fit_battery_aging import net_days_kw
from measure import Figure, best_seconds, solve_figure

import battenv
from battenv.agents.battery_aging.bounds import BoundSettings, price_decomposition
from battenv.agents.battery_aging.decomposition import no_battery_cost
from battenv.evaluation.rollout import episode_costs
from battenv.parallel import InlineExecutor
from battenv.simulation.seeds import episode_seeds

FULL, SHORT, DAILY = "BatteryAging-v0", "BatteryAgingShort-v0", "BatteryAgingDaily-v0"
EPISODES = 256

# The workers' peaks are added to the parent's, as if all came at once. They are read from /proc,
# because `ru_maxrss` starts at the peak of whichever process launched this one.
_SOLVE_BOTH = """
import json, multiprocessing, pathlib, battenv
seconds = sum(
    battenv.make_agent(name, "BatteryAging-v0", cache=False).solution.seconds
    for name in ("price", "resource")
)
ids = ["self", *(worker.pid for worker in multiprocessing.active_children())]
statuses = (pathlib.Path(f"/proc/{pid}/status").read_text() for pid in ids)
kib = sum(int(status.split("VmHWM:")[1].split()[0]) for status in statuses)
print(json.dumps([seconds, kib / 2**20]))
"""


def _both_decompositions() -> Figure:
    command = [sys.executable, "-c", _SOLVE_BOTH]
    output = subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout
    seconds, gib = json.loads(output)
    measured = f"{seconds:.1f} s, {gib:.2f} GiB"
    what = f"`price` and `resource` on {FULL}, with certificates and workers"
    return Figure(what, measured, paper="2,494 s + 2,024 s")


def _gaps(env_id: str, names: tuple[str, ...], episodes: int) -> Iterator[Figure]:
    """Each policy against the lower bound. Pairing with `naive` takes out most of the noise."""
    problem, seeds = (
        battenv.get_task(env_id).make_problem(),
        episode_seeds("evaluation", 0, episodes),
    )
    bracket = battenv.make_agent("resource", problem.task.scored_against or env_id).certificate
    unaided = no_battery_cost(problem)
    naive = episode_costs(battenv.make_agent("naive", problem), problem, seeds)
    is_full = env_id == FULL
    if env_id != DAILY:
        width = bracket.upper / bracket.lower - 1
        yield Figure(f"{env_id}: cost with no battery", f"{unaided:,.0f}")
        yield Figure(
            f"{env_id}: price and resource bounds",
            f"{bracket.lower:,.0f} to {bracket.upper:,.0f} ({width:.2%})",
            paper="4.84%" if is_full else "",
        )
    for name in names:
        costs = episode_costs(battenv.make_agent(name, problem), problem, seeds) - naive + unaided
        gap, error = costs.mean() - bracket.lower, costs.std(ddof=1) / episodes**0.5
        yield Figure(
            f"{env_id}: `{name}`, and its gap to the lower bound",
            f"{costs.mean():,.0f} ± {error:,.0f}: {gap / bracket.lower:.2%} of the cost, "
            f"{gap / (unaided - bracket.lower):.1%} of the saving",
        )


def _one_size(size_kwh: float) -> Figure:
    problem = battenv.get_task(FULL).make_problem(sizes_kwh=[size_kwh])
    bound = price_decomposition(problem, BoundSettings(), InlineExecutor())[0].bound
    return Figure(f"{FULL}: lower bound with only {size_kwh:,} kWh on sale", f"{bound:,.0f}")


def _real_days(path: Path) -> Figure:
    real = battenv.get_task(FULL).make_problem(recorded_net_kw=net_days_kw(path))
    seeds, names = episode_seeds("evaluation", 0, 64), ("naive", "rule", "resource", "price")
    costs = (episode_costs(battenv.make_agent(name, FULL), real, seeds).mean() for name in names)
    what = f"{FULL} on whole real days: {', '.join(names)}"
    return Figure(what, "; ".join(f"{cost:,.0f}" for cost in costs))


def _simulation(name: str, paper: str) -> Figure:
    agent, seeds = battenv.make_agent(name, FULL), episode_seeds("evaluation", 0, 32)
    seconds = best_seconds(partial(episode_costs, agent, agent.problem, seeds)) / len(seeds)
    what = f"One twenty-year scenario under `{name}`, in a batch of 32"
    return Figure(what, f"{1000 * seconds:.0f} ms", paper=paper)


def _scaling() -> Figure:
    times = []
    for years in (10, 20, 40):
        problem = battenv.get_task(FULL).make_problem(days=365 * years)
        solve = partial(price_decomposition, problem, BoundSettings(), InlineExecutor())
        times.append(f"{best_seconds(solve, 1):.1f}")
    what = "Price decomposition for 10, 20 and 40 years, on one core"
    return Figure(what, f"{', '.join(times)} s")


def figures() -> Iterator[Figure]:
    yield from _gaps(SHORT, ("dp", "price", "resource", "rule", "myopic"), 4 * EPISODES)
    yield from _gaps(FULL, ("price", "resource", "rule", "myopic"), EPISODES)
    yield from _gaps(DAILY, ("price", "rule", "myopic"), EPISODES)
    yield from map(_one_size, (100, 700, 1500))
    if folder := os.environ.get("BATTENV_DATA"):
        yield _real_days(Path(folder) / "sites" / "aew_site_B_2019.csv")
    yield _both_decompositions()
    yield solve_figure(SHORT, "dp")
    yield _simulation("price", "6.19 s")
    yield _simulation("resource", "5.22 s")
    yield _scaling()
