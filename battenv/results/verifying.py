"""Making a stored result again, and comparing."""

import math
import os
import tempfile
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from unittest import mock

from ..errors import InputError
from ..registry import tasks
from .record import Result
from .sweeping import ALGORITHMS, Job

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
    task = next((task for task in tasks() if task.id == result.env), None)
    known = ALGORITHMS if result.training_seed is not None else task and task.agent_names
    if task is None or result.agent not in (known or ()):
        raise InputError(f"cannot verify {result.agent} on {result.env}: it is not part of battenv")
    return Job(
        task.make_problem(**result.parameters), result.agent, result.training_seed,
        result.training_steps, result.settings, result.episodes, result.evaluation_seed,
    )  # fmt: skip


def verify(results: Iterable[Result]) -> Iterator[Verdict]:
    """Solve or train each result's agent from nothing, with an empty cache, and evaluate it."""
    jobs = [(result, _job(result)) for result in results]
    with tempfile.TemporaryDirectory() as folder:
        for result, job in jobs:
            with mock.patch.dict(os.environ, BATTENV_CACHE=folder):
                remade = job.run(Path(folder))
            yield Verdict(result, remade)
