"""`battenv solve`."""

from concurrent.futures import Executor
from contextlib import nullcontext
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from .common import (
    JsonOption,
    NoCacheOption,
    SchedulerOption,
    SetOption,
    SettingOption,
    parse_settings,
    print_json,
    print_lines,
    working,
)
from .problem import DataOption, EnvArgument, chosen_problem
from .reading import with_read_options

if TYPE_CHECKING:
    from ..agent import Agent
    from ..meter import ReadOptions
    from ..problem import Problem
    from ..registry import Task
    from ..solution import Solution


def _plot(agent: "Agent", path: Path) -> None:
    """The solver's own picture or, where it has none, an episode of its policy."""
    from ..agent import PlotsSolution
    from ..evaluation.rollout import record_episode
    from ..simulation.rendering import new_figure, save_figure
    from ..simulation.seeds import episode_seeds

    figure = new_figure()
    if isinstance(agent, PlotsSolution):
        agent.plot(figure)
    else:
        seed = int(episode_seeds("evaluation", 0, 1)[0])
        agent.problem.plot(record_episode(agent, agent.problem, seed), figure)
    save_figure(figure, path)


def _saving(problem: "Problem", executor: Executor) -> float | None:
    """naive − reference, unless another solver was named because the reference refuses."""
    from ..errors import InputError
    from ..evaluation.evaluator import evaluate

    try:
        found = evaluate("naive", problem, executor=executor)
    except InputError:
        return None
    return found.naive - found.reference


def _figures(solution: "Solution", saving: float | None) -> dict[str, object]:
    certificate = solution.certificate
    proved = asdict(certificate) if certificate else dict.fromkeys(("lower", "upper", "kind"))
    share = None
    if certificate is not None and certificate.applies and saving is not None:
        share = certificate.share_of(saving)
    return {**proved, "saving": saving, "width_share": share, "seconds": solution.seconds}


def _lines(task: "Task", name: str, solution: "Solution", saving: float | None) -> list[str]:
    from ..results.formatting import OBJECTIVE_NAMES, certificate_text, cost_text, seconds_text

    certificate = solution.certificate
    if certificate is None:
        return [f"{name} proves nothing about the optimum; `battenv evaluate` gives its cost."]
    lines = [
        f"{task.name}, solved by {name} in {seconds_text(solution.seconds)}",
        f"Least {OBJECTIVE_NAMES[task.objective]}: {certificate_text(certificate, saving)}",
    ]
    if saving is not None:
        lines.append(f"Saving (naive − reference): {cost_text(saving)}")
    if certificate.note and certificate.applies:
        lines.append(f"Basis: {certificate.note}")
    return lines


@with_read_options
def solve(
    env: EnvArgument,
    agent: Annotated[
        str, typer.Option(metavar="NAME", help="One solver alone, without the task's proofs.")
    ] = "reference",
    assignments: SetOption = None,
    settings: SettingOption = None,
    data: DataOption = None,
    no_cache: NoCacheOption = False,
    scheduler: SchedulerOption = None,
    plot: Annotated[Path | None, typer.Option(metavar="FILE", help="Draw the solution.")] = None,
    as_json: JsonOption = False,
    *,
    read_options: "ReadOptions",
) -> None:
    """Solve a task, and print what is proved about its optimum."""
    from ..agent import make_agent
    from ..parallel import open_executor
    from ..proof import Solvers, with_proofs
    from ..simulation.rendering import check_figure_path
    from ..solution import scratch_cache

    if plot is not None:
        check_figure_path(plot)
    problem = chosen_problem(env, assignments, data, read_options).problem
    task, values = problem.task, parse_settings(settings)
    name = task.reference if agent == "reference" else agent
    with scratch_cache() if no_cache else nullcontext(), open_executor(scheduler) as executor:
        with working(f"Solving {task.name} with {name}"):
            solved = make_agent(name, problem, executor=executor, **values)
        solution = solved.solution
        if agent == "reference" and not values:
            with working(f"Proving the optimum of {task.name}"):
                solution = with_proofs(solution, Solvers(problem, True, executor))
        with working("Measuring the saving"):
            saving = None if solution.certificate is None else _saving(problem, executor)
        if plot is not None:
            _plot(solved, plot)
    if as_json:
        print_json({"env": task.id, "agent": name, **_figures(solution, saving)})
    else:
        print_lines(*_lines(task, name, solution, saving))
