"""A compiled dual simplex method for many small LPs that differ only in their right-hand sides:

    minimise  cost·x   such that   rows x <= limits   and   θ >= every hyperplane at the next state,

where θ is the last of x, and the next state is `transition` x plus an offset.

A basis is as many tight rows as there are variables, and its inverse is kept whole. A pivot changes
only the variables that move, so it is cheap where few rows couple them. A new right-hand side keeps
the basis dual feasible, so each LP of a group starts where the one before it ended.

The hyperplanes are too many to look at in every pivot. A short list is, and the rest are scanned
in single precision only when the list is satisfied. An answer counts only if it passes a check of
the optimality conditions that does not use the inverse.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from battenv.arrays import Flags, Floats, Integers
from battenv.jit import inlined, lean_kernel

Singles = NDArray[np.float32]

#: A scan takes the highest hyperplane of each block of this many into the short list.
BLOCK = 256
#: The LP's numbers should be of about size 1, since these tolerances are absolute.
_FEASIBLE, _DUAL_SLACK, _CHECKED = 1e-9, 1e-11, 1e-7
_RELATIVE_VIOLATION = 1e-7
_LEAST_PIVOT, _NEGLIGIBLE = 1e-7, 1e-13
_PIVOTS_PER_VARIABLE = 100
_NONE = -1


class Program(NamedTuple):
    """What all the LPs share. A row's number past the end of `rows` stands for a hyperplane."""

    cost: Floats
    rows: Floats
    #: `rows` again, as compressed columns.
    column_starts: Integers
    column_rows: Integers
    column_values: Floats
    #: For each variable, a bound's row on the side that its cost favours, and its multiplier.
    first_basis: Integers
    first_prices: Floats
    #: The entries of the transition that are not zero.
    transition_states: Integers
    transition_variables: Integers
    transition_values: Floats
    intercepts: Floats
    slopes: Floats
    #: The hyperplanes again: blocks × (slopes, then the intercept) × BLOCK.
    blocks: Singles


class Work(NamedTuple):
    """One LP in progress."""

    basis: Integers
    #: The basis's rows, its inverse (variables × places in the basis), and its multipliers.
    normals: Floats
    inverse: Floats
    prices: Floats
    x: Floats
    slacks: Floats
    next_state: Floats
    #: The entering row, and its expression in the basis's rows.
    normal: Floats
    weights: Floats
    #: The short list: its length, its hyperplanes' numbers, their slopes and intercept (by column),
    #: and room for their heights.
    listed_count: Integers
    listed: Integers
    listed_planes: Floats
    listed_heights: Floats
    block_heights: Singles


class Answers(NamedTuple):
    """By group and LP, but for `uses`."""

    solved: Flags
    x: Floats
    row_prices: Floats
    #: The tight hyperplanes' slopes, weighted by their multipliers.
    future_slopes: Floats
    #: The sum of each hyperplane's multipliers.
    uses: Floats


def new_work(program: Program) -> Work:
    """Room for one LP at a time."""
    (rows, variables), states = program.rows.shape, program.slopes.shape[1]
    room = 2 * len(program.blocks) + 64
    return Work(
        basis=np.zeros(variables, dtype=np.int64),
        normals=np.zeros((variables, variables)),
        inverse=np.zeros((variables, variables)),
        prices=np.zeros(variables),
        x=np.zeros(variables),
        slacks=np.zeros(rows),
        next_state=np.zeros(states),
        normal=np.zeros(variables),
        weights=np.zeros(variables),
        listed_count=np.zeros(1, dtype=np.int64),
        listed=np.zeros(room, dtype=np.int64),
        listed_planes=np.zeros((states + 1, room)),
        listed_heights=np.zeros(room),
        block_heights=np.zeros(BLOCK, dtype=np.float32),
    )


@inlined
def _height(program: Program, plane: int, state: Floats) -> float:
    height = program.intercepts[plane]
    for axis in range(len(state)):
        height += program.slopes[plane, axis] * state[axis]
    return height


@inlined
def _limit(program: Program, row: int, limits: Floats, offset: Floats) -> float:
    if row < len(limits):
        return limits[row]
    return -_height(program, row - len(limits), offset)


