"""Linear programs on HiGHS, which reports faults by status rather than by raising."""

from typing import Any

import highspy
from scipy import sparse

from battenv.arrays import Floats
from battenv.errors import SolverError


def build_highs(
    cost: Floats, lower: Floats, upper: Floats, matrix: Any, row_lower: Floats, row_upper: Floats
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


def tune_for_resolving(highs: highspy.Highs) -> None:
    """Skip the preparation that takes longer than a few pivots of a small, well-scaled LP."""
    highs.setOptionValue("presolve", "off")
    highs.setOptionValue("simplex_scale_strategy", 0)
    highs.setOptionValue("simplex_dual_edge_weight_strategy", 1)
