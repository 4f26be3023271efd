"""Semidefinite programs over moments, on Clarabel, with a check of the dual that comes back.

Every row is a polynomial, read as a linear function of the moments.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from itertools import groupby

import clarabel
import numpy as np
from scipy import sparse

from battenv.arrays import Floats, Integers
from battenv.errors import SolverError

from .polynomial import Monomial, Polynomial, times

#: A polynomial, and the monomials whose pairs it multiplies to give a semidefinite matrix.
Block = tuple[Polynomial, Sequence[Monomial]]
#: Up to this size of block, Clarabel's simplest linear solver is used.
_LARGEST_FOR_QDLDL = 20
_ACCURATE = (clarabel.SolverStatus.Solved, clarabel.SolverStatus.AlmostSolved)
_INFEASIBLE = (clarabel.SolverStatus.PrimalInfeasible, clarabel.SolverStatus.AlmostPrimalInfeasible)


@cache
def _triangle(size: int) -> tuple[Integers, Integers, Floats]:
    """Clarabel's packing of a symmetric matrix: rows, columns and weights."""
    rows, columns = np.tril_indices(size)
    return rows, columns, np.where(rows == columns, 1.0, np.sqrt(2.0))


def block_rows(block: Block) -> list[Polynomial]:
    """The packed entries of a moment or localising matrix."""
    factor, basis = block
    return [
        Polynomial({times(m, basis[i], basis[j]): weight * v for m, v in factor.terms.items()})
        for i, j, weight in zip(*(part.tolist() for part in _triangle(len(basis))), strict=True)
    ]


def as_matrix(rows: Sequence[Polynomial], columns: dict[Monomial, int]) -> sparse.csr_array:
    """Rows × moments. A monomial not yet in `columns` joins it."""
    indices = [columns.setdefault(m, len(columns)) for row in rows for m in row.terms]
    values = [value for row in rows for value in row.terms.values()]
    starts = np.cumsum([0, *(len(row.terms) for row in rows)])
    return sparse.csr_array((values, indices, starts), shape=(len(rows), len(columns)), dtype=float)


@dataclass(frozen=True)
class Answer:
    """For every y whose blocks are semidefinite,

    cost·y >= prices·(equalities y) + residual·y,

    however inexact the solve was.
    """

    moments: Floats
    prices: Floats
    residual: Floats
    #: Whether `moments` can be trusted too.
    accurate: bool


def _onto_cones(dual: Floats, sizes: Integers) -> Floats:
    """The nearest point of the cones, which are their own duals."""
    projected, starts = np.empty_like(dual), np.cumsum([0, *(sizes * (sizes + 1) // 2)])[:-1]
    for size in np.unique(sizes).tolist():
        rows, columns, weights = _triangle(size)
        places = starts[sizes == size, None] + np.arange(len(rows))
        matrices = np.zeros((len(places), size, size))
        matrices[:, rows, columns] = dual[places] / weights
        values, vectors = np.linalg.eigh(matrices)
        clipped = (vectors * np.maximum(values, 0.0)[:, None]) @ vectors.transpose(0, 2, 1)
        projected[places] = clipped[:, rows, columns] * weights
    return projected


def _cones(equalities: int, sizes: Integers) -> list[object]:
    """Clarabel's cones. A run of 1 × 1 blocks is one nonnegative cone."""
    cones = [clarabel.ZeroConeT(equalities)]
    for size, run in groupby(sizes.tolist()):
        if size == 1:
            cones.append(clarabel.NonnegativeConeT(len(list(run))))
        elif size > 1:
            cones.extend(clarabel.PSDTriangleConeT(size) for _ in run)
    return cones


def _settings(tolerance: float, largest_block: int, careful: bool) -> clarabel.DefaultSettings:
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.max_threads = False, 1
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = tolerance
    settings.chordal_decomposition_enable = False
    settings.direct_solve_method = "qdldl" if largest_block <= _LARGEST_FOR_QDLDL else "auto"
    settings.iterative_refinement_enable = careful
    return settings


def minimise(
    cost: Floats,
    equalities: sparse.sparray,
    targets: Floats,
    blocks: sparse.sparray,
    sizes: Integers,
    tolerance: float,
) -> Answer:
    """Minimise cost·y with equalities y = targets, and blocks y semidefinite in these sizes."""
    matrix = sparse.vstack([equalities, -blocks], format="csc")
    limits = np.concatenate([targets, np.zeros(blocks.shape[0])])
    no_quadratic = sparse.csc_array((cost.size, cost.size))
    cones = _cones(len(targets), sizes)
    for careful in (False, True):  # refining each linear solve is slower, and seldom needed
        settings = _settings(tolerance, sizes.max(), careful)
        found = clarabel.DefaultSolver(no_quadratic, cost, matrix, limits, cones, settings).solve()
        if found.status == clarabel.SolverStatus.Solved:
            break
    dual = np.array(found.z)
    if found.status in _INFEASIBLE:
        raise SolverError("some states have no action that meets the constraints")
    if not np.isfinite(dual).all():
        raise SolverError(f"Clarabel stopped with {found.status}")
    dual[len(targets) :] = _onto_cones(dual[len(targets) :], sizes)
    residual = cost + matrix.T @ dual
    return Answer(np.array(found.x), -dual[: len(targets)], residual, found.status in _ACCURATE)
