"""Running every controller through a site's record, for one size of battery or many."""

from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Protocol, cast

import numpy as np

from ...agent import make_agent
from ...arrays import Floats
from ...errors import InputError, SolverError
from ...evaluation.progress import watched
from ...evaluation.stack import stack_of
from ...parallel import InlineExecutor, local_executor
from ...problems.site.v1.problem import SiteV1
from ...problems.site.v1.running import Foresight, Opening, Run, run_on
from .choosing import leader
from .guests import Agents, guests_of
from .study import CONTROLLERS, FORESIGHT, YearStudy

#: Is told what begins, and the share of all the work that is done.
Progress = Callable[[str, float], None]

#: Roughly, the share of one size's time that has passed as each part begins.
_BEGINS_AT = {"naive": 0.0, "rule": 0.02, "mpc": 0.1, "stochastic": 0.15, FORESIGHT: 0.8}
_MAX_REASON_LENGTH = 300


class PlaysMonths(Protocol):
    def play_month(self, start: Opening) -> Floats: ...


@dataclass
class _Found:
    """What the task's own controllers and foresight came to."""

    runs: dict[str, Run] = field(default_factory=dict)
    failures: dict[str, str] = field(default_factory=dict)
    bound: float | None = None
    #: By month, the controller that is chosen from the months before.
    leaders: list[str] = field(default_factory=list)
    walk: Run | None = None


def _reason(error: Exception) -> str:
    """Why a controller failed, on one line."""
    text = " ".join(str(error).split())[:_MAX_REASON_LENGTH]
    is_worded = isinstance(error, InputError | SolverError)
    return text if is_worded else f"{type(error).__name__}: {text}"


def _no_progress(message: str, share: float) -> None:
    pass


def _begins_alike(first: Opening, second: Opening) -> bool:
    return (
        first.usable_kwh == second.usable_kwh
        and np.array_equal(first.floors_kw, second.floors_kw)
        and np.array_equal(first.credit_kwh, second.credit_kwh)
    )


def _walk(problem: SiteV1, found: _Found, agents: Mapping[str, PlaysMonths]) -> Run:
    """The run in which each month has its leader. What has been played is not played again."""

    def play(start: Opening) -> Floats:
        name = found.leaders[start.month]
        if _begins_alike(start, found.runs[name].openings[start.month]):
            return found.runs[name].flows.battery_kw[problem.terms.span(start.month)]
        return agents[name].play_month(start)

    return run_on(problem, play)


def _run_own(problem: SiteV1, cache: bool, progress: Progress = _no_progress) -> _Found:
    found, agents, months = _Found(), dict[str, PlaysMonths](), problem.terms.months

    def play(name: str, length: float, start: Opening) -> Floats:
        progress(name, _BEGINS_AT[name] + length * start.month / len(months))
        return agents[name].play_month(start)

    for name, following in zip(CONTROLLERS, [*CONTROLLERS[1:], FORESIGHT], strict=True):
        progress(name, _BEGINS_AT[name])
        try:
            agent = make_agent(name, problem, cache=cache, executor=InlineExecutor())
            agents[name] = cast(PlaysMonths, agent)
            length = _BEGINS_AT[following] - _BEGINS_AT[name]
            found.runs[name] = run_on(problem, partial(play, name, length))
        except Exception as error:
            if name == "naive":  # there is nothing to compare with
                raise
            found.failures[name] = _reason(error)

    costs, first_test = {n: run.costs for n, run in found.runs.items()}, problem.first_test_month
    found.leaders = [leader(costs, min(month, first_test)) for month in range(len(months))]
    if len(set(found.leaders)) > 1:
        found.walk = _walk(problem, found, agents)

    progress(FORESIGHT, _BEGINS_AT[FORESIGHT])
    try:
        plan: Foresight = problem.task.foresight_planner()(problem)
        found.runs[FORESIGHT], found.bound = plan.run, plan.bound
    except Exception as error:
        found.failures[FORESIGHT] = _reason(error)
    return found


def _study(problem: SiteV1, found: _Found, guests: Mapping[str, Run | str]) -> YearStudy:
    outcomes: dict[str, Run | str] = {**found.runs, **found.failures, **guests}
    if FORESIGHT in found.runs:
        # Where its plan is not proved to be the cheapest, a controller's may be cheaper.
        runs = [found.runs[FORESIGHT], *(run for run in outcomes.values() if isinstance(run, Run))]
        outcomes[FORESIGHT] = min(runs, key=lambda run: run.costs.sum())
    return YearStudy(
        problem=problem,
        outcomes={name: outcomes[name] for name in (*CONTROLLERS, *guests, FORESIGHT)},
        leaders=found.leaders,
        walk=found.walk or found.runs[found.leaders[-1]],
        bound=found.bound,
    )


def study_sizes(
    env: object,
    sizes: Sequence[tuple[float, float]] | None = None,
    agents: Agents = (),
    *,
    cache: bool = True,
    executor: Executor | None = None,
    progress: Progress = _no_progress,
) -> list[YearStudy]:
    """Run the site's controllers, and any of yours, through every month of a `Site-v1`.

    Args:
        env: The environment, with the wrappers that `agents` act through.
        sizes: Pairs of capacity in kWh and power in kW. By default, the environment's own.
        agents: Anything that `evaluate` takes, in a list or by the name of its row.
        cache: Whether to read and keep the controllers' solutions.
        executor: Runs each size as a job. By default, local processes if there are several.
        progress: Is called with what begins, and the share of the work that is done.

    Returns:
        A study of each size. A controller that fails has its reason there, in place of figures.

    Raises:
        InputError: If `env` is no `Site-v1`, a size is impossible, or an agent does not exist or
            does not fit. One that raises an error as it is built loses only its row.
    """
    stack = stack_of(env).for_evaluation()
    given = stack.problem
    if not isinstance(given, SiteV1):
        raise InputError(f"env must be a Site-v1 environment, got {given.task.id}")
    problems = [given]
    if sizes is not None:
        sized = (replace(given.parameters, capacity_kwh=kwh, power_kw=kw) for kwh, kw in sizes)
        problems = [SiteV1(given.task, parameters) for parameters in sized]
    agents = agents if isinstance(agents, Mapping) else list(agents)
    # Users' agents are loaded first, so that a mistake in one shows before any long solve.
    guests = [guests_of(agents, replace(stack, problem=each), each, cache) for each in problems]

    if executor is None and len(problems) > 1:
        executor = local_executor()
    jobs = []
    if executor is not None and not isinstance(executor, InlineExecutor):
        jobs = [executor.submit(_run_own, problem, cache) for problem in problems]
    studies: list[YearStudy] = []

    def advance(name: str, share: float) -> None:
        size = problems[len(studies)].parameters
        message = f"{size.capacity_kwh:g} kWh, {size.power_kw:g} kW: {name}"
        progress(message, (len(studies) + share) / len(problems))

    with watched("running the controllers"):
        for number, problem in enumerate(problems):
            played: dict[str, Run | str] = {}
            for name, guest in guests[number].items():
                advance(name, 0.0)
                try:
                    played[name] = guest.run()
                except Exception as error:
                    played[name] = _reason(error)
            advance("the controllers", 0.0)
            found = jobs[number].result() if jobs else _run_own(problem, cache, advance)
            largest = {name: guest.largest_action for name, guest in guests[number].items()}
            studies.append(replace(_study(problem, found, played), largest_actions=largest))
    return studies
