"""Linear interpolation. Beyond its first or last node, a function keeps that node's value.

The `locate` functions give a point's cell, which is the index of the node below it, and its share
of the way to the next node. They need two nodes or more, and compile into their callers.
"""

from collections.abc import Sequence

import numpy as np

from battenv.arrays import Floats, Integers
from battenv.jit import inlined
from battenv.problem import clip


@inlined
def locate(nodes: Floats, point: float) -> tuple[int, float]:
    """Among any rising nodes, by bisection."""
    low, high = 0, len(nodes) - 1
    while high - low > 1:
        middle = (low + high) >> 1
        low, high = (middle, high) if nodes[middle] <= point else (low, middle)
    return low, clip((point - nodes[low]) / (nodes[high] - nodes[low]), 0.0, 1.0)


@inlined
def locate_from(nodes: Floats, first: int, point: float) -> tuple[int, float]:
    """By walking up from node `first`, which must not be above the point."""
    cell = min(first, len(nodes) - 2)
    while cell < len(nodes) - 2 and nodes[cell + 1] <= point:
        cell += 1
    return cell, min((point - nodes[cell]) / (nodes[cell + 1] - nodes[cell]), 1.0)


@inlined
def locate_even(count: int, position: float) -> tuple[int, float]:
    """Among the nodes 0, 1, ..., `count` − 1."""
    position = clip(position, 0.0, count - 1.0)
    cell = min(int(position), count - 2)
    return cell, position - cell


@inlined
def value_at(nodes: Floats, values: Floats, point: float) -> float:
    """The value at a point, from those at the nodes."""
    cell, share = locate(nodes, point)
    return values[cell] + share * (values[cell + 1] - values[cell])


def corners(axes: Sequence[Floats], points: Floats) -> tuple[Integers, Floats]:
    """For each row of `points`, the grid's nodes around it, in C order, and their weights."""
    nodes, weights = np.zeros((len(points), 1), dtype=np.int64), np.ones((len(points), 1))
    for axis, values in zip(axes, points.T, strict=True):
        if axis.size > 1:
            position = np.interp(values, axis, np.arange(axis.size))[:, None]
            below = np.minimum(position.astype(np.int64), axis.size - 2)
            share = position - below
            nodes = np.hstack([nodes * axis.size + below, nodes * axis.size + below + 1])
            weights = np.hstack([weights * (1 - share), weights * share])
    return nodes, weights
