"""Points between the nodes of a grid, and keeping an interpolant below the function it stands for.

Interpolating a convex function overestimates it, which a lower bound cannot afford.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from battenv.arrays import Floats, Integers
from battenv.jit import kernel

from ..common.interpolation import corners


class Points(NamedTuple):
    """Each point as a convex combination of nodes. Both arrays are points × corners."""

    nodes: Integers
    weights: Floats

    def read_rows(self, table: Floats) -> Floats:
        """Row i of a table of points × nodes, interpolated at point i."""
        return (np.take_along_axis(table, self.nodes, axis=1) * self.weights).sum(axis=1)


def on_grid(axes: Sequence[Floats], points: Floats) -> Points:
    """Place points on a grid, for multilinear interpolation.

    Args:
        axes: The rising nodes of each dimension. The grid's nodes are numbered in C order.
        points: A row of coordinates for each. One beyond an end is moved to that end.

    Returns:
        The nodes around each point, and their weights.
    """
    return Points(*corners(axes, np.reshape(points, (len(points), len(axes)))))


@kernel
def _lowered(table: Floats, nodes: Integers, weights: Floats, limits: Floats) -> Floats:
    lowered = table.copy()
    for row in range(len(table)):
        for point in range(len(nodes)):
            excess = -limits[row, point]
            for corner in range(nodes.shape[1]):
                excess += weights[point, corner] * table[row, nodes[point, corner]]
            if excess > 0:
                for corner in range(nodes.shape[1]):
                    if weights[point, corner] > 0:
                        node = nodes[point, corner]
                        lowered[row, node] = min(lowered[row, node], table[row, node] - excess)
    return lowered


def below_at(table: Floats, points: Points, limits: Floats) -> Floats:
    """The table, lowered until its interpolant is at most `limits` at these points.

    If the nodes and the points are the vertices of pieces on each of which a function is concave
    and the interpolant linear, the result lies below that function everywhere.

    Args:
        table: The function at the nodes, as paths × nodes.
        points: The other vertices, the same for every path.
        limits: The function there, as paths × points.

    Returns:
        The lowered table, as paths × nodes.
    """
    return _lowered(table, points.nodes, points.weights, limits)
