"""Sections of the state space, and the worst-point LP (3.9) that bounds the error on each."""

import numpy as np
from scipy import sparse
from scipy.spatial import ConvexHull

from battenv.arrays import Floats, Integers

from ..common.highs import build_highs, run_to_optimum, tune_for_resolving
from .envelope import Planes

_FLAT_VOLUME = 1e-13
_SECTIONS_PER_LP = 256
_RIDGE = 1e-6
_TINY = 1e-200
#: A hyperplane that gains less than this share of the tolerance is not worth another LP.
_LEAST_GAIN = 1e-6


def lower_hull(points: Floats, values: Floats) -> Integers:
    """The simplices of the lower convex hull of (points, values), as rows of point numbers.

    Splitting a simplex again and again makes slivers. These cover the same ground without them.
    """
    if len(points) == points.shape[1] + 1:
        return np.arange(len(points))[None]
    unit = (points - points.min(axis=0)) / np.ptp(points, axis=0)
    height = (values - values.min()) / (np.ptp(values) or 1.0)
    # A point above the rest gives the hull a volume where the function is linear.
    lifted = np.vstack([np.column_stack([unit, height]), np.append(unit.mean(axis=0), 2.0)])
    hull = ConvexHull(lifted, qhull_options="QJ")
    upward_part = hull.equations[:, -2]  # of each facet's outward normal; the last is its offset
    below = (upward_part < 0) & (hull.simplices < len(points)).all(axis=1)
    sections = np.sort(hull.simplices[below], axis=1).astype(np.int64)
    volumes = np.abs(np.linalg.det(unit[sections[:, 1:]] - unit[sections[:, :1]]))
    return sections[volumes > _FLAT_VOLUME]


def _shortfalls(planes: Planes, cuts: Integers, vertices: Floats, values: Floats) -> Floats:
    """How far each section's cuts lie below its vertices' values: sections × cuts × vertices."""
    heights = planes.slopes[cuts] @ vertices.transpose(0, 2, 1) + planes.intercepts[cuts][..., None]
    return values[:, None, :] - heights


def _quick_bounds(shortfalls: Floats) -> Floats:
    """An upper bound on each section's LP: any mixture of its cuts is a feasible dual."""
    size = shortfalls.shape[1]
    # The ridge keeps the solve regular; the mixture need not be the best one.
    gram = shortfalls @ shortfalls.transpose(0, 2, 1)
    ridge = (_RIDGE * np.trace(gram, axis1=1, axis2=2) + _TINY)[:, None, None] * np.eye(size)
    levelling = np.linalg.solve(gram + ridge, shortfalls.sum(axis=2, keepdims=True))[..., 0]
    mixture = np.maximum(levelling, _TINY)
    mixture /= mixture.sum(axis=1, keepdims=True)
    mixed = np.einsum("sc,scv->sv", mixture, shortfalls).max(axis=1)
    return np.minimum(mixed, shortfalls.max(axis=2).min(axis=1))


def _solve_together(shortfalls: Floats) -> tuple[Floats, Floats]:
    """For each section, max e with e <= each cut's shortfall at the weights α of its vertices."""
    sections, cuts, size = shortfalls.shape
    blocks = np.zeros((sections, cuts + 1, size + 1))
    # A block's columns are α and e. Its rows are the cuts, and then the sum of α.
    blocks[:, :cuts, :size] = shortfalls
    blocks[:, :cuts, size] = -1.0
    blocks[:, cuts, :size] = 1.0
    matrix = sparse.bsr_array((blocks, np.arange(sections), np.arange(sections + 1)))
    highs = build_highs(
        cost=np.tile(np.append(np.zeros(size), -1.0), sections),
        lower=np.tile(np.append(np.zeros(size), -np.inf), sections),
        upper=np.full(sections * (size + 1), np.inf),
        matrix=matrix,
        row_lower=np.tile(np.append(np.zeros(cuts), 1.0), sections),
        row_upper=np.tile(np.append(np.full(cuts, np.inf), 1.0), sections),
    )
    tune_for_resolving(highs)
    run_to_optimum(highs, "the worst-point LP")
    found = np.reshape(highs.getSolution().col_value, (sections, size + 1))
    return found[:, size], found[:, :size].clip(0.0)


def worst_points(
    sections: Integers, points: Floats, values: Floats, planes: Planes, tolerance: float
) -> tuple[Floats, Floats]:
    """A bound on each section's error and, where it exceeds the tolerance, the worst point.

    The point comes as weights of the section's vertices. Each LP starts with its vertices' own
    hyperplanes, and takes in others until it is within the tolerance or none is violated.
    """
    vertices, heights = points[sections], values[sections]
    errors = _quick_bounds(_shortfalls(planes, sections, vertices, heights))
    weights = np.full(sections.shape, 1.0 / sections.shape[1])
    doubtful = np.flatnonzero(errors > tolerance)
    for first in range(0, len(doubtful), _SECTIONS_PER_LP):
        rows = doubtful[first : first + _SECTIONS_PER_LP]
        centres = vertices[rows].mean(axis=1)
        cuts = np.column_stack([sections[rows], planes.heights(centres).argmax(axis=1)])
        while rows.size:
            shortfalls = _shortfalls(planes, cuts, vertices[rows], heights[rows])
            errors[rows], weights[rows] = _solve_together(shortfalls)
            worst = np.einsum("sv,svx->sx", weights[rows], vertices[rows])
            at_worst = planes.heights(worst)
            highest = at_worst.argmax(axis=1)
            gain = at_worst.max(axis=1) - np.take_along_axis(at_worst, cuts, axis=1).max(axis=1)
            again = (errors[rows] > tolerance) & (gain > _LEAST_GAIN * tolerance)
            rows, cuts = rows[again], np.column_stack([cuts, highest])[again]
    return errors, weights
