"""All that training depends on, as plain arrays: a resumed run ends as an unbroken one does."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from battenv.errors import InputError
from battenv.files import store
from battenv.files.store import Arrays

from .network import Network
from .run import Run

Header = dict[str, Any]


class Learner(Protocol):
    """An algorithm that can be stopped between two updates, stored and continued."""

    @property
    def steps_done(self) -> int: ...

    def has_spent(self, budget: int) -> bool:
        """Whether a run with this budget would end here."""

    def learn(self, budget: int, before_update: Callable[[], None]) -> None:
        """Update the policy until the budget is spent."""

    def network(self) -> Network:
        """A copy of the deterministic policy."""

    def can_be_saved(self) -> bool: ...

    def state(self) -> tuple[Header, Arrays]: ...

    def restore(self, steps_done: int, header: Header, arrays: Arrays) -> None:
        """Take back what `state` gave, or raise `KeyError` or `ValueError`."""


def fill(live: Arrays, stored: Arrays) -> None:
    """Copy stored arrays into the live ones of the same names and shapes."""
    for name, values in live.items():
        if stored[name].shape != values.shape or not np.isfinite(stored[name]).all():
            raise ValueError(f"{name} does not fit")
        values[...] = stored[name]


def save_checkpoint(path: Path, run: Run, learner: Learner) -> None:
    header, arrays = learner.state()
    store.save_archive(path, "checkpoint", {"run": run.to_json(), **header}, arrays)


def load_checkpoint(path: Path, asked: Run, learner: Learner) -> Run:
    """Put a fresh learner where the checkpoint left off, and give the run as it stood there."""
    header, arrays = store.load_archive(path, "checkpoint")
    with store.reading(path, "checkpoint"):
        run = Run.from_json(header["run"], path)
        if differences := run.differences(asked):
            raise InputError(f"{path} is from another run ({differences[0]})")
        learner.restore(run.steps_done, header, arrays)
    return run
