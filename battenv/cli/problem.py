"""The problem that a command's ENV, `--set` and `--data` choose."""

import os
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from .common import parse_assignments, say

if TYPE_CHECKING:
    from ..meter import ReadOptions
    from ..problem import Problem
    from ..registry import Task

EnvArgument = Annotated[
    str, typer.Argument(metavar="ENV", help="A task's id, as `battenv list` gives it.")
]
EnvsArgument = Annotated[list[str] | None, typer.Argument(metavar="[ENV]...", help="Tasks' ids.")]
DataOption = Annotated[
    Path | None,
    typer.Option(metavar="FILE", help="Fit the problem to this meter file of load and solar."),
]


@dataclass(frozen=True)
class ChosenProblem:
    problem: "Problem"
    #: With `--data`, the same problem replaying the real data that the fit left out.
    held_out: "Problem | None" = None


def _replays_site(task: "Task") -> bool:
    from ..problems.site.parameters import SiteParameters
    from ..registry import load_entry

    return issubclass(load_entry(task.problem).parameters_type, SiteParameters)


def _site_problem(
    task: "Task", given: dict[str, object], data: Path, read_options: "ReadOptions | None"
) -> "Problem":
    """The file comes first, since a tariff's prices must be put on its dates and its clock."""
    from ..meter import read_site
    from ..problems.site.parameters import site_parameters, tariff_of, tariff_parameters

    site = read_site(data, read_options)
    values = site_parameters(site) | given
    if given.get("tariff") is not None:
        values |= tariff_parameters(tariff_of(given["tariff"]), site, site.notes)
    for note in site.notes:
        say(f"{data.name}: {note}")
    return task.make_problem(**values)


def chosen_problem(
    env: str,
    assignments: Iterable[str] | None,
    data: Path | None = None,
    read_options: "ReadOptions | None" = None,
) -> ChosenProblem:
    """What `--set` gives stands, even where `--data` would fit it."""
    from ..evaluation.user_code import make_importable
    from ..fitting import fit_data
    from ..registry import get_task

    if ":" in env:
        make_importable(os.getcwd())
    task, given = get_task(env), parse_assignments("--set", assignments)
    if data is not None and _replays_site(task):
        return ChosenProblem(_site_problem(task, given, data, read_options))
    problem = task.make_problem(**given)
    if data is None:
        return ChosenProblem(problem)
    fit = fit_data(problem, data, read_options)
    for note in fit.notes:
        say(f"{data.name}: {note}")
    fitted = {**fit.parameters, **given}
    held_out = task.make_problem(**{**fitted, **fit.held_out}) if fit.held_out else None
    return ChosenProblem(task.make_problem(**fitted), held_out)
