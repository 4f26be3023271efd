"""The envelopes of every stage: their policy, their bounds and their file."""

import warnings
from dataclasses import dataclass, field
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from battenv.arrays import Floats
from battenv.errors import InputError
from battenv.files import store
from battenv.parameters import check_array, check_integer

from .conic import ConicProgram
from .envelope import Envelope, Planes
from .model import Model
from .program import Backup, Program, StageProgram
from .recourse import RecourseProgram

MAX_PATHS = 1_000_000
_KIND = "ace-solution"
_PARTS = ("points", "values", "slopes")


class _KeptProgram(NamedTuple):
    #: The next stage's points when the program was built. Any change replaces that array.
    points: Floats
    program: Program


@dataclass(eq=False)
class Solution:
    """`envelopes[t]` lies below the value functions of stage t. The last one is empty, since
    a terminal value counts as a cost of the last stage.
    """

    model: Model
    envelopes: list[Envelope]
    #: False if a hyperplane budget or the rounds ran out before the tolerance was met.
    converged: bool = False
    _programs: dict[tuple[int, int], _KeptProgram] = field(default_factory=dict, repr=False)

    @classmethod
    def empty(cls, model: Model) -> Self:
        stages = range(len(model.stages) + 1)
        return cls(model, [Envelope.empty(model.state_size, model.price_states) for _ in stages])

    def __getstate__(self) -> dict[str, object]:
        return {**vars(self), "_programs": {}}  # HiGHS cannot be copied

    def future(self, stage: int, price_state: int = 0) -> Planes:
        """The expected cost after a stage, as a function of the state that it leaves."""
        return self.envelopes[stage + 1].planes(self.model.price_transitions[price_state])

    def _new_program(self, index: int, price_state: int) -> Program:
        model, future = self.model, self.future(index, price_state)
        stage, where = model.stages[index], f"stage {index}"
        if model.price_states > 1:
            where += f", price state {price_state}"
        if model.compiled:
            return RecourseProgram(stage, price_state, future, where)
        if stage.is_linear:
            return StageProgram(stage, price_state, future, where)
        return ConicProgram(stage, price_state, future, where)

    def program(self, stage: int, price_state: int) -> Program:
        """A stage's program, kept warm until the next stage's hyperplanes change."""
        points = self.envelopes[stage + 1].points
        kept = self._programs.get((stage, price_state))
        if kept is None or kept.points is not points:
            program = self._new_program(stage, price_state)
            kept = self._programs[stage, price_state] = _KeptProgram(points, program)
        return kept.program

    def recourse_program(self, stage: int, price_state: int = 0) -> RecourseProgram:
        """A stage of a `compiled` model, which also solves many states at once."""
        program = self.program(stage, price_state)
        if not isinstance(program, RecourseProgram):
            raise InputError("only a model with compiled=True has recourse programs")
        return program

    def _checked(self, stage: int, state: ArrayLike, price_state: int) -> tuple[int, Floats, int]:
        model = self.model
        return (
            check_integer("stage", stage, at_least=0, below=len(model.stages)),
            model.check_state("state", state),
            check_integer("price_state", price_state, at_least=0, below=model.price_states),
        )

    def backup(self, stage: int, state: ArrayLike, price_state: int = 0) -> Backup:
        """The policy's decisions at a state, with the value J̃ and a subgradient."""
        stage, state, price_state = self._checked(stage, state, price_state)
        return self.program(stage, price_state).solve(state)

    def value(self, stage: int, state: ArrayLike, price_state: int = 0) -> float:
        """The envelope Ĵ at a state."""
        stage, state, price_state = self._checked(stage, state, price_state)
        if not len(self.envelopes[stage]):
            raise InputError(f"stage {stage} has not been solved yet")
        weights = np.eye(self.model.price_states)[price_state]
        return float(self.envelopes[stage].planes(weights)(state))

    def bounds(self, stage: int, state: ArrayLike, price_state: int = 0) -> tuple[float, float]:
        """The bracket (3.10) on the optimal cost, with each later stage's measured error.

        Errors are measured only within the corners. If the policy leaves them before the last
        stage, a `UserWarning` says that the upper side is not proved.
        """
        backup, later = self.backup(stage, state, price_state), self.envelopes[stage + 1 : -1]
        upper = backup.value + sum(envelope.error for envelope in later)
        if later and upper < np.inf:
            escapes_later = any(envelope.escapes for envelope in later[:-1])
            if escapes_later or not self.model.holds(backup.next_states):
                warnings.warn(
                    "the upper side is not proved, because next states leave the corners: "
                    "widen the corners, or constrain the next state",
                    stacklevel=2,
                )
        return backup.value, upper

    def simulate(
        self, state: ArrayLike, paths: int, seed: int = 0, price_state: int = 0
    ) -> tuple[Floats, Floats]:
        """The policy's states (paths × stages × state) and total costs, on drawn scenarios."""
        model = self.model
        _, start, first_price = self._checked(0, state, price_state)
        paths = check_integer("paths", paths, at_least=1, at_most=MAX_PATHS)
        generator = np.random.default_rng(check_integer("seed", seed, at_least=0))
        states, costs = np.empty((paths, len(model.stages), len(start))), np.zeros(paths)
        for path in range(paths):
            now, price = start, first_price
            for index, stage in enumerate(model.stages):
                states[path, index] = now
                backup = self.program(index, price).solve(now)
                scenario = generator.choice(len(stage.probabilities), p=stage.probabilities)
                now = backup.next_states[scenario]
                costs[path] += backup.costs[scenario]
                price = generator.choice(model.price_states, p=model.price_transitions[price])
        return states, costs

    def to_arrays(self) -> store.Arrays:
        arrays = {
            f"{part}.{index}": getattr(envelope, part)
            for index, envelope in enumerate(self.envelopes[:-1])
            for part in _PARTS
        }
        escapes = np.array([envelope.escapes for envelope in self.envelopes[:-1]])
        if escapes.any():
            arrays["escapes"] = escapes
        return arrays | {"errors": np.array([envelope.error for envelope in self.envelopes[:-1]])}

    @classmethod
    def from_arrays(cls, model: Model, arrays: store.Arrays, converged: bool = False) -> Self:
        solution = cls.empty(model)
        solution.converged = converged
        for index in range(len(model.stages)):
            points, values, slopes = (
                np.array(check_array(part, arrays[f"{part}.{index}"], ndim=(2, 3)))
                for part in _PARTS
            )
            count = len(points)
            if (
                points.shape != (count, model.state_size)
                or values.shape != (model.price_states, count)
                or slopes.shape != (model.price_states, count, model.state_size)
            ):
                raise InputError(f"the hyperplanes of stage {index} do not fit the model")
            error = float(arrays["errors"][index])
            escapes = "escapes" in arrays and bool(arrays["escapes"][index])
            solution.envelopes[index] = Envelope(points, values, slopes, error, escapes)
        return solution

    def save(self, path: store.PathLike) -> None:
        header = {"parameters_hash": self.model.digest(), "converged": self.converged}
        store.save_archive(path, _KIND, header, self.to_arrays())

    @classmethod
    def load(cls, path: store.PathLike, model: Model) -> Self:
        header, arrays = store.load_archive(path, _KIND)
        if header.get("parameters_hash") != model.digest():
            raise InputError(f"{path} holds the solution of another model")
        with store.reading(path, _KIND):
            return cls.from_arrays(model, arrays, bool(header["converged"]))
