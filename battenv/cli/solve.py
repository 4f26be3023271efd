"""`battenv solve`."""

from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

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


@with_read_options
def solve(
    env: EnvArgument,
    agent: Annotated[str, typer.Option(metavar="NAME", help="The solver.")] = "reference",
    assignments: SetOption = None,
    settings: SettingOption = None,
    data: DataOption = None,
    no_cache: NoCacheOption = False,
    scheduler: SchedulerOption = None,
    plot: Annotated[Path | None, typer.Option(metavar="FILE", help="Draw the solution.")] = None,
    as_json: JsonOption = False,
    *,
    read_options: Any,
) -> None:
    """Solve a task, and print what is proved about its optimum."""
    from ..agent import make_agent
    from ..parallel import open_executor
    from ..results.formatting import OBJECTIVE_NAMES, certificate_text, seconds_text
    from ..simulation.rendering import check_figure_path

    if plot is not None:
        check_figure_path(plot)
    problem = chosen_problem(env, assignments, data, read_options).problem
    task, values = problem.task, parse_settings(settings)
    name = task.reference if agent == "reference" else agent
    with open_executor(scheduler) as executor, working(f"Solving {task.name} with {name}"):
        solved = make_agent(name, problem, cache=not no_cache, executor=executor, **values)
    if plot is not None:
        _plot(solved, plot)
    certificate, seconds = solved.certificate, solved.solution.seconds
    if as_json:
        proved = asdict(certificate) if certificate else dict.fromkeys(("lower", "upper", "kind"))
        print_json({"env": task.id, "agent": name, **proved, "seconds": seconds})
    elif certificate is None:
        print_lines(f"{name} proves nothing about the optimum; `battenv evaluate` gives its cost.")
    else:
        print_lines(
            f"{task.name}, solved by {name} in {seconds_text(seconds)}",
            f"Least {OBJECTIVE_NAMES[task.objective]}: {certificate_text(certificate)}",
            *[f"Basis: {certificate.note}"] * bool(certificate.note and certificate.applies),
        )