@inlined
def _start_cold(program: Program, work: Work) -> None:
    work.listed_count[0] = 0
    for variable in range(len(work.x)):
        row = program.first_basis[variable]
        for other in range(len(work.x)):
            work.inverse[variable, other] = work.normals[variable, other] = program.rows[row, other]
        work.basis[variable] = row
        work.prices[variable] = program.first_prices[variable]


@inlined
def _move(program: Program, work: Work, variable: int, step: float) -> None:
    work.x[variable] += step
    for entry in range(program.column_starts[variable], program.column_starts[variable + 1]):
        work.slacks[program.column_rows[entry]] -= step * program.column_values[entry]


@inlined
def _go_to_vertex(program: Program, work: Work, limits: Floats, offset: Floats) -> None:
    """Find x and the slacks anew, from the basis."""
    size, values = len(work.x), work.normal
    for row in range(len(limits)):
        work.slacks[row] = limits[row]
    for variable in range(size):
        work.x[variable] = values[variable] = 0.0
    for place in range(size):
        limit = _limit(program, work.basis[place], limits, offset)
        if limit != 0:
            for variable in range(size):
                values[variable] += work.inverse[variable, place] * limit
    for variable in range(size):
        _move(program, work, variable, values[variable])


@inlined
def _most_violated_row(work: Work) -> int:
    worst, least = _NONE, -_FEASIBLE
    for row in range(len(work.slacks)):
        if work.slacks[row] < least:
            worst, least = row, work.slacks[row]
    return worst


@inlined
def _find_next_state(program: Program, work: Work, offset: Floats) -> None:
    for axis in range(len(offset)):
        work.next_state[axis] = offset[axis]
    for entry in range(len(program.transition_values)):
        change = program.transition_values[entry] * work.x[program.transition_variables[entry]]
        work.next_state[program.transition_states[entry]] += change


@inlined
def _highest_listed(work: Work, floor: float) -> int:
    heights, states, count = work.listed_heights, len(work.next_state), work.listed_count[0]
    for slot in range(count):
        heights[slot] = work.listed_planes[states, slot]
    for axis in range(states):
        level = work.next_state[axis]
        for slot in range(count):
            heights[slot] += work.listed_planes[axis, slot] * level
    highest = _NONE
    for slot in range(count):
        if heights[slot] > floor:
            highest, floor = work.listed[slot], heights[slot]
    return highest


@inlined
def _scan(program: Program, work: Work, floor: float) -> bool:
    """List each block's highest hyperplane that is above `floor`, and say whether there was any."""
    heights, states = work.block_heights, len(work.next_state)
    if work.listed_count[0] + len(program.blocks) > len(work.listed):
        work.listed_count[0] = 0
    before = count = work.listed_count[0]
    for block in range(len(program.blocks)):
        for lane in range(BLOCK):
            heights[lane] = program.blocks[block, states, lane]
        for axis in range(states):
            level = np.float32(work.next_state[axis])
            if level != 0:
                for lane in range(BLOCK):
                    heights[lane] += program.blocks[block, axis, lane] * level
        plane, highest = _NONE, np.float32(floor)
        for lane in range(BLOCK):
            if heights[lane] > highest:
                plane, highest = block * BLOCK + lane, heights[lane]
        if plane != _NONE and _height(program, plane, work.next_state) > floor:
            work.listed[count] = plane
            work.listed_planes[states, count] = program.intercepts[plane]
            for axis in range(states):
                work.listed_planes[axis, count] = program.slopes[plane, axis]
            count += 1
    work.listed_count[0] = count
    return count > before


@inlined
def _load_normal(program: Program, work: Work, row: int) -> None:
    plane = row - len(program.rows)
    if plane < 0:
        for variable in range(len(work.x)):
            work.normal[variable] = program.rows[row, variable]
        return
    for variable in range(len(work.x)):
        work.normal[variable] = 0.0
    for entry in range(len(program.transition_values)):
        slope = program.slopes[plane, program.transition_states[entry]]
        work.normal[program.transition_variables[entry]] += slope * program.transition_values[entry]
    work.normal[len(work.x) - 1] = -1.0


