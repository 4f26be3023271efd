"""Battery aging: the two decompositions, their bracket, and simulating twenty years."""

import json
import subprocess
import sys
from collections.abc import Iterator
from functools import partial

from measure import Figure, best_seconds, solve_figure

import battenv
from battenv.agents.battery_aging.bounds import BoundSettings, price_decomposition
from battenv.agents.battery_aging.decomposition import no_battery_cost
from battenv.parallel import InlineExecutor
from battenv.rollout import episode_costs
from battenv.seeds import episode_seeds

FULL, SHORT = "BatteryAging-v0", "BatteryAgingShort-v0"
EPISODES = 256

# The workers' peaks are added to the parent's, as if all came at once.
_SOLVE_BOTH = """
import json, resource, battenv, loky
from battenv.parallel import local_executor
seconds = sum(
    battenv.make_agent(name, "BatteryAging-v0", cache=False).solution.seconds
    for name in ("price", "resource")
)
local_executor().shutdown()
who = resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN
own, worker = (resource.getrusage(each).ru_maxrss / 2**20 for each in who)
print(json.dumps([seconds, own + loky.cpu_count() * worker]))
"""


def _both_decompositions() -> Figure:
    command = [sys.executable, "-c", _SOLVE_BOTH]
    output = subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout
    seconds, gib = json.loads(output)
    measured = f"{seconds:.1f} s, {gib:.2f} GiB"
    what = f"`price` and `resource` on {FULL}, with certificates and workers"
    return Figure(what, measured, "60 s, 1 GB", "2,494 s + 2,024 s")


def _gaps(env_id: str, names: tuple[str, ...], episodes: int) -> Iterator[Figure]:
    """Each policy against the lower bound. Pairing with `naive` takes out most of the noise."""
    problem, seeds = (
        battenv.get_task(env_id).make_problem(),
        episode_seeds("evaluation", 0, episodes),
    )
    bracket, unaided = battenv.make_agent("resource", problem).certificate, no_battery_cost(problem)
    naive = episode_costs(battenv.make_agent("naive", problem), problem, seeds)
    is_full = env_id == FULL
    yield Figure(f"{env_id}: cost with no battery", f"{unaided:,.0f}")
    yield Figure(
        f"{env_id}: price and resource bounds",
        f"{bracket.lower:,.0f} to {bracket.upper:,.0f} ({bracket.upper / bracket.lower - 1:.2%})",
        paper="4.84%" if is_full else "",
    )
    for name in names:
        costs = episode_costs(battenv.make_agent(name, problem), problem, seeds) - naive + unaided
        gap, error = costs.mean() - bracket.lower, costs.std(ddof=1) / episodes**0.5
        yield Figure(
            f"{env_id}: `{name}`, and its gap to the lower bound",
            f"{costs.mean():,.0f} ± {error:,.0f}: {gap / bracket.lower:.2%} of the cost, "
            f"{gap / (unaided - bracket.lower):.1%} of the saving",
            "1% of the cost" if is_full and name == "price" else "",
        )


def _simulation(name: str, paper: str) -> Figure:
    agent, seeds = battenv.make_agent(name, FULL), episode_seeds("evaluation", 0, 32)
    seconds = best_seconds(partial(episode_costs, agent, agent.problem, seeds)) / len(seeds)
    what = f"One twenty-year scenario under `{name}`, in a batch of 32"
    return Figure(what, f"{1000 * seconds:.0f} ms", "50 ms", paper)


def _scaling() -> Figure:
    times = []
    for years in (10, 20, 40):
        problem = battenv.get_task(FULL).make_problem(days=365 * years)
        solve = partial(price_decomposition, problem, BoundSettings(), InlineExecutor())
        times.append(f"{best_seconds(solve, 1):.1f}")
    what = "Price decomposition for 10, 20 and 40 years, on one core"
    return Figure(what, f"{', '.join(times)} s", "linear")


def figures() -> Iterator[Figure]:
    yield from _gaps(SHORT, ("dp", "price", "resource", "rule", "myopic"), 4 * EPISODES)
    yield from _gaps(FULL, ("price", "resource", "rule", "myopic"), EPISODES)
    yield _both_decompositions()
    yield solve_figure(SHORT, "dp")
    yield _simulation("price", "6.19 s")
    yield _simulation("resource", "5.22 s")
    yield _scaling()
