"""One stage as the user states it, and as the programs take it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from battenv.arrays import Floats
from battenv.errors import InputError
from battenv.parameters import check_array, check_distribution, check_integer

from .convex import Convex, FullConvex, FullPieces, FullQuadratic, checked_functions, spread


@dataclass(frozen=True, eq=False)
class Stage:
    """One stage, over v = (state, decisions, recourse).

    The decisions are made before the scenario is known, and the recourse after it:

        minimise  E[cost·v + constant + Σ convex_costs(v) + J(transition v + shift)]
        such that constraints v <= limits,  convex_constraints(v) <= 0,
                  and lower <= (decisions, recourse) <= upper.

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
    convex_costs: Convex | Sequence[Convex] = ()
    convex_constraints: Convex | Sequence[Convex] = ()


@dataclass(frozen=True, eq=False)
class FullStage(Stage):
    """A checked stage, with every array at its full shape.

    Piecewise-linear functions have become constraints, and each such cost one more recourse.
    """

    cost: Floats
    transition: Floats
    shift: Floats
    constraints: Floats
    limits: Floats
    lower: Floats
    upper: Floats
    probabilities: Floats
    convex_costs: tuple[FullQuadratic, ...] = ()
    convex_constraints: tuple[FullQuadratic, ...] = ()

    @property
    def is_linear(self) -> bool:
        return not (self.convex_costs or self.convex_constraints)

    def identity(self) -> list[object]:
        """All that defines it, for a digest. Stored solutions depend on this order."""
        linear = [self.decisions, self.cost, self.transition, self.shift, self.constraints]
        linear += [self.limits, self.lower, self.upper, self.probabilities, self.constant]
        if self.is_linear:
            return linear
        costs = [vars(each) for each in self.convex_costs]
        return [*linear, costs, [vars(each) for each in self.convex_constraints]]


def _with_column(table: Floats, value: float) -> Floats:
    return np.column_stack([table, np.full(len(table), value)])


def _with_rows(stage: FullStage, pieces: FullPieces) -> FullStage:
    """The stage with no piece above zero."""
    return replace(
        stage,
        constraints=np.vstack([stage.constraints, pieces.slopes]),
        limits=np.hstack([stage.limits, -pieces.intercepts]),
    )


def _with_ceiling(stage: FullStage, pieces: FullPieces) -> FullStage:
    """The stage with one more recourse, which is paid in full and which no piece may exceed."""
    more = stage.cost.shape[1] - pieces.slopes.shape[1]
    slopes = _with_column(np.pad(pieces.slopes, ((0, 0), (0, more))), -1.0)
    wider = replace(
        stage,
        cost=_with_column(stage.cost, 1.0),
        transition=_with_column(stage.transition, 0.0),
        constraints=_with_column(stage.constraints, 0.0),
        lower=_with_column(stage.lower, -np.inf),
        upper=_with_column(stage.upper, np.inf),
    )
    return _with_rows(wider, FullPieces(slopes, pieces.intercepts))


def _with_functions(
    stage: FullStage, costs: list[FullConvex], constraints: list[FullConvex]
) -> FullStage:
    width = stage.cost.shape[1]
    for constraint in constraints:
        if isinstance(constraint, FullPieces):
            stage = _with_rows(stage, constraint)
    for cost in costs:
        if isinstance(cost, FullPieces):
            stage = _with_ceiling(stage, cost)

    def quadratics(functions: list[FullConvex]) -> tuple[FullQuadratic, ...]:
        more = stage.cost.shape[1] - width
        return tuple(each.widened(more) for each in functions if isinstance(each, FullQuadratic))

    return replace(
        stage, convex_costs=quadratics(costs), convex_constraints=quadratics(constraints)
    )


def checked_stage(
    label: str,
    stage: Stage,
    state_size: int,
    price_states: int,
    terminal: Sequence[FullConvex] = (),
) -> FullStage:
    """A stage at its full shape, which also pays `terminal` at the state that it leaves."""
    width = check_array(f"{label}.cost", stage.cost, ndim=(1, 2)).shape[-1]
    free = width - state_size
    if free < 1:
        raise InputError(f"{label}.cost must cover the {state_size} states and the decisions")
    probabilities = check_distribution(f"{label}.probabilities", stage.probabilities)
    scenarios = len(probabilities)
    given = np.empty((0, width)) if stage.constraints is None else stage.constraints
    constraints = check_array(f"{label}.constraints", given, ndim=2)
    rows = len(constraints)
    linear = FullStage(
        decisions=check_integer(f"{label}.decisions", stage.decisions, at_least=0, at_most=free),
        cost=spread(f"{label}.cost", stage.cost, (price_states, width)),
        transition=spread(f"{label}.transition", stage.transition, (state_size, width)),
        shift=spread(f"{label}.shift", stage.shift, (scenarios, state_size)),
        constraints=spread(f"{label}.constraints", constraints, (rows, width)),
        limits=spread(f"{label}.limits", stage.limits, (scenarios, rows), infinite=True),
        lower=spread(f"{label}.lower", stage.lower, (scenarios, free), infinite=True),
        upper=spread(f"{label}.upper", stage.upper, (scenarios, free), infinite=True),
        probabilities=probabilities,
        constant=float(check_array(f"{label}.constant", stage.constant, ndim=0)),
    )
    costs = checked_functions(f"{label}.convex_costs", stage.convex_costs, width, scenarios)
    costs += [function.after(linear.transition, linear.shift) for function in terminal]
    limits = checked_functions(
        f"{label}.convex_constraints", stage.convex_constraints, width, scenarios
    )
    return _with_functions(linear, costs, limits)
