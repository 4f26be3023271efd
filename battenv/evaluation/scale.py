"""The costs of a task's own agents, kept because every score stands on two of them."""

from collections.abc import Callable
from concurrent.futures import Executor

from ..agent import make_agent, solution_key
from ..arrays import Floats, Keys
from ..parameters import digest
from ..problem import Problem
from ..registry import get_task, load_entry
from ..solution import Solution, cached_solution
from ..version import __version__
from .progress import report
from .rollout import episode_costs


def scoring_problem(problem: Problem) -> Problem:
    """The problem whose `naive` and `reference` set this one's scale: as a rule, itself."""
    other = problem.task.scored_against
    return problem if other is None else get_task(other).make_problem(**vars(problem.parameters))


def _kept(key: object, seeds: Keys, cache: bool, simulate: Callable[[], Solution]) -> Solution:
    name = f"costs-{digest([key, int(seeds[0]), len(seeds)])}"
    return cached_solution(name, simulate) if cache else simulate()


def own_costs(
    name: str, problem: Problem, seeds: Keys, cache: bool, executor: Executor | None
) -> Solution:
    """The costs, as the array `costs`, and the solver's certificate of one of a task's agents."""

    def simulate() -> Solution:
        report(f"compiling and solving {name} on {problem.task.name}")
        agent = make_agent(name, problem, cache=cache, executor=executor)
        report(f"playing {name} on {problem.task.name}")
        costs = episode_costs(agent, problem, seeds)
        return Solution({"costs": costs}, certificate=agent.solution.certificate)

    return _kept(solution_key(name, problem, {}), seeds, cache, simulate)


def foresight_costs(problem: Problem, seeds: Keys, cache: bool) -> Floats | None:
    """Each episode's cost if it were known in advance, where the task can say."""
    entry = problem.task.foresight
    if entry is None:
        return None

    def simulate() -> Solution:
        report(f"planning with foresight on {problem.task.name}")
        return Solution({"costs": load_entry(entry)(problem, seeds)})

    key = [problem.parameters_hash, entry, __version__]
    return _kept(key, seeds, cache, simulate).arrays["costs"]
