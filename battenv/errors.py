"""The errors that battenv raises on purpose."""

from collections.abc import Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """A user's mistake. The message is one line that names the parameter, or file and line."""


class UnknownKeywordError(InputError, TypeError):
    """A keyword argument that an environment does not take. Python would raise a `TypeError`."""


class SolverError(RuntimeError):
    """A solver could not produce an answer that it can stand behind."""


def missing_extra(purpose: str, extra: str) -> InputError:
    """The error for an optional dependency that is not installed, with its remedy."""
    return InputError(
        f"{purpose} needs the {extra} extra: run pip install '.[{extra}]' in a clone of battenv"
    )


def unknown_name(kind: str, name: object, known: Iterable[str]) -> InputError:
    """The error for a name that is not among `known`, with the nearest match if there is one."""
    choices = list(known)
    nearest = get_close_matches(str(name), choices, n=1)
    hint = f"did you mean {nearest[0]!r}? " if nearest else ""
    listing = f"choose from: {', '.join(choices)}" if choices else "there are none"
    return InputError(f"unknown {kind} {name!r}; {hint}{listing}")


def unknown_keyword(name: str, known: Iterable[str]) -> UnknownKeywordError:
    """The error for an unknown parameter, with Python's own words, which TorchRL looks for."""
    return UnknownKeywordError(
        f"{unknown_name('parameter', name, known)} "
        f"(__init__() got an unexpected keyword argument {name!r})"
    )
