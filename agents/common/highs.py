"""Linear programs on HiGHS, whose tolerances are absolute and whose faults are statuses."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import highspy
import numpy as np
from scipy import sparse

from battenv.arrays import Floats
from battenv.errors import SolverError

Matrix: TypeAlias = Floats | sparse.sparray
#: A few tiny costs must not make the others so large that rounding exceeds HiGHS's tolerance.
_LARGEST_SCALED_COST = 2.0**16
#: With every entry within this factor of 1, HiGHS's scaling of a matrix only takes time.
_WELL_SCALED = 128.0


def build_highs(
    cost: Floats, lower: Floats, upper: Floats, matrix: Matrix, row_lower: Floats, row_upper: Floats
) -> highspy.Highs:
    """A silent solver for min cost·x with lower <= x <= upper, row_lower <= A x <= row_upper."""
    columns = sparse.csc_array(matrix)
    program = highspy.HighsLp()
    program.num_row_, program.num_col_ = columns.shape
    program.col_cost_, program.col_lower_, program.col_upper_ = cost, lower, upper
    program.row_lower_, program.row_upper_ = row_lower, row_upper
    program.a_matrix_.start_ = columns.indptr
    program.a_matrix_.index_ = columns.indices
    program.a_matrix_.value_ = columns.data
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    if highs.passModel(program) == highspy.HighsStatus.kError:
        raise SolverError("HiGHS refused the linear program")
    return highs


def require_optimum(highs: highspy.Highs, what: str) -> None:
    """Raise unless the last run found an optimum."""
    status = highs.getModelStatus()
    if status != highspy.HighsModelStatus.kOptimal:
        raise SolverError(f"{what} has no proved optimum: {highs.modelStatusToString(status)}")


def run_to_optimum(highs: highspy.Highs, what: str) -> None:
    """Solve from the last basis, and from scratch if that fails. Raises as `require_optimum`."""
    highs.run()
    if highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
        highs.clearSolver()
        highs.run()
        require_optimum(highs, what)


def tune_for_resolving(highs: highspy.Highs) -> None:
    """Skip the preparation that takes longer than a few pivots of a small, well-scaled LP."""
    highs.setOptionValue("presolve", "off")
    highs.setOptionValue("simplex_scale_strategy", 0)
    highs.setOptionValue("simplex_dual_edge_weight_strategy", 1)


def power_of_two(size: float) -> float:
    """The power of two nearest to `size`, or 1 for 0. Dividing by it adds no rounding error."""
    return 2.0 ** round(math.log2(size)) if size > 0 else 1.0


def cost_unit(cost: Floats) -> float:
    """The unit of money in which these costs are of about size 1."""
    sizes = np.abs(cost[cost != 0])
    if not sizes.size:
        return 1.0
    geometric_mean = math.exp(np.log(sizes).sum() / sizes.size)
    return power_of_two(max(geometric_mean, sizes.max() / _LARGEST_SCALED_COST))


@dataclass
class _Bounds:
    """The bounds that HiGHS has. Sending it the same ones again would slow a quick solve."""

    lower: Floats
    upper: Floats

    def change(
        self, lower: Floats, upper: Floats, unit: float, send: Callable[..., object]
    ) -> None:
        changed = ((lower != self.lower) | (upper != self.upper)).nonzero()[0].astype(np.int32)
        if changed.size:
            send(changed.size, changed, lower[changed] / unit, upper[changed] / unit)
            self.lower, self.upper = lower.copy(), upper.copy()


class LinearProgram:
    """min cost·x with bounds on x and on A x, solved again quickly when costs or bounds change.

    Numbers go in and come out in the caller's units. HiGHS sees them scaled to about 1, so the
    answer does not depend on those units. At first x ≥ 0, A x = 0 and nothing has a cost.

    Args:
        name: What error messages call the program.
        matrix: A.
        size: The typical size of x and of A x.
    """

    def __init__(self, name: str, matrix: Matrix, size: float = 1.0) -> None:
        self._name, by_column = name, sparse.csc_array(matrix)
        rows, columns = matrix.shape
        self._columns = np.arange(columns, dtype=np.int32)
        self._unit, self._cost_unit = power_of_two(size), 1.0
        zeros, row_zeros, unlimited = np.zeros(columns), np.zeros(rows), np.full(columns, np.inf)
        self.highs = build_highs(zeros, zeros, unlimited, by_column, row_zeros, row_zeros)
        self._column_bounds = _Bounds(zeros, unlimited)
        self._row_bounds = _Bounds(row_zeros, row_zeros)
        entries = np.abs(by_column.data[by_column.data != 0])
        if ((entries < _WELL_SCALED) & (entries > 1 / _WELL_SCALED)).all():
            self.highs.setOptionValue("simplex_scale_strategy", 0)

    def set_costs(self, cost: Floats) -> None:
        """Replace the cost of every column."""
        self._cost_unit = cost_unit(cost)
        self.highs.changeColsCost(len(self._columns), self._columns, cost / self._cost_unit)

    def set_bounds(self, lower: Floats, upper: Floats) -> None:
        """Replace the bounds of every column."""
        self._column_bounds.change(lower, upper, self._unit, self.highs.changeColsBounds)

    def set_row_bounds(self, lower: Floats, upper: Floats) -> None:
        """Replace the bounds of every row."""
        self._row_bounds.change(lower, upper, self._unit, self.highs.changeRowsBounds)

    def solve(self) -> float:
        """The least cost. Raises `SolverError` if a cold start finds no optimum either."""
        run_to_optimum(self.highs, self._name)
        return self.highs.getObjectiveValue() * self._unit * self._cost_unit

    def values(self, columns: slice = slice(None)) -> Floats:
        """The last solve's x in these columns, by default in all."""
        found = self.highs.getSolution().col_value[columns]
        return np.fromiter(found, np.float64, len(found)) * self._unit

    def row_prices(self) -> Floats:
        """How fast the last solve's cost rises with each row's binding bound."""
        return np.array(self.highs.getSolution().row_dual) * self._cost_unit
