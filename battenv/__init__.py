"""Gymnasium environments for energy storage, each with its optimum."""

from pkgutil import extend_path
from typing import TYPE_CHECKING, Any

# Run from a clone, `battenv.agents` and `battenv.baselines` lie in the installed copy.
__path__ = extend_path(__path__, __name__)

from . import problems as _problems  # noqa: F401  (registers the tasks)
from .errors import InputError, SolverError
from .registry import Task, get_task, load_entry, register, tasks
from .version import __version__

if TYPE_CHECKING:
    from .agent import Agent, make_agent
    from .certificate import Certificate
    from .datasets import write_dataset
    from .evaluation import Evaluation, evaluate
    from .fitting import fit_data
    from .loading import load_agent
    from .results.board import Leaderboard, leaderboard
    from .results.record import Result, load_results
    from .results.sweeping import sweep
    from .site_study import study_site
    from .wrappers import ReferenceWrapper

    train: Any  # from `battenv.baselines`, which is reached only by name

# Loaded on first use, so that `import battenv` costs no more than registration.
_LAZY_MODULES = {
    "Agent": "agent",
    "Certificate": "certificate",
    "Evaluation": "evaluation",
    "Leaderboard": "results.board",
    "ReferenceWrapper": "wrappers",
    "Result": "results.record",
    "evaluate": "evaluation",
    "fit_data": "fitting",
    "load_agent": "loading",
    "leaderboard": "results.board",
    "load_results": "results.record",
    "make_agent": "agent",
    "study_site": "site_study",
    "sweep": "results.sweeping",
    "train": "baselines",
    "write_dataset": "datasets",
}

__all__ = [
    "Agent",
    "Certificate",
    "Evaluation",
    "InputError",
    "Leaderboard",
    "ReferenceWrapper",
    "Result",
    "SolverError",
    "Task",
    "__version__",
    "evaluate",
    "fit_data",
    "get_task",
    "leaderboard",
    "load_agent",
    "load_results",
    "make_agent",
    "register",
    "study_site",
    "sweep",
    "tasks",
    "train",
    "write_dataset",
]


def __getattr__(name: str) -> Any:
    if name not in _LAZY_MODULES:
        raise AttributeError(f"module 'battenv' has no attribute {name!r}")
    return load_entry(f"battenv.{_LAZY_MODULES[name]}:{name}")
