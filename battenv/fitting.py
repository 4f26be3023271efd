"""Fitting a task to a site's measurements."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from .errors import InputError
from .problem import Problem, problem_of
from .registry import load_entry, tasks

if TYPE_CHECKING:
    from .meter import ReadOptions
    from .meter.sources import Paths


@dataclass(frozen=True)
class Fit:
    """Keyword arguments for `gym.make`, from a site's data."""

    #: The problem fitted to the training data.
    parameters: dict[str, Any]
    #: Added to `parameters`, these replay the data that was held out.
    held_out: dict[str, Any]
    #: What the user should know about the reading and the fit.
    notes: list[str] = field(default_factory=list)
    #: What in the files may make the fit wrong.
    warnings: list[str] = field(default_factory=list)


def fit_data(env: object, path: "Paths", options: "ReadOptions | None" = None) -> Fit:
    """Fit an environment's (or id's) load and solar to a meter file.

    Args:
        env: An environment, a problem or a task's id.
        path: A meter file, a zip of them, or a list of one site's files.
        options: What the files leave open.

    Returns:
        The fitted parameters. Each of its `warnings` is also issued as a `MeterWarning`.

    Raises:
        InputError: The task cannot be fitted, or the files cannot be read or are too short.
    """
    from .meter import read_site
    from .meter.sources import title_of

    problem: Problem = problem_of(env)
    if problem.task.fit is None:
        fitted = ", ".join(task.name for task in tasks() if task.fit)
        raise InputError(f"{problem.task.name} cannot be fitted to a meter file; {fitted} can")
    site = read_site(path, options)
    try:
        fit: Fit = load_entry(problem.task.fit)(problem, site)
    except InputError as error:
        raise InputError(f"{title_of(path)}: {error}") from error
    return Fit(fit.parameters, fit.held_out, [*site.notes, *fit.notes], site.warnings)
