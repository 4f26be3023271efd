"""Exact dynamic programming over one number, with piecewise linear costs that need not be convex.

It is plain NumPy, so that the few prices which call for it wait for no compiler.
"""

from typing import NamedTuple

import numpy as np

from battenv.arrays import Floats

#: Nodes are one if they are closer than this share of a step's range of moves.
_RESOLUTION = 1e-10
#: Slopes are the same if they differ by less than this share of the steepest.
_SAME_SLOPE = 1e-11


class Piecewise(NamedTuple):
    """A continuous function from its first node to its last, linear between nodes."""

    nodes: Floats
    values: Floats
    slopes: Floats


def _distinct(points: Floats, resolution: float) -> Floats:
    ordered = np.sort(points, axis=None)
    return ordered[np.append(True, ordered[1:] - ordered[:-1] > resolution)]


def through(nodes: Floats, values: Floats) -> Piecewise:
    """The function through these points, which must not fall and may repeat."""
    kept = np.append(True, nodes[1:] - nodes[:-1] > _RESOLUTION * (nodes[-1] - nodes[0]))
    nodes, values = nodes[kept], values[kept]
    return Piecewise(nodes, values, (values[1:] - values[:-1]) / (nodes[1:] - nodes[:-1]))


def _candidate_lines(step: Piecewise, later: Piecewise, points: Floats) -> tuple[Floats, Floats]:
    """Heights and slopes, as candidates × points, of the moves among which the best one is.

    The best move is a node of `step`, or lies in one of its pieces and ends on a node of `later`.
    """
    count = len(later.nodes)
    reached = points + step.nodes[:, None]
    passed = np.searchsorted(later.nodes, reached)
    piece = np.minimum(np.maximum(passed - 1, 0), count - 2)
    node_slopes = later.slopes[piece]
    after = later.values[piece] + node_slopes * (reached - later.nodes[piece])
    node_heights = np.where(passed == piece + 1, step.values[:, None] + after, np.inf)

    # A piece reaches the nodes from passed[piece] up to passed[piece + 1]: take their minimum.
    slopes = step.slopes[:, None]
    tilted = np.append(later.values + slopes * later.nodes, np.inf)
    spans = np.empty((len(slopes), len(points), 2), dtype=np.int64)
    row_starts = count * np.arange(len(slopes))[:, None]
    spans[..., 0], spans[..., 1] = row_starts + passed[:-1], row_starts + passed[1:]
    least = np.minimum.reduceat(tilted, spans.ravel())[::2].reshape(len(slopes), -1)
    least[passed[:-1] == passed[1:]] = np.inf
    piece_heights = least + step.values[:-1, None] - slopes * reached[:-1]
    piece_slopes = np.repeat(-slopes, len(points), axis=1)
    return (
        np.concatenate([node_heights, piece_heights]),
        np.concatenate([node_slopes, piece_slopes]),
    )


def _crossings(middles: Floats, half_widths: Floats, heights: Floats, slopes: Floats) -> Floats:
    """Where lines cross, in the intervals whose lowest line is not the same at both ends."""
    rises = slopes * half_widths
    changes = (heights - rises).argmin(axis=0) != (heights + rises).argmin(axis=0)
    heights, slopes = heights[:, changes], slopes[:, changes]
    with np.errstate(divide="ignore", invalid="ignore"):
        offsets = (heights[:, None] - heights) / (slopes - slopes[:, None])
    return (middles[changes] + offsets)[np.abs(offsets) < half_widths[changes]]


def least_sum(step: Piecewise, later: Piecewise, low: float, high: float) -> Piecewise | None:
    """x ↦ min over moves of step(move) + later(x + move), for the x in [low, high] that have one.

    None if no interval of x has a move.
    """
    resolution = _RESOLUTION * (step.nodes[-1] - step.nodes[0])
    low = max(low, later.nodes[0] - step.nodes[-1])
    high = min(high, later.nodes[-1] - step.nodes[0])
    if high - low <= 2 * resolution or not resolution:
        return None
    # Between two of these edges, each candidate's cost is linear.
    edges = np.minimum(np.maximum(later.nodes[:, None] - step.nodes, low), high)
    edges = _distinct(edges, resolution)
    middles = (edges[:-1] + edges[1:]) / 2
    heights, slopes = _candidate_lines(step, later, middles)

    crossings = _crossings(middles, middles - edges[:-1], heights, slopes)
    nodes = _distinct(np.append(edges, crossings), resolution)
    centres = (nodes[:-1] + nodes[1:]) / 2
    within = np.searchsorted(edges[1:-1], centres)
    lowest = (heights[:, within] + slopes[:, within] * (centres - middles[within])).argmin(axis=0)
    heights, slopes = heights[lowest, within], slopes[lowest, within]
    values = heights + slopes * (nodes[:-1] - middles[within])
    last_value = values[-1] + slopes[-1] * (nodes[-1] - nodes[-2])
    bends = np.append(True, np.abs(slopes[1:] - slopes[:-1]) > _SAME_SLOPE * np.abs(slopes).max())
    return Piecewise(
        np.append(nodes[:-1][bends], nodes[-1]), np.append(values[bends], last_value), slopes[bends]
    )


def best_move(step: Piecewise, later: Piecewise, start: float) -> tuple[float, float]:
    """The move that minimises step(move) + later(start + move), and that sum, or infinity."""
    low = max(step.nodes[0], later.nodes[0] - start)
    high = min(step.nodes[-1], later.nodes[-1] - start)
    moves = np.minimum(np.maximum(np.append(step.nodes, later.nodes - start), low), high)
    totals = np.interp(moves, step.nodes, step.values)
    totals += np.interp(start + moves, later.nodes, later.values)
    is_possible = low <= high + _RESOLUTION * (step.nodes[-1] - step.nodes[0])
    return float(moves[totals.argmin()]), float(totals.min()) if is_possible else np.inf
