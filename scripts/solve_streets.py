"""Remake the envelopes that ship for the default streets, with their brackets.

Usage: python scripts/solve_streets.py [TASK ...]

Run it whenever `ace-guided`'s revision or the street's defaults change. It keeps to one process,
so that the CPU time which it stores with each solution is the whole of it.
"""

import sys
import time
from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import replace
from typing import TypeVar

import battenv
from battenv.agents.street.bracket import CERTIFYING_EPISODES
from battenv.agents.street.enveloping import GuidedAgent
from battenv.agents.street.shipped import ship
from battenv.parallel import InlineExecutor
from battenv.problems.street.problem import Street, street_of
from battenv.solution import Solution

TASKS = ("Street-v0", "StreetLarge-v0")

T = TypeVar("T")


class TimedExecutor(InlineExecutor):
    """Counts the CPU time of the jobs that workers could have had."""

    seconds = 0.0

    def submit(self, fn: Callable[..., T], /, *args: object, **kwargs: object) -> Future[T]:
        started = time.process_time()
        future = super().submit(fn, *args, **kwargs)
        self.seconds += time.process_time() - started
        return future


def timed_solution(street: Street) -> Solution:
    """A fresh solve at the default settings, with its proof. Compiling is left out of its time."""
    alone = street.task.make_problem(homes=1)
    battenv.make_agent("ace-guided", alone, cache=False, max_rounds=2)
    executor, started = TimedExecutor(), time.process_time()
    solution = battenv.make_agent(
        "ace-guided",
        street,
        cache=False,
        executor=executor,
        shipped=False,
        certifying_episodes=CERTIFYING_EPISODES,
    ).solution
    seconds = time.process_time() - started
    timing = {"cpu_seconds": seconds, "parallel_share": executor.seconds / seconds}
    return replace(solution, facts=solution.facts | timing)


def main(names: list[str]) -> None:
    for name in names or TASKS:
        street = street_of(name)
        solution = timed_solution(street)
        ship(street, GuidedAgent.revision, solution)
        print(name, solution.certificate, solution.facts, sep="\n  ", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
