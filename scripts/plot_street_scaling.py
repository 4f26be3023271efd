"""Draw docs/images/street-scaling.png: the bracket, the solve and the rule, from 1 to 64 homes.

Usage: python scripts/plot_street_scaling.py

Every street is solved at `ace-guided`'s default settings. The shipped streets bring their own
figures, and the others are cached, so an interrupted run goes on where it stopped.
"""

from functools import partial
from pathlib import Path
from typing import NamedTuple

from matplotlib.figure import Figure
from solve_streets import timed_solution

import battenv
from battenv.agent import solution_key
from battenv.agents.street.enveloping import GuidedAgent, GuidedSettings
from battenv.agents.street.shipped import shipped_solution
from battenv.evaluation.rollout import episode_costs
from battenv.problems.street.problem import street_of
from battenv.simulation.seeds import episode_seeds
from battenv.solution import cached_solution

HOMES = (1, 2, 4, 8, 16, 32, 64)
EPISODES = 1000
PICTURE = Path(__file__).parent.parent / "docs" / "images" / "street-scaling.png"


class Point(NamedTuple):
    width_percent: float
    cpu_seconds: float
    rule_score: float


def measure(homes: int) -> Point:
    street = street_of(battenv.get_task("Street-v0").make_problem(homes=homes))
    solution = shipped_solution(street, GuidedAgent.revision) or cached_solution(
        f"timed-{solution_key('ace-guided', street, {})}", partial(timed_solution, street)
    )
    agents = [battenv.make_agent(name, street) for name in ("naive", "rule")]
    agents.append(GuidedAgent(street, GuidedSettings(), solution))
    seeds = episode_seeds("evaluation", 0, EPISODES)
    naive, rule, reference = (episode_costs(agent, street, seeds).mean() for agent in agents)
    point = Point(
        width_percent=100 * solution.certificate.share_of(naive - reference),
        cpu_seconds=solution.facts["cpu_seconds"],
        rule_score=(naive - rule) / (naive - reference),
    )
    print(homes, point, solution.facts, flush=True)
    return point


def main() -> None:
    points = [measure(homes) for homes in HOMES]
    figure = Figure(figsize=(10, 3), layout="constrained")
    width, time, rule = figure.subplots(1, 3, sharex=True)
    width.plot(HOMES, [point.width_percent for point in points], "o-")
    width.set(title="Bracket, % of the saving", ylim=(0, None))
    time.plot(HOMES, [point.cpu_seconds for point in points], "o-")
    time.set(title="Solve and proof, CPU seconds", yscale="log")
    rule.plot(HOMES, [point.rule_score for point in points], "o-")
    rule.set(title="The tuned rule's score", ylim=(0, 1))
    for axes in (width, time, rule):
        axes.set(xscale="log", xlabel="homes")
        axes.set_xticks(HOMES, map(str, HOMES))
        axes.set_xticks([], minor=True)
        axes.grid(alpha=0.3)
    figure.savefig(PICTURE, dpi=100)


if __name__ == "__main__":
    main()
