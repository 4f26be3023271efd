"""Fitting a task to a site's measurements."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from .errors import InputError
from .files.store import PathLike
from .problem import Problem, problem_of
from .registry import load_entry, tasks

if TYPE_CHECKING:
    from .meter import ReadOptions


@dataclass(frozen=True)
class Fit:
    """Keyword arguments for `gym.make`, from a site's data."""

    #: The problem fitted to the training data.
    parameters: dict[str, Any]
    #: Added to `parameters`, these replay the data that was held out.
    held_out: dict[str, Any]
    #: What the user should know about the reading and the fit.
    notes: list[str] = field(default_factory=list)


def fit_data(env: Any, path: PathLike, options: "ReadOptions | None" = None) -> Fit:
    """Fit an environment's (or id's) load and solar to a meter file."""
    from .meter import read_site

    problem: Problem = problem_of(env)
    if problem.task.fit is None:
        fitted = ", ".join(task.name for task in tasks() if task.fit)
        raise InputError(f"{problem.task.name} cannot be fitted to a meter file; {fitted} can")
    site = read_site(path, options)
    try:
        fit: Fit = load_entry(problem.task.fit)(problem, site)
    except InputError as error:
        raise InputError(f"{path}: {error}") from error
    return Fit(fit.parameters, fit.held_out, [*site.notes, *fit.notes])
