"""A solver's output, and the cache that keeps it."""

import os
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any, Self

import platformdirs

from .certificate import Certificate
from .errors import InputError
from .files import store


@dataclass(frozen=True)
class Solution:
    """All that an agent needs to act, as plain arrays and JSON."""

    arrays: store.Arrays = field(default_factory=dict)
    facts: dict[str, Any] = field(default_factory=dict)
    certificate: Certificate | None = None
    #: How long the solve took, and the problem it was for; `make_agent` fills these in.
    seconds: float = 0.0
    parameters_hash: str = ""

    def save(self, path: store.PathLike) -> None:
        header = {
            "parameters_hash": self.parameters_hash,
            "seconds": self.seconds,
            "certificate": self.certificate and asdict(self.certificate),
            "facts": self.facts,
        }
        store.save_archive(path, "solution", header, self.arrays)

    @classmethod
    def load(cls, path: store.PathLike) -> Self:
        header, arrays = store.load_archive(path, "solution")
        with store.reading(path, "solution"):
            stored = header["certificate"]
            certificate = None if stored is None else Certificate.from_stored(stored)
            facts, seconds = dict(header["facts"]), float(header["seconds"])
            return cls(arrays, facts, certificate, seconds, header["parameters_hash"])


_SCRATCH: ContextVar[dict[str, Solution] | None] = ContextVar("scratch", default=None)


@contextmanager
def scratch_cache() -> Iterator[None]:
    """Within this, the cache is an empty one in memory: all is solved afresh, but only once."""
    token = _SCRATCH.set({})
    try:
        yield
    finally:
        _SCRATCH.reset(token)


def cache_folder() -> Path:
    """Where solutions are kept: `BATTENV_CACHE`, or the user's cache folder."""
    return Path(os.environ.get("BATTENV_CACHE") or platformdirs.user_cache_dir("battenv"))


def stored_solution(name: str) -> Solution | None:
    """The solution cached under `name`, unless it is missing or damaged."""
    scratch = _SCRATCH.get()
    if scratch is not None:
        return scratch.get(name)
    try:
        return Solution.load(cache_folder() / f"{name}.npz")
    except InputError:
        return None


def cached_solution(name: str, solve: Callable[[], Solution]) -> Solution:
    """The solution cached under `name`; one that is missing or damaged is solved again."""
    solution = stored_solution(name)
    if solution is not None:
        return solution
    solution = solve()
    scratch = _SCRATCH.get()
    if scratch is not None:
        scratch[name] = solution
        return solution
    try:
        solution.save(cache_folder() / f"{name}.npz")
    except InputError as error:
        warnings.warn(f"the solution was not cached: {error}", stacklevel=2)
    return solution
