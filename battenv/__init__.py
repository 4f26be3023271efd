"""Gymnasium environments for energy storage, each with its optimum."""

import sys
from importlib import import_module
from pkgutil import extend_path
from typing import TYPE_CHECKING, Any

# Run from a clone, `battenv.agents` and `battenv.baselines` lie in the installed copy.
__path__ = extend_path(__path__, __name__)

from . import problems as _problems  # noqa: F401  (registers the tasks)
from .errors import InputError, SolverError
from .moved import MOVED_MODULES, OldPaths
from .registry import Task, get_task, load_entry, register, tasks
from .version import __version__

sys.meta_path.insert(0, OldPaths())

if TYPE_CHECKING:
    from .agent import Agent, make_agent
    from .certificate import Certificate
    from .evaluation import Entry, Evaluation, evaluate
    from .evaluation.datasets import write_dataset
    from .evaluation.loading import load_agent
    from .evaluation.wrappers import ReferenceWrapper
    from .fitting import fit_data
    from .proof import certify
    from .results.board import Leaderboard, leaderboard
    from .results.record import Result, load_results
    from .results.sweeping import sweep
    from .studies.site import study_site

    train: Any  # from `battenv.baselines`, which is reached only by name

# Loaded on first use, so that `import battenv` costs no more than registration.
_LAZY_MODULES = {
    "Agent": "agent",
    "Certificate": "certificate",
    "Entry": "evaluation",
    "Evaluation": "evaluation",
    "Leaderboard": "results.board",
    "ReferenceWrapper": "evaluation.wrappers",
    "Result": "results.record",
    "certify": "proof",
    "evaluate": "evaluation",
    "fit_data": "fitting",
    "load_agent": "evaluation.loading",
    "leaderboard": "results.board",
    "load_results": "results.record",
    "make_agent": "agent",
    "study_site": "studies.site",
    "sweep": "results.sweeping",
    "train": "baselines",
    "write_dataset": "evaluation.datasets",
}

__all__ = [
    "Agent",
    "Certificate",
    "Entry",
    "Evaluation",
    "InputError",
    "Leaderboard",
    "ReferenceWrapper",
    "Result",
    "SolverError",
    "Task",
    "__version__",
    "certify",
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
    if f"{__name__}.{name}" in MOVED_MODULES:
        return import_module(f"{__name__}.{name}")
    if name not in _LAZY_MODULES:
        raise AttributeError(f"module 'battenv' has no attribute {name!r}")
    return load_entry(f"battenv.{_LAZY_MODULES[name]}:{name}")
