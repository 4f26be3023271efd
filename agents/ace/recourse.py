"""A stage without decisions: one small LP for each scenario, solved by the compiled simplex."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from battenv.arrays import Floats
from battenv.errors import InputError
from battenv.parameters import check_array

from .convex import spread
from .envelope import Planes
from .program import Backup, Program, StageProgram, Tangents
from .simplex import solve_groups
from .stage import FullStage
from .tableau import BLOCK, Answers, Family, Singles, new_work

#: Stands for an infinite limit. An answer that comes near it is left to HiGHS.
_FAR = 1e5
#: Such a limit starts with this share of its multiplier, so that a tie releases it first.
_RELEASED_FIRST = 1 - 1e-9
#: Fills the last block of hyperplanes.
_NEVER_HIGHEST = -1e30
#: Right-hand sides that one call of the kernel takes, which bounds its memory.
_NUMBERS_PER_CALL = 2_000_000


class Responses(NamedTuple):
    """The best recourse in each of several situations, which the leading axes list."""

    recourse: Floats
    next_states: Floats
    #: The stage's own cost, and that with the envelope of what follows.
    costs: Floats
    values: Floats
    #: A subgradient of the value in the state.
    slopes: Floats


def _blocks(future: Planes) -> Singles:
    count, states = future.slopes.shape
    planes = np.zeros((-(-count // BLOCK) * BLOCK, states + 1), dtype=np.float32)
    planes[:count, :states], planes[:count, states] = future.slopes, future.intercepts
    planes[count:, states] = _NEVER_HIGHEST
    return np.ascontiguousarray(planes.reshape(-1, BLOCK, states + 1).transpose(0, 2, 1))


class RecourseProgram(Program):
    """Plain arrays, which a worker can be sent. No solve depends on the ones before it.

    An LP's variables are the recourse and the future cost. Its rows are the constraints, and then
    the bounds that are finite or that the first basis needs.
    """

    def __init__(self, stage: FullStage, price_state: int, future: Planes, where: str) -> None:
        super().__init__(stage, price_state, future, where)
        size = self._size
        cost = np.append(self._cost[size:], 1.0)
        free = np.full((len(stage.probabilities), 1), np.inf)
        bounds = np.hstack([-stage.lower, free, stage.upper, free])
        has_lower, has_upper = np.split(np.isfinite(bounds).any(axis=0), 2)
        starts_high = np.where(cost == 0, has_upper & ~has_lower, cost < 0)
        first_bounds = np.arange(len(cost)) + np.where(starts_high, len(cost), 0)
        kept = np.union1d(np.flatnonzero(np.append(has_lower, has_upper)), first_bounds)
        self._bounds = bounds[:, kept]
        starts_far = np.isinf(bounds[:, first_bounds]).any(axis=0)
        unit = np.eye(len(cost))
        own_part = np.pad(stage.constraints[:, size:], ((0, 0), (0, 1)))
        rows = np.vstack([own_part, np.vstack([-unit, unit])[kept]])
        columns, column_rows = np.nonzero(rows.T)
        states, variables = np.nonzero(stage.transition[:, size:])
        self._family = Family(
            cost=cost,
            rows=rows,
            column_starts=np.searchsorted(columns, np.arange(len(cost) + 1)),
            column_rows=column_rows.copy(),
            column_values=rows[column_rows, columns],
            first_basis=len(own_part) + np.searchsorted(kept, first_bounds),
            first_prices=np.abs(cost) * np.where(starts_far, _RELEASED_FIRST, 1.0),
            transition_states=states.copy(),
            transition_variables=variables.copy(),
            transition_values=stage.transition[states, size + variables],
            intercepts=future.intercepts,
            slopes=np.ascontiguousarray(future.slopes),
            blocks=_blocks(future),
        )

    def _on_highs(self, limits: Floats, shift: Floats, scenario: int) -> StageProgram:
        """One LP that the compiled method gave up on. HiGHS solves it, or says what is wrong."""
        alone = replace(
            self._stage,
            limits=limits[None],
            shift=shift[None],
            lower=self._stage.lower[[scenario]],
            upper=self._stage.upper[[scenario]],
            probabilities=np.ones(1),
        )
        return StageProgram(alone, self._price_state, self._future, self._where)

    def _solve(self, states: Floats, limits: Floats, shifts: Floats) -> tuple[Responses, Floats]:
        """Each state's LPs, with the first scenarios' bounds, and the use of each hyperplane.

        `limits` and `shifts` broadcast to states × LPs × their own length.
        """
        stage, size, family = self._stage, self._size, self._family
        shape, constraints = (len(states), limits.shape[-2]), len(stage.constraints)
        sides = np.empty((*shape, len(family.rows)))
        sides[..., :constraints] = limits - (states @ stage.constraints[:, :size].T)[:, None]
        sides[..., constraints:] = self._bounds[: shape[1]]
        unlimited = np.isinf(sides)
        sides[unlimited] = np.copysign(_FAR, sides[unlimited])
        offsets = (states @ stage.transition[:, :size].T)[:, None] + shifts
        answers = Answers(
            solved=np.zeros(shape, dtype=bool),
            x=np.zeros((*shape, len(family.cost))),
            row_prices=np.zeros(sides.shape),
            future_slopes=np.zeros(offsets.shape),
            uses=np.zeros(len(family.intercepts)),
        )
        solve_groups(family, new_work(family), sides, offsets, answers)

        recourse, state_cost = answers.x[..., :-1], self._cost[:size]
        costs = recourse @ family.cost[:-1] + (states @ state_cost)[:, None] + stage.constant
        slopes = state_cost + answers.future_slopes @ stage.transition[:, :size]
        slopes += answers.row_prices[..., :constraints] @ stage.constraints[:, :size]
        next_states = offsets + recourse @ stage.transition[:, size:].T
        found = Responses(recourse, next_states, costs, costs + answers.x[..., -1], slopes)

        leans_on_far = (unlimited & (answers.row_prices > 0)).any(axis=-1)
        is_far = np.abs(answers.x).max(axis=-1) > _FAR / 2
        limits = np.broadcast_to(limits, (*shape, constraints))
        shifts = np.broadcast_to(shifts, offsets.shape)
        for row, member in np.argwhere(~answers.solved | leans_on_far | is_far):
            at = row, member
            alone = self._on_highs(limits[at], shifts[at], member)
            backup, variables = alone.solve_fully(states[row])
            found.recourse[at], found.next_states[at] = variables[0, size:], backup.next_states[0]
            found.costs[at], found.values[at] = backup.costs[0], backup.value
            found.slopes[at] = backup.slope
        return found, answers.uses

    def _batches(self, count: int, members: int) -> list[slice]:
        size = max(_NUMBERS_PER_CALL // (members * len(self._family.rows)), 1)
        return [slice(first, first + size) for first in range(0, count, size)]

    def respond(self, states: ArrayLike, limits: ArrayLike, shifts: ArrayLike) -> Responses:
        """The best recourse at each state, in a scenario that need not be one of the stage's.

        Args:
            states: One in each row.
            limits: Of the stage's constraints, for each state. The variables' own bounds are those
                of the stage's first scenario.
            shifts: Of the transition, for each state.

        Raises:
            InputError: If a shape does not fit the stage.
            SolverError: If an LP has no optimum.
        """
        states = check_array("states", states, ndim=2)
        if not len(states) or states.shape[1] != self._size:
            raise InputError(f"states must be rows of {self._size} numbers, got {states.shape}")
        constraints = len(self._stage.constraints)
        limits = spread("limits", limits, (len(states), constraints), infinite=True)
        shifts = spread("shifts", shifts, states.shape)
        parts = [
            self._solve(states[rows], limits[rows, None], shifts[rows, None])[0]
            for rows in self._batches(len(states), 1)
        ]
        return Responses(*(np.concatenate(field)[:, 0] for field in zip(*parts, strict=True)))

    def scenario_values(self, states: Floats) -> Floats:
        """The value at each state once each scenario is known: states × scenarios."""
        stage = self._stage
        batches = self._batches(len(states), len(stage.probabilities))
        parts = (self._solve(states[rows], stage.limits, stage.shift)[0] for rows in batches)
        return np.concatenate([part.values for part in parts])

    def tangents(self, points: Floats) -> Tangents:
        stage, chances = self._stage, self._stage.probabilities
        values, slopes = np.empty(len(points)), np.empty(points.shape)
        uses = np.zeros(len(self._future.intercepts))
        for rows in self._batches(len(points), len(chances)):
            found, used = self._solve(points[rows], stage.limits, stage.shift)
            values[rows], slopes[rows] = found.values @ chances, chances @ found.slopes
            uses += used / len(chances)
        return Tangents(values, slopes, uses)

    def solve(self, state: Floats) -> Backup:
        stage = self._stage
        found, _ = self._solve(state[None], stage.limits, stage.shift)
        return Backup(
            value=float(stage.probabilities @ found.values[0]),
            slope=stage.probabilities @ found.slopes[0],
            decisions=np.empty(0),
            costs=found.costs[0],
            next_states=found.next_states[0],
        )
