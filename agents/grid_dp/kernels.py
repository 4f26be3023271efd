"""Interpolation and minimisation. A row is a point and an action; its entries are next nodes."""

import numpy as np
from numpy.typing import NDArray

from battenv.arrays import Flags, Floats, Integers
from battenv.jit import inlined, lean_kernel

Indices = NDArray[np.uint32]  # unsigned, so that numba does not test for negative indices


@inlined
def _locate(nodes: Floats, first: int, last: int, slack: float, value: float) -> tuple[int, float]:
    """The cell of `value` among nodes `first` to `last`, and its share of the way across."""
    if first == last:
        return first, 0.0
    guess = (value - nodes[first]) / (nodes[last] - nodes[first]) * (last - first)
    low = first + int(min(max(guess, 0.0), last - first - 1))
    if not nodes[low] - slack <= value <= nodes[low + 1] + slack:  # uneven nodes: bisect
        low, high = first, last
        while high - low > 1:
            middle = (low + high) >> 1
            if nodes[middle] <= value:
                low = middle
            else:
                high = middle
    if abs(value - nodes[low + 1]) <= slack:
        return low + 1, 0.0
    if abs(value - nodes[low]) <= slack or value == -np.inf:
        return low, 0.0
    return low, (value - nodes[low]) / (nodes[low + 1] - nodes[low])


@lean_kernel
def spread(
    targets: Floats,
    probabilities: Floats,
    costs: Floats,
    axes: tuple[Floats, Integers, Integers, Floats],
    rows: tuple[Indices, Indices, Floats],
    landed: Flags,
    missed_axes: Flags,
) -> None:
    """Share each target (axis, row, outcome) among the corners of its cell, as sparse rows."""
    nodes, firsts, strides, slacks = axes
    starts, columns, weights = rows
    end = 0
    for row in range(len(costs)):
        starts[row], landed[row] = end, True
        if costs[row] == np.inf:
            continue
        for outcome in range(len(probabilities)):
            base, corners = 0, 1
            columns[end], weights[end] = 0, probabilities[outcome]
            for axis in range(len(strides)):
                value, first = targets[axis, row, outcome], firsts[axis]
                low, share = _locate(nodes, first, firsts[axis + 1] - 1, slacks[axis], value)
                base += (low - first) * strides[axis]
                if abs(value - nodes[low]) > slacks[axis]:
                    landed[row], missed_axes[axis] = False, True
                if share != 0.0:
                    for corner in range(end, end + corners):
                        columns[corner + corners] = columns[corner] + strides[axis]
                        weights[corner + corners] = weights[corner] * share
                        weights[corner] *= 1.0 - share
                    corners *= 2
            for corner in range(end, end + corners):
                columns[corner] += base
            end += corners
    starts[len(costs)] = end


@inlined
def _expectation(rows: tuple[Indices, Indices, Floats], row: np.uint64, later: Floats) -> float:
    """Summed in pairs and in two totals, so that additions need not wait for each other."""
    starts, columns, weights = rows
    one, two, three, four = np.uint64(1), np.uint64(2), np.uint64(3), np.uint64(4)
    at, end = np.uint64(starts[row]), np.uint64(starts[row + one])
    first = second = 0.0
    while at + four <= end:
        first += weights[at] * later[columns[at]] + weights[at + one] * later[columns[at + one]]
        second += (
            weights[at + two] * later[columns[at + two]]
            + weights[at + three] * later[columns[at + three]]
        )
        at += four
    while at < end:
        first += weights[at] * later[columns[at]]
        at += one
    return first + second


@lean_kernel
def minimise(
    costs: Floats,
    rows: tuple[Indices, Indices, Floats],
    later: Floats,
    values: Floats,
    choices: Indices,
) -> None:
    """For each point, the least cost plus expected `later` value, and the first action with it."""
    for point in range(costs.shape[0]):
        best, choice = np.inf, 0
        for action in range(costs.shape[1]):
            row = np.uint64(point * costs.shape[1] + action)
            total = costs[point, action] + _expectation(rows, row, later)
            # Extrapolating from a dead end gives NaN or -inf, and that is a dead end too.
            if -np.inf < total < best:
                best, choice = total, action
        values[point], choices[point] = best, choice


@lean_kernel
def mark_exact(
    rows: tuple[Indices, Indices, Floats], landed: Flags, later: Flags, exact: Flags
) -> None:
    """A point is exact if each of its feasible moves lands on a node that is."""
    starts, columns, _ = rows
    actions = len(landed) // len(exact)
    for point in range(len(exact)):
        holds = True
        for row in range(point * actions, (point + 1) * actions):
            holds &= landed[row]
        if holds:
            for entry in range(starts[point * actions], starts[(point + 1) * actions]):
                holds &= later[columns[entry]]
        exact[point] = holds
