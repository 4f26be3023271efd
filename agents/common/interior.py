"""Long linear programs with a few dense rows, by Clarabel's interior-point method.

A row that sums a month of steps makes each simplex pivot touch them all, so the simplex method's
time grows with the square of the length. A sparse factorisation takes such rows last, and its time
grows only in step with the length.
"""

from typing import NamedTuple

import clarabel
import numpy as np
from scipy import sparse

from battenv.arrays import Floats

from .highs import LinearProgram, Matrix

#: The gap that Clarabel aims at, as a share of the value.
_AIMED_GAP = 1e-10
#: An answer is taken if its cost is within this share of its bound.
_ACCEPTED_GAP = 1e-8
#: How far a row may be past its bound, as a share of its sum or of 1.
_ACCEPTED_VIOLATION = 1e-6
#: A price or reduced cost of the wrong sign is rounding, up to this share of the largest cost.
_PRICE_ROUNDING = 1e-8


class _Answer(NamedTuple):
    """In the caller's units."""

    bound: float
    values: Floats
    row_prices: Floats


def _settings(is_careful: bool) -> clarabel.DefaultSettings:
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.direct_solve_method = "qdldl"
    settings.iterative_refinement_enable = is_careful
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = _AIMED_GAP
    return settings


def _interior_point(
    cost: Floats, matrix: sparse.csr_array, lower: Floats, upper: Floats, is_careful: bool
) -> tuple[Floats, Floats]:
    """The x that minimises cost·x with lower ≤ matrix x ≤ upper, and the price of each row."""
    is_equal = lower == upper
    equal = np.flatnonzero(is_equal)
    floored = np.flatnonzero(np.isfinite(lower) & ~is_equal)
    capped = np.flatnonzero(np.isfinite(upper) & ~is_equal)
    rows = np.concatenate([equal, floored, capped])
    signs = np.repeat([1.0, -1.0, 1.0], [len(equal), len(floored), len(capped)])
    found = clarabel.DefaultSolver(
        sparse.csc_matrix((len(cost), len(cost))),
        cost,
        sparse.csc_matrix(matrix[rows].multiply(signs[:, None])),
        signs * np.concatenate([lower[equal], lower[floored], upper[capped]]),
        [clarabel.ZeroConeT(len(equal)), clarabel.NonnegativeConeT(len(rows) - len(equal))],
        _settings(is_careful),
    ).solve()
    prices = np.zeros(len(lower))
    np.add.at(prices, rows, -signs * np.array(found.z))
    return np.array(found.x), prices


def _least_sum(
    prices: Floats, lower: Floats, upper: Floats, found: Floats, rounding: float
) -> float:
    """The least prices·v for lower ≤ v ≤ upper. If only rounding unbounds a v, it is as found."""
    cheapest = np.where(prices > 0, lower, upper)
    is_rounding = np.isinf(cheapest) & (np.abs(prices) <= rounding)
    return float(prices @ np.where(is_rounding, found, cheapest))


class InteriorProgram(LinearProgram):
    """A `LinearProgram` that is solved afresh each time, and by HiGHS only if Clarabel falls short.

    Its value is the Lagrangian bound at Clarabel's row prices, which holds whatever they are. Of
    equally cheap answers it gives one in the middle, and not a vertex.
    """

    def __init__(self, name: str, matrix: Matrix, size: float = 1.0) -> None:
        super().__init__(name, matrix, size)
        self._matrix = sparse.csr_array(matrix)
        self._cost: Floats = np.zeros(matrix.shape[1])
        #: None if HiGHS has the answer.
        self._answer: _Answer | None = None

    def set_costs(self, cost: Floats) -> None:
        super().set_costs(cost)
        self._cost = cost / self._cost_unit

    def _checked_answer(self, is_careful: bool) -> _Answer | None:
        """Clarabel's answer, if it keeps to the rows and costs what its bound says."""
        matrix, cost, unit = self._matrix, self._cost, self._unit
        row_lower, row_upper = self._row_bounds.lower / unit, self._row_bounds.upper / unit
        lower, upper = self._column_bounds.lower / unit, self._column_bounds.upper / unit
        values, prices = _interior_point(
            cost,
            sparse.vstack([matrix, sparse.eye_array(len(cost))], format="csr"),
            np.append(row_lower, lower),
            np.append(row_upper, upper),
            is_careful,
        )
        values, prices = values.clip(lower, upper), prices[: len(row_lower)]
        sums, value = matrix @ values, float(cost @ values)
        violation = np.abs(sums - sums.clip(row_lower, row_upper))
        is_feasible = (violation <= _ACCEPTED_VIOLATION * np.maximum(np.abs(sums), 1.0)).all()

        rounding = _PRICE_ROUNDING * np.abs(cost).max(initial=1.0)
        bound = _least_sum(prices, row_lower, row_upper, sums, rounding)
        bound += _least_sum(cost - prices @ matrix, lower, upper, values, rounding)
        if is_feasible and abs(value - bound) <= _ACCEPTED_GAP * max(abs(value), 1.0):
            return _Answer(bound * unit * self._cost_unit, values * unit, prices * self._cost_unit)
        return None

    def solve(self) -> float:
        quick = self._checked_answer(is_careful=False)
        self._answer = quick or self._checked_answer(is_careful=True)
        return super().solve() if self._answer is None else self._answer.bound

    def values(self, columns: slice = slice(None)) -> Floats:
        return super().values(columns) if self._answer is None else self._answer.values[columns]

    def row_prices(self) -> Floats:
        return super().row_prices() if self._answer is None else self._answer.row_prices
