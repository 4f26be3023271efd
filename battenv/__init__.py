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

# Loaded on first use, so that `import battenv` costs no more than registration.
_LAZY_MODULES = {
    "Agent": "agent",
    "Certificate": "certificate",
    "make_agent": "agent",
}

__all__ = [
    "Agent",
    "Certificate",
    "InputError",
    "SolverError",
    "Task",
    "__version__",
    "get_task",
    "make_agent",
    "register",
    "tasks",
]


def __getattr__(name: str) -> Any:
    if name not in _LAZY_MODULES:
        raise AttributeError(f"module 'battenv' has no attribute {name!r}")
    return load_entry(f"battenv.{_LAZY_MODULES[name]}:{name}")
