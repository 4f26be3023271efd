"""The two halves of a stage's relaxation, as matrices that act on vectors of moments."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from battenv.arrays import Flags, Floats, Integers

from .blocks import box_blocks, convexity_terms, localised, stage_blocks, stray_limits
from .conic import Block, as_matrix, block_rows
from .model import PolynomialProblem, Stage
from .polynomial import Monomial, Polynomial
from .settings import Settings

#: The epigraph's half-height where the cuts are flat: as a share of them, and where they are 0.
_LEAST_RADIUS = 1e-6
_ZERO_RADIUS = 1e-12


def _matrices(*parts: Sequence[Polynomial]) -> tuple[dict[Monomial, int], list[sparse.csr_array]]:
    """A matrix for each list of rows, over the moments that any of them uses. Mass comes first."""
    columns: dict[Monomial, int] = {(): 0}
    matrices = [as_matrix(rows, columns) for rows in parts]
    for matrix in matrices:
        matrix.resize(matrix.shape[0], len(columns))
    return columns, matrices


def _packed(blocks: Sequence[Block]) -> tuple[list[Polynomial], Integers]:
    ordered = sorted(blocks, key=lambda block: len(block[1]))
    sizes = np.array([len(basis) for _, basis in ordered])
    return [row for block in ordered for row in block_rows(block)], sizes


@dataclass(frozen=True)
class Relaxation:
    """Conditions on the moments y of one measure: `blocks` y is semidefinite, in these `sizes`."""

    cost: Floats
    #: The moments of the state, in the cuts' basis.
    state: sparse.csr_array
    blocks: sparse.csr_array
    sizes: Integers
    #: The moments that are not zero at a true point. None of those exceeds 1 in size there.
    is_physical: Flags

    def shift(self, residual: Floats) -> float:
        """The most that a residual can be worth at a true point."""
        return float(np.abs(residual[self.is_physical]).sum())


@dataclass(frozen=True)
class Choice(Relaxation):
    """For a measure on a stage's states and actions."""

    #: The moments of the next state.
    following: sparse.csr_array


def relax_stage(
    problem: PolynomialProblem,
    stage: Stage,
    groups: Sequence[set[int]],
    basis: list[Monomial],
    settings: Settings,
) -> Choice:
    count, states = problem.variables, len(problem.states)
    blocks = stage_blocks(stage, groups, settings.order)
    expected = problem.expected_next(stage, basis)
    blocks += stray_limits(blocks, expected)
    state = [Polynomial({monomial: 1.0}) for monomial in basis]
    if settings.convex and settings.cut_degree > 1:
        curvatures, more = convexity_terms(basis, states, count)
        state = [a - b for a, b in zip(state, curvatures, strict=True)]
        blocks += more
    rows, sizes = _packed(blocks)
    columns, matrices = _matrices([stage.cost], state, rows, expected)
    cost, state_rows, block_matrix, following = matrices
    is_physical = np.array([max(monomial, default=0) < count for monomial in columns])
    return Choice(cost.toarray()[0], state_rows, block_matrix, sizes, is_physical, following)


def _is_square(monomial: Monomial) -> bool:
    return all(monomial.count(variable) % 2 == 0 for variable in monomial)


def _range_of_maximum(cuts: Floats, basis: list[Monomial]) -> tuple[float, float]:
    """Limits on the largest of the cuts, over the unit box."""
    lowest = np.array([1.0, *(0.0 if _is_square(monomial) else -1.0 for monomial in basis[1:])])
    low, high = np.minimum(cuts * lowest, cuts), np.maximum(cuts * lowest, cuts)
    return float(low.sum(axis=1).max()), float(high.sum(axis=1).max())


class Epigraph:
    """Measures on pairs of a state and a height that is above every cut: the paper's set Y."""

    def __init__(self, states: int, basis: list[Monomial], order: int) -> None:
        self._basis = basis
        variables, height = set(range(states + 1)), Polynomial.variable(states)
        state = [Polynomial({monomial: 1.0}) for monomial in basis]
        rows, self._sizes = _packed(box_blocks(variables, order))
        _, cut_basis = localised(state[-1], variables, order)
        self._cut_size = len(cut_basis)
        # A cut's matrix is a weighted sum of these.
        parts = [row for each in (height, *state) for row in block_rows((each, cut_basis))]
        _, (heights, self._state, self._blocks, self._parts) = _matrices(
            [height], state, rows, parts
        )
        self._height = heights.toarray()[0]

    def above(self, cuts: Floats) -> Relaxation:
        low, high = _range_of_maximum(cuts, self._basis)
        centre, radius = (
            (low + high) / 2,
            max((high - low) / 2, _LEAST_RADIUS * abs(high)) or _ZERO_RADIUS,
        )
        cost = radius * self._height
        cost[0] = centre
        weights = np.column_stack([np.full(len(cuts), radius), centre - cuts[:, 0], -cuts[:, 1:]])
        weights /= np.abs(weights).max(axis=1, keepdims=True)
        entries = sparse.eye_array(self._cut_size * (self._cut_size + 1) // 2)
        blocks = sparse.vstack([self._blocks, sparse.kron(weights, entries, "csr") @ self._parts])
        sizes = np.append(self._sizes, [self._cut_size] * len(cuts))
        return Relaxation(cost, self._state, blocks, sizes, np.ones(cost.size, dtype=bool))
