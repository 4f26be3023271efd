"""Backward induction, and what it proves."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from battenv.arrays import Flags
from battenv.certificate import Certificate
from battenv.errors import InputError, SolverError
from battenv.parameters import MAX_ARRAY_VALUES, check_integer

from ..common.refinement import refined
from .grids import stage_grids
from .kernels import mark_exact, minimise
from .model import ControlProblem, rounding
from .policy import GridPolicy, Rollout
from .spaces import Axes, node_count, same_axes, thinned
from .stage import Block, Stage

#: Transitions that would be the same at the next stage are kept, up to this size.
MAX_KEPT_BYTES = 2**30
CHECK_EPISODES = 200
#: An estimate is not trusted if more than this share of rollouts go beyond the grid.
MAX_STRAY_SHARE = 0.02


@dataclass(frozen=True, eq=False)
class GridSolution(GridPolicy):
    """The policy, its `value` from the initial state, and how far that can be trusted."""

    value: float
    certificate: Certificate


class _Pass(NamedTuple):
    policy: GridPolicy
    value: float
    is_exact: bool
    #: By stage and axis, whether any move arrives between nodes.
    interpolated: Flags


class _Transitions:
    """Each stage's blocks, reused from the stage after it where they are the same."""

    def __init__(self, problem: ControlProblem, grids: list[Axes], coarse: bool) -> None:
        self._problem, self._grids, self._coarse = problem, grids, coarse
        self._kept: list[Block] = []

    def _repeats(self, t: int) -> bool:
        """Whether stage t − 1 has the transitions of stage t."""
        if not self._problem.is_stationary or not 0 < t < self._problem.horizon - 1:
            return False
        before, now, after = self._grids[t - 1 : t + 2]
        return same_axes(before, now) and same_axes(now, after)

    def blocks(self, t: int) -> Iterable[Block]:
        if self._kept and self._repeats(t + 1):
            return self._kept
        self._kept = []
        return self._build(t)

    def _build(self, t: int) -> Iterator[Block]:
        stage = Stage(self._problem, t, self._coarse)
        next_axes = self._grids[t + 1] if t + 1 < len(self._grids) else None
        room = MAX_KEPT_BYTES if self._repeats(t) else 0
        for points in stage.points(self._grids[t]):
            block = stage.block(points, next_axes)
            starts, columns, weights = block.rows
            room -= sum(array.nbytes for array in (block.costs, block.landed, *block.rows))
            if room > 0:  # copies, so that the unused ends of the buffers are freed
                self._kept.append(block._replace(rows=(starts, columns.copy(), weights.copy())))
            else:
                self._kept = []
            yield block


def _back_up(
    blocks: Iterable[Block], count: int, later: np.ndarray, later_exact: Flags, missed: Flags
) -> tuple[np.ndarray, np.ndarray, Flags]:
    """Values, choices and exactness of `count` points; notes the axes that were `missed`."""
    values, choices = np.empty(count), np.empty(count, dtype=np.uint32)
    exact, all_later_exact, start = np.ones(count, dtype=bool), later_exact.all(), 0
    for block in blocks:
        part = slice(start, start + len(block.costs))
        start = part.stop
        minimise(block.costs, block.rows, later, values[part], choices[part])
        if block.missed_axes or not all_later_exact:
            missed[block.missed_axes] = True
            mark_exact(block.rows, block.landed, later_exact, exact[part])
    return values, choices, exact


def _backward_pass(problem: ControlProblem, grids: list[Axes], coarse: bool = False) -> _Pass:
    transitions = _Transitions(problem, grids, coarse)
    missed = np.zeros((problem.horizon + 1, len(problem.start)), dtype=bool)
    later, exact = np.empty(0), np.empty(0, dtype=bool)
    values: list[np.ndarray] = []
    choices: list[np.ndarray] = []
    for t in reversed(range(problem.horizon)):
        if t == 0:  # the initial state need not be a node
            first = Stage(problem, 0, coarse).block(problem.start, grids[1] if values else None)
            value, _, is_exact = _back_up([first], 1, later, exact, missed[1])
        blocks, shape = transitions.blocks(t), [len(axis) for axis in grids[t]]
        later, chosen, exact = _back_up(blocks, node_count(grids[t]), later, exact, missed[t + 1])
        values.append(later.reshape(shape))
        choices.append(chosen.reshape(shape))
    policy = GridPolicy(problem, grids, values[::-1], choices[::-1])
    return _Pass(policy, float(value[0]), bool(is_exact[0]), missed[:-1])


