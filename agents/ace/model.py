"""A convex stochastic dynamic program (3.1), as the user states it."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial import ConvexHull

from battenv.arrays import Floats
from battenv.errors import InputError
from battenv.parameters import check_array, check_distribution, digest

from .convex import Convex, checked_functions
from .stage import Stage, checked_stage

MAX_STATE_SIZE = 256
#: A state this far outside the corners, as a share of their span, is there by rounding.
_ROUNDING = 1e-6


def _checked_corners(corners: ArrayLike | None, first: Stage) -> Floats:
    """The corners or, without any, no rows of as many columns as there are states."""
    if corners is None:
        states = len(check_array("stages[0].transition", first.transition, ndim=2))
        if not 1 <= states <= MAX_STATE_SIZE:
            raise InputError(f"stages[0].transition must have 1 to {MAX_STATE_SIZE} rows")
        return np.empty((0, states))
    points = check_array("corners", corners, ndim=2)
    if not 1 <= points.shape[1] <= MAX_STATE_SIZE:
        raise InputError(f"corners must have 1 to {MAX_STATE_SIZE} columns, one for each state")
    if np.linalg.matrix_rank(points - points[:1]) < points.shape[1]:
        raise InputError("corners must enclose a volume: leave out a state that the rest fix")
    return points


class Model:
    """Stages one after another, and what the state is worth after the last.

    Args:
        stages: From the first to the last.
        corners: Points whose convex hull holds every state. With None, the model can only be
            refined along paths.
        price_transitions: `[i, j]` is the chance that price state j follows i, whatever the
            scenario.
        terminal: The cost of the state that the last stage leaves: a function, or several to add.
        compiled: Solve each scenario's LP alone, by a compiled simplex method. Every stage must be
            without decisions and without quadratics, and its numbers of about size 1.

    Raises:
        InputError: If a part has the wrong shape, is not convex, or does not suit `compiled`.
    """

    def __init__(
        self,
        stages: Sequence[Stage],
        corners: ArrayLike | None,
        price_transitions: ArrayLike = ((1.0,),),
        *,
        terminal: Convex | Sequence[Convex] = (),
        compiled: bool = False,
    ) -> None:
        if not len(stages):
            raise InputError("stages must hold at least one Stage")
        self.corners = _checked_corners(corners, stages[0])
        self.state_size = self.corners.shape[1]
        self.price_transitions = check_distribution("price_transitions", price_transitions, ndim=2)
        self.price_states = len(self.price_transitions)
        if self.price_transitions.shape[1] != self.price_states:
            raise InputError("price_transitions must be square")
        #: Weights of the price states: each one alone, and the expectations that a stage uses.
        self.mixtures = np.unique(
            np.vstack([np.eye(self.price_states), self.price_transitions]), axis=0
        )
        final_costs = checked_functions("terminal", terminal, self.state_size, scenarios=1)
        self.stages = [
            checked_stage(
                f"stages[{index}]",
                stage,
                self.state_size,
                self.price_states,
                final_costs if index == len(stages) - 1 else (),
            )
            for index, stage in enumerate(stages)
        ]
        self.compiled = compiled
        if compiled and any(stage.decisions or not stage.is_linear for stage in self.stages):
            raise InputError("compiled needs stages with decisions=0, and no Quadratic anywhere")

    def digest(self) -> str:
        """Identifies the model in a saved solution."""
        stages = [stage.identity() for stage in self.stages]
        return digest([stages, self.corners, self.price_transitions])

    def _in_unit_box(self, states: Floats) -> Floats:
        return (states - self.corners.min(axis=0)) / np.ptp(self.corners, axis=0)

    @cached_property
    def _faces(self) -> Floats:
        """Of the corners' hull in the unit box: each is an outward normal, and then an offset."""
        if self.state_size == 1:
            return np.array([[-1.0, 0.0], [1.0, -1.0]])
        return np.array(ConvexHull(self._in_unit_box(self.corners)).equations)

    def holds(self, states: Floats) -> bool:
        """Whether every row lies within the corners."""
        beyond = self._in_unit_box(states) @ self._faces[:, :-1].T + self._faces[:, -1]
        return bool(beyond.max() <= _ROUNDING)

    def check_state(self, name: str, state: ArrayLike, ndim: int = 1) -> Floats:
        """A state, or an array of them with `ndim` axes, as finite numbers."""
        values = check_array(name, state, ndim=ndim)
        if values.shape[-1] != self.state_size:
            raise InputError(f"{name} must end in {self.state_size} numbers, got {values.shape}")
        return values
