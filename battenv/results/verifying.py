"""Making a stored result again, and comparing."""

import math
import os
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from ..errors import InputError
from ..evaluation.stack import Stack
from ..registry import tasks
from .jobs import BaselineJob, Job
from .record import Result
from .sweeping import algorithms

#: Other processors round differently: a solver's score barely moves, and training drifts apart.
SOLVER_TOLERANCE = 0.002
TRAINING_TOLERANCE = 0.05


@dataclass(frozen=True, eq=False)
class Verdict:
    stored: Result
    remade: Result

    @property
    def agrees(self) -> bool:
        """Whether the objective and both ends of its scale came out again, within tolerance."""
        stored, remade = self.stored, self.remade
        saving = abs(stored.naive - stored.reference)
        own = SOLVER_TOLERANCE if stored.training_seed is None else TRAINING_TOLERANCE
        shares = {"objective": own, "naive": SOLVER_TOLERANCE, "reference": SOLVER_TOLERANCE}
        return stored.parameters_hash == remade.parameters_hash and all(
            math.isclose(getattr(stored, name), getattr(remade, name), abs_tol=share * saving)
            for name, share in shares.items()
        )


def _job(result: Result) -> Job:
    """A result is data from anywhere, so it may name only registered tasks and their agents."""
    about = f"cannot verify {result.agent} on {result.env}"
    task = next((task for task in tasks() if task.id == result.env), None)
    kind = Job if result.training_seed is None else BaselineJob
    if task is None or result.agent not in (task.agent_names if kind is Job else algorithms()):
        raise InputError(f"{about}: it is not part of battenv")
    if result.wrappers or result.training_budget is not None:
        raise InputError(f"{about}: it acted through wrappers, or its training was interrupted")
    return kind(
        Stack(task.make_problem(**result.parameters)),
        result.agent,
        result.episodes,
        result.evaluation_seed,
        result.training_seed,
        result.training_steps,
        result.settings,
    )


@contextmanager
def _cache_in(folder: str) -> Iterator[None]:
    before = os.environ.get("BATTENV_CACHE")
    os.environ["BATTENV_CACHE"] = folder
    try:
        yield
    finally:
        if before is None:
            del os.environ["BATTENV_CACHE"]
        else:
            os.environ["BATTENV_CACHE"] = before


def verify(results: Iterable[Result]) -> Iterator[Verdict]:
    """Solve or train each result's agent from nothing, with an empty cache, and evaluate it."""
    jobs = [(result, _job(result)) for result in results]
    with tempfile.TemporaryDirectory() as folder:
        for result, job in jobs:
            with _cache_in(folder):
                remade = job.run(Path(folder)).result
            yield Verdict(result, remade)
