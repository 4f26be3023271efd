"""The grid of each stage: the user's state axes, and memory axes found by a forward pass."""

from itertools import chain

import numpy as np

from battenv.arrays import Floats
from battenv.parameters import check_memory

from .model import ControlProblem
from .spaces import Axes, node_count, same_axes
from .stage import Stage

BYTES_PER_NODE = 20  # a value and a choice, on this grid and at worst on the coarse one


class _Reach:
    """The values that a memory takes: each one while they are few, and then only their range."""

    def __init__(self, levels: int) -> None:
        self._levels, self._seen, self._listed = levels, np.empty(0), True

    def add(self, values: Floats) -> None:
        # A maximum stays at -inf until its first finite term; it borrows the lowest node.
        values = np.append(self._seen, values[values > -np.inf])
        if self._listed and values.size:
            values = np.unique(values)
            values = values[np.diff(values, prepend=-np.inf) > 1e-13 * np.abs(values).max()]
            self._listed = len(values) <= self._levels
        self._seen = values if self._listed else np.array([values.min(), values.max()])

    def nodes(self) -> Floats:
        if self._listed:
            return self._seen if self._seen.size else np.array([-np.inf])
        return np.linspace(self._seen[0], self._seen[1], self._levels)


def _next_memory_axes(problem: ControlProblem, t: int, axes: Axes, levels: int) -> Axes:
    memories = problem.objective.memory
    reaches = {index: _Reach(levels) for index, m in enumerate(memories) if m.grid is None}
    if reaches:
        stage = Stage(problem, t)
        for points in chain(stage.points(axes), [problem.start] if t == 0 else []):
            move = stage.move(points)
            allowed = move.costs < np.inf
            for index, reach in reaches.items():
                target = move.targets[problem.size + index]
                reach.add(np.broadcast_to(target, allowed.shape)[allowed])
    return tuple(reaches[i].nodes() if m.grid is None else m.grid for i, m in enumerate(memories))


def stage_grids(problem: ControlProblem, memory_levels: int) -> list[Axes]:
    """The axes of stages 0 to horizon − 1. One that is too large is refused before use."""
    grids = [(*problem.state_axes(0), *problem.start[problem.size :])]
    nodes_before = 0.0
    for t in range(problem.horizon):
        axes = grids[t]
        shape = " × ".join(f"{len(axis):,}" for axis in axes)
        names = "states × memory_levels (or grid)" if problem.objective.memory else "states"
        # Grids that change with t may shrink again, so only a steady one is projected forward.
        stages = problem.horizon - t if problem.has_fixed_states else 1
        check_memory(
            f"{names} = {shape} over a horizon of {problem.horizon:,}",
            BYTES_PER_NODE * (nodes_before + float(node_count(axes)) * stages),
        )
        nodes_before += node_count(axes)
        if problem.is_stationary and t and same_axes(axes, grids[t - 1]):
            return grids + [axes] * (problem.horizon - 1 - t)
        if t + 1 < problem.horizon:
            memory = _next_memory_axes(problem, t, axes, memory_levels)
            grids.append((*problem.state_axes(t + 1), *memory))
    return grids