@inlined
def _leaving_place(work: Work) -> int:
    """Harris's ratio test: the largest pivot among the multipliers that reach zero about first."""
    size, weights = len(work.x), work.weights
    for place in range(size):
        weights[place] = 0.0
    for variable in range(size):
        entry = work.normal[variable]
        if entry != 0:
            for place in range(size):
                weights[place] += entry * work.inverse[variable, place]
    reach = 1e300
    for place in range(size):
        if weights[place] > _LEAST_PIVOT:
            reach = min(reach, (work.prices[place] + _DUAL_SLACK) / weights[place])
    leaving, largest = _NONE, _LEAST_PIVOT
    for place in range(size):
        if weights[place] > largest and work.prices[place] <= reach * weights[place]:
            leaving, largest = place, weights[place]
    return leaving


@inlined
def _pivot(program: Program, work: Work, row: int, slack: float, leaving: int) -> None:
    size, weights = len(work.x), work.weights
    per_pivot = 1.0 / weights[leaving]
    price = work.prices[leaving] * per_pivot
    for place in range(size):
        work.prices[place] = max(work.prices[place] - price * weights[place], 0.0)
        work.normals[leaving, place] = work.normal[place]
    work.prices[leaving], work.basis[leaving] = price, row
    for variable in range(size):
        rate = 0.0
        if abs(work.inverse[variable, leaving]) > _NEGLIGIBLE:
            rate = work.inverse[variable, leaving] * per_pivot
            for place in range(size):
                work.inverse[variable, place] -= rate * weights[place]
            _move(program, work, variable, rate * slack)
        work.inverse[variable, leaving] = rate


@inlined
def _is_optimal(program: Program, work: Work, limits: Floats, offset: Floats) -> bool:
    """Whether the multipliers balance the cost, and the two objectives agree."""
    size, residual, gap = len(work.x), work.normal, 0.0
    for variable in range(size):
        residual[variable] = program.cost[variable]
        gap += program.cost[variable] * work.x[variable]
    for place in range(size):
        price = work.prices[place]
        gap += price * _limit(program, work.basis[place], limits, offset)
        for variable in range(size):
            residual[variable] += price * work.normals[place, variable]
    imbalance = 0.0
    for variable in range(size):
        imbalance += abs(residual[variable])
    return imbalance < _CHECKED and abs(gap) < _CHECKED * (1.0 + abs(work.x[size - 1]))


@inlined
def _record(program: Program, work: Work, answers: Answers, group: int, member: int) -> None:
    for place in range(len(work.x)):
        answers.x[group, member, place] = work.x[place]
        row, price = work.basis[place], work.prices[place]
        plane = row - len(program.rows)
        if plane < 0:
            answers.row_prices[group, member, row] = price
        else:
            answers.uses[plane] += price
            for axis in range(len(work.next_state)):
                answers.future_slopes[group, member, axis] += price * program.slopes[plane, axis]


@inlined
def _solve(program: Program, work: Work, limits: Floats, offset: Floats) -> bool:
    """Pivot from the basis at hand, and say whether that led to an optimum."""
    theta = len(work.x) - 1
    _go_to_vertex(program, work, limits, offset)
    for _ in range(_PIVOTS_PER_VARIABLE * len(work.x)):
        row = _most_violated_row(work)
        if row != _NONE:
            slack = work.slacks[row]
        else:
            _find_next_state(program, work, offset)
            floor = work.x[theta] + _RELATIVE_VIOLATION * (1.0 + abs(work.x[theta]))
            plane = _highest_listed(work, floor)
            if plane == _NONE:
                if _scan(program, work, floor):
                    continue
                return _is_optimal(program, work, limits, offset)
            row = len(limits) + plane
            slack = work.x[theta] - _height(program, plane, work.next_state)
        _load_normal(program, work, row)
        leaving = _leaving_place(work)
        if leaving == _NONE:
            break
        _pivot(program, work, row, slack, leaving)
    return False


@lean_kernel
def solve_groups(
    program: Program, work: Work, limits: Floats, offsets: Floats, answers: Answers
) -> None:
    """Solve the LP of each `limits[group, member]` and `offsets[group, member]`.

    Each group starts cold, so its answers do not depend on the others. `answers` must be zeroed.
    """
    for group in range(limits.shape[0]):
        solved = False
        for member in range(limits.shape[1]):
            # Rounding builds up in the inverse, so a failed warm start is tried again cold.
            for _ in range(2 if solved else 1):
                if not solved:
                    _start_cold(program, work)
                solved = _solve(program, work, limits[group, member], offsets[group, member])
                if solved:
                    break
            answers.solved[group, member] = solved
            if solved:
                _record(program, work, answers, group, member)
