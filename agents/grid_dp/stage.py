"""One stage's transitions, built in blocks so that working memory does not grow with the grid."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from battenv.arrays import Flags, Floats
from battenv.parameters import check_memory

from .kernels import Indices, spread
from .model import ControlProblem, Move, rounding
from .spaces import Axes, grid_points, node_count

BLOCK_MOVES = 2**16
BLOCK_ENTRIES = 2**22  # a move has up to 2**dimensions


class Block(NamedTuple):
    """The moves from some points, as sparse rows over the next stage's nodes."""

    costs: Floats
    rows: tuple[Indices, Indices, Floats]
    #: For each row, whether every outcome is a node; and the axes on which some outcome is not.
    landed: Flags
    missed_axes: list[int]


class Stage:
    """Stage `t`, with every action and outcome; `coarse` halves those that sample a continuum."""

    def __init__(self, problem: ControlProblem, t: int, coarse: bool = False) -> None:
        self.problem, self.t = problem, t
        self.actions, self.is_sampled = problem.actions(t, coarse)
        noise = problem.noise.coarser() if coarse and problem.noise else problem.noise
        self._outcomes = noise.values[..., None, None, :] if noise else None
        self._probabilities = noise.probabilities if noise else np.ones(1)
        moves = self.actions.shape[-1] * len(self._probabilities)
        dimensions = len(problem.start)
        self.block_points = max(1, min(BLOCK_MOVES, BLOCK_ENTRIES >> dimensions) // moves)
        check_memory(
            f"actions × noise outcomes = {moves:,} in {dimensions} dimensions",
            moves * (24.0 * 2**dimensions + 32 * dimensions),
        )

    def points(self, axes: Axes) -> Iterator[Floats]:
        count = node_count(axes)
        for start in range(0, count, self.block_points):
            yield grid_points(axes, start, min(start + self.block_points, count))

    def move(self, points: Floats) -> Move:
        return self.problem.move(self.t, points, self.actions[..., None, :, None], self._outcomes)

    def block(self, points: Floats, next_axes: Axes | None) -> Block:
        """The last stage has no `next_axes`: the final cost is evaluated, not interpolated."""
        move = self.move(points)
        costs = move.costs[:, :, 0]
        landed, missed = np.ones(costs.size, dtype=bool), np.zeros(len(points), dtype=bool)
        starts = np.zeros(costs.size + 1, dtype=np.uint32)
        if next_axes is None:
            costs = costs + (self.problem.final_costs(move) * self._probabilities).sum(axis=2)
            return Block(costs, (starts, starts[:0], np.empty(0)), landed, [])
        targets = np.empty((len(points), *costs.shape, len(self._probabilities)))
        for axis, target in enumerate(move.targets):
            targets[axis] = target
        sizes = np.array([len(axis) for axis in next_axes])
        room = targets[0].size * 2 ** int((sizes > 1).sum())
        columns, weights = np.empty(room, dtype=np.uint32), np.empty(room)
        axes = (
            np.concatenate(next_axes),
            np.append(0, sizes.cumsum()),
            sizes.prod() // sizes.cumprod(),
            np.array([rounding(axis) for axis in next_axes]),
        )
        flat = targets.reshape(len(points), costs.size, -1)
        rows = starts, columns, weights
        spread(flat, self._probabilities, costs.ravel(), axes, rows, landed, missed)
        used = starts, columns[: starts[-1]], weights[: starts[-1]]
        return Block(costs, used, landed, np.flatnonzero(missed).tolist())