def _is_finite(problem: ControlProblem) -> bool:
    """Whether the actions and outcomes that were tried are all that there are."""
    stages = range(1 if problem.is_stationary else problem.horizon)
    sampled = any(problem.actions(t)[1] for t in stages)
    return not sampled and (problem.noise is None or problem.noise.is_finite)


def _doubts(fine: _Pass, rollout: Rollout) -> Iterator[str]:
    """Errors that comparing two grids over the same range cannot reveal."""
    grids, episodes = fine.policy.grids, len(rollout.costs)
    if any(len(grids[t][axis]) < 3 for t, axis in np.argwhere(fine.interpolated)):
        yield "an interpolated axis has too few nodes to be halved"
    if np.isinf(rollout.costs).any():
        yield "a rollout met a dead end or left a bounded range"
    path = np.dstack([rollout.states, rollout.memories])
    strays = np.zeros(episodes, dtype=bool)
    for t in range(1, len(grids)):
        for nodes, visited in zip(grids[t], path[:, t].T, strict=True):
            slack = rounding(nodes)
            strays |= (visited < nodes[0] - slack) | (visited > nodes[-1] + slack)
    if strays.mean() > MAX_STRAY_SHARE:
        yield f"{strays.mean():.0%} of rollouts go beyond the grid, where values are extrapolated"


def _estimate(problem: ControlProblem, fine: _Pass) -> Certificate:
    coarse_grids = [
        tuple(thinned(axis) if missed else axis for axis, missed in zip(axes, flags, strict=True))
        for axes, flags in zip(fine.policy.grids, fine.interpolated, strict=True)
    ]
    coarse = _backward_pass(problem, coarse_grids, coarse=True).value
    rollout = fine.policy.rollout(CHECK_EPISODES if problem.noise else 1)
    doubts = list(_doubts(fine, rollout))
    if coarse == np.inf:
        doubts.append("the coarser grid has no feasible policy")
    estimate = refined(fine.value, coarse)
    if problem.noise is None:  # the policy's true cost is known, and the optimum is no higher
        upper = float(rollout.costs[0])
        lower = min(fine.value, upper) - abs(fine.value - coarse)
        note = "upper: the policy's true cost; lower: less the change from a grid half as fine"
        estimate = replace(estimate, lower=lower, upper=upper, note=note)
    return replace(estimate, converged=not doubts, note="; ".join([estimate.note, *doubts]))


def solve(problem: ControlProblem, memory_levels: int = 65) -> GridSolution:
    """Solve by backward induction on the augmented state.

    Args:
        problem: The dynamics, the objective and the grids.
        memory_levels: A memory without a grid gets a node for each value that it can take at a
            stage, or so many evenly spaced nodes if there are more values than that.

    Returns:
        The policy, its `value` at the initial state, and a `certificate`. That is `exact` if every
        move lands on a node and every action was tried, and otherwise `estimated`.

    Raises:
        InputError: If an argument is out of range, or the grids need too much memory.
        SolverError: If no policy from the initial state is feasible.
    """
    if not isinstance(problem, ControlProblem):
        raise InputError("problem must be a ControlProblem")
    levels = check_integer("memory_levels", memory_levels, at_least=3, at_most=MAX_ARRAY_VALUES)
    fine = _backward_pass(problem, stage_grids(problem, levels))
    is_exact = fine.is_exact and _is_finite(problem)
    if fine.value == np.inf:
        hint = "" if is_exact else " on this grid; try finer or wider grids, or bounded=False"
        raise SolverError(f"no policy from initial_state is feasible{hint}")
    if is_exact:
        note = "every move from the initial state lands on a node, and every action was tried"
        certificate = Certificate(fine.value, fine.value, "exact", note=note)
    else:
        certificate = _estimate(problem, fine)
    return GridSolution(**vars(fine.policy), value=fine.value, certificate=certificate)
