"""A linear stochastic dynamic program, as the user states it."""

from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np
from numpy.typing import ArrayLike

from battenv.arrays import Floats
from battenv.errors import InputError
from battenv.parameters import check_array, check_distribution, check_integer, digest

MAX_STATE_SIZE = 12


@dataclass(frozen=True, eq=False)
class Stage:
    """One stage, over v = (state, decisions, recourse).

    The decisions are made before the scenario is known, and the recourse after it:

        minimise  E[cost·v + constant + J(transition v + shift)]
        such that constraints v <= limits  and  lower <= (decisions, recourse) <= upper.

    `cost` may have a row for each price state. `shift`, `limits`, `lower` and `upper` may have a
    row for each scenario.
    """

    decisions: int
    cost: ArrayLike
    transition: ArrayLike
    shift: ArrayLike = 0.0
    constraints: ArrayLike | None = None
    limits: ArrayLike = 0.0
    lower: ArrayLike = 0.0
    upper: ArrayLike = np.inf
    probabilities: ArrayLike = (1.0,)
    constant: float = 0.0


@dataclass(frozen=True, eq=False)
class FullStage(Stage):
    """A checked stage, with every array at its full shape."""

    cost: Floats
    transition: Floats
    shift: Floats
    constraints: Floats
    limits: Floats
    lower: Floats
    upper: Floats
    probabilities: Floats


def _spread(name: str, value: ArrayLike, shape: tuple[int, int], infinite: bool = False) -> Floats:
    try:
        values = np.array(np.broadcast_to(np.asarray(value, dtype=np.float64), shape), order="C")
    except (TypeError, ValueError):
        raise InputError(f"{name} must be numbers that fill the shape {shape}") from None
    check_array(name, np.where(np.isinf(values), 0.0, values) if infinite else values, ndim=2)
    return values


def _checked_stage(label: str, stage: Stage, state_size: int, price_states: int) -> FullStage:
    width = check_array(f"{label}.cost", stage.cost, ndim=(1, 2)).shape[-1]
    free = width - state_size
    if free < 1:
        raise InputError(f"{label}.cost must cover the {state_size} states and the decisions")
    probabilities = check_distribution(f"{label}.probabilities", stage.probabilities)
    scenarios = len(probabilities)
    given = np.empty((0, width)) if stage.constraints is None else stage.constraints
    constraints = check_array(f"{label}.constraints", given, ndim=2)
    rows = len(constraints)
    return FullStage(
        decisions=check_integer(f"{label}.decisions", stage.decisions, at_least=0, at_most=free),
        cost=_spread(f"{label}.cost", stage.cost, (price_states, width)),
        transition=_spread(f"{label}.transition", stage.transition, (state_size, width)),
        shift=_spread(f"{label}.shift", stage.shift, (scenarios, state_size)),
        constraints=_spread(f"{label}.constraints", constraints, (rows, width)),
        limits=_spread(f"{label}.limits", stage.limits, (scenarios, rows), infinite=True),
        lower=_spread(f"{label}.lower", stage.lower, (scenarios, free), infinite=True),
        upper=_spread(f"{label}.upper", stage.upper, (scenarios, free), infinite=True),
        probabilities=probabilities,
        constant=float(check_array(f"{label}.constant", stage.constant, ndim=0)),
    )


class Model:
    """Stages whose states lie in the convex hull of `corners`. Nothing is paid after the last.

    `price_transitions[i, j]` is the chance that price state j follows i, apart from the scenario.
    """

    def __init__(
        self, stages: Sequence[Stage], corners: ArrayLike, price_transitions: ArrayLike = ((1.0,),)
    ) -> None:
        self.corners = check_array("corners", corners, ndim=2)
        self.state_size = self.corners.shape[1]
        if not 1 <= self.state_size <= MAX_STATE_SIZE:
            raise InputError(f"corners must have 1 to {MAX_STATE_SIZE} columns, one for each state")
        if np.linalg.matrix_rank(self.corners - self.corners[:1]) < self.state_size:
            raise InputError("corners must enclose a volume: leave out a state that the rest fix")
        self.price_transitions = check_distribution("price_transitions", price_transitions, ndim=2)
        self.price_states = len(self.price_transitions)
        if self.price_transitions.shape[1] != self.price_states:
            raise InputError("price_transitions must be square")
        if not len(stages):
            raise InputError("stages must hold at least one Stage")
        self.stages = [
            _checked_stage(f"stages[{index}]", stage, self.state_size, self.price_states)
            for index, stage in enumerate(stages)
        ]

    def digest(self) -> str:
        """Identifies the model in a saved solution."""
        stages = [[getattr(stage, field.name) for field in fields(Stage)] for stage in self.stages]
        return digest([stages, self.corners, self.price_transitions])

    def check_state(self, name: str, state: ArrayLike, ndim: int = 1) -> Floats:
        values = check_array(name, state, ndim=ndim)
        if values.shape[-1] != self.state_size:
            raise InputError(f"{name} must end in {self.state_size} numbers, got {values.shape}")
        return values
