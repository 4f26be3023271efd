"""A compiled dual simplex method for many small LPs that differ only in their right-hand sides:

    minimise  cost·x   such that   rows x <= limits   and   θ >= every hyperplane at the next state,

where θ is the last of x, and the next state is `transition` x plus an offset.

A basis is as many tight rows as there are variables, and its inverse is kept whole. A pivot changes
only the variables that move, so it is cheap where few rows couple them. A new right-hand side keeps
the basis dual feasible, so each LP of a group starts where the one before it ended.

An answer counts only if it passes a check of the optimality conditions that does not use the
inverse.
"""

from battenv.arrays import Floats
from battenv.jit import inlined, lean_kernel

from .short_list import find_next_state, height_at, highest_listed, scan
from .tableau import NONE, Answers, Family, Work

#: The LP's numbers should be of about size 1, since these tolerances are absolute.
_FEASIBLE, _DUAL_SLACK, _CHECKED = 1e-9, 1e-11, 1e-7
_RELATIVE_VIOLATION = 1e-7
_LEAST_PIVOT, _NEGLIGIBLE = 1e-7, 1e-13
_PIVOTS_PER_VARIABLE = 100


@inlined
def _limit(family: Family, row: int, limits: Floats, offset: Floats) -> float:
    if row < len(limits):
        return limits[row]
    return -height_at(family, row - len(limits), offset)


@inlined
def _start_cold(family: Family, work: Work) -> None:
    work.listed_count[0] = 0
    for variable in range(len(work.x)):
        row = family.first_basis[variable]
        for other in range(len(work.x)):
            work.inverse[variable, other] = work.normals[variable, other] = family.rows[row, other]
        work.basis[variable] = row
        work.prices[variable] = family.first_prices[variable]


@inlined
def _move(family: Family, work: Work, variable: int, step: float) -> None:
    work.x[variable] += step
    for entry in range(family.column_starts[variable], family.column_starts[variable + 1]):
        work.slacks[family.column_rows[entry]] -= step * family.column_values[entry]


@inlined
def _go_to_vertex(family: Family, work: Work, limits: Floats, offset: Floats) -> None:
    """Find x and the slacks anew, from the basis."""
    size, values = len(work.x), work.normal
    for row in range(len(limits)):
        work.slacks[row] = limits[row]
    for variable in range(size):
        work.x[variable] = values[variable] = 0.0
    for place in range(size):
        limit = _limit(family, work.basis[place], limits, offset)
        if limit != 0:
            for variable in range(size):
                values[variable] += work.inverse[variable, place] * limit
    for variable in range(size):
        _move(family, work, variable, values[variable])


@inlined
def _most_violated_row(work: Work) -> int:
    worst, least = NONE, -_FEASIBLE
    for row in range(len(work.slacks)):
        if work.slacks[row] < least:
            worst, least = row, work.slacks[row]
    return worst


@inlined
def _load_normal(family: Family, work: Work, row: int) -> None:
    plane = row - len(family.rows)
    if plane < 0:
        for variable in range(len(work.x)):
            work.normal[variable] = family.rows[row, variable]
        return
    for variable in range(len(work.x)):
        work.normal[variable] = 0.0
    for entry in range(len(family.transition_values)):
        slope = family.slopes[plane, family.transition_states[entry]]
        work.normal[family.transition_variables[entry]] += slope * family.transition_values[entry]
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
    leaving, largest = NONE, _LEAST_PIVOT
    for place in range(size):
        if weights[place] > largest and work.prices[place] <= reach * weights[place]:
            leaving, largest = place, weights[place]
    return leaving


@inlined
def _pivot(family: Family, work: Work, row: int, slack: float, leaving: int) -> None:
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
            _move(family, work, variable, rate * slack)
        work.inverse[variable, leaving] = rate


@inlined
def _is_optimal(family: Family, work: Work, limits: Floats, offset: Floats) -> bool:
    """Whether the multipliers balance the cost, and the two objectives agree."""
    size, residual, gap = len(work.x), work.normal, 0.0
    for variable in range(size):
        residual[variable] = family.cost[variable]
        gap += family.cost[variable] * work.x[variable]
    for place in range(size):
        price = work.prices[place]
        gap += price * _limit(family, work.basis[place], limits, offset)
        for variable in range(size):
            residual[variable] += price * work.normals[place, variable]
    imbalance = 0.0
    for variable in range(size):
        imbalance += abs(residual[variable])
    return imbalance < _CHECKED and abs(gap) < _CHECKED * (1.0 + abs(work.x[size - 1]))


@inlined
def _record(family: Family, work: Work, answers: Answers, group: int, member: int) -> None:
    for place in range(len(work.x)):
        answers.x[group, member, place] = work.x[place]
        row, price = work.basis[place], work.prices[place]
        plane = row - len(family.rows)
        if plane < 0:
            answers.row_prices[group, member, row] = price
        else:
            answers.uses[plane] += price
            for axis in range(len(work.next_state)):
                answers.future_slopes[group, member, axis] += price * family.slopes[plane, axis]


@inlined
def _solve(family: Family, work: Work, limits: Floats, offset: Floats) -> bool:
    """Pivot from the basis at hand, and say whether that led to an optimum."""
    theta = len(work.x) - 1
    _go_to_vertex(family, work, limits, offset)
    for _ in range(_PIVOTS_PER_VARIABLE * len(work.x)):
        row = _most_violated_row(work)
        if row != NONE:
            slack = work.slacks[row]
        else:
            find_next_state(family, work, offset)
            floor = work.x[theta] + _RELATIVE_VIOLATION * (1.0 + abs(work.x[theta]))
            plane = highest_listed(work, floor)
            if plane == NONE:
                if scan(family, work, floor):
                    continue
                return _is_optimal(family, work, limits, offset)
            row = len(limits) + plane
            slack = work.x[theta] - height_at(family, plane, work.next_state)
        _load_normal(family, work, row)
        leaving = _leaving_place(work)
        if leaving == NONE:
            break
        _pivot(family, work, row, slack, leaving)
    return False


@lean_kernel
def solve_groups(
    family: Family, work: Work, limits: Floats, offsets: Floats, answers: Answers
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
                    _start_cold(family, work)
                solved = _solve(family, work, limits[group, member], offsets[group, member])
                if solved:
                    break
            answers.solved[group, member] = solved
            if solved:
                _record(family, work, answers, group, member)
