"""The semidefinite conditions that the moments of any feasible choice must meet.

Leaving a condition out, or part of a basis, can loosen a bound but never make it false.
"""

from collections.abc import Iterable, Sequence
from itertools import combinations

from scipy.cluster.hierarchy import DisjointSet

from .conic import Block
from .model import Stage
from .polynomial import Monomial, Polynomial, monomials, times

ONE = Polynomial.of(1.0)


def groups_of(stage: Stage, count: int) -> list[set[int]]:
    """Variables that one state's dynamics, or one term of a cost or constraint, ties together."""
    ties = [{state, *following.variables} for state, following in enumerate(stage.dynamics)]
    ties += [set(monomial) for each in (stage.cost, *stage.constraints) for monomial in each.terms]
    joined = DisjointSet(range(count))
    for tie in ties:
        for pair in combinations((variable for variable in tie if variable < count), 2):
            joined.merge(*pair)
    return joined.subsets()


def localised(constraint: Polynomial, variables: Iterable[int], order: int) -> Block:
    return constraint, monomials(variables, (order - constraint.degree) // 2)


def box_blocks(variables: set[int], order: int) -> list[Block]:
    """The moment matrix of some variables, and their limits."""
    limits = [1 - Polynomial.variable(variable) ** 2 for variable in sorted(variables)]
    return [localised(each, variables, order) for each in (ONE, *limits)]


def shared_basis(stage: Stage, variables: set[int], order: int) -> list[Monomial]:
    """The monomials whose products link groups: those of the dynamics and the constraints."""
    used = {m for each in (*stage.dynamics, *stage.constraints) for m in each.terms}
    shared = {m for m in used if len(m) <= order // 2 and variables.issuperset(m)}
    return sorted(shared.union(monomials(variables, 1)))


def stage_blocks(stage: Stage, groups: Sequence[set[int]], order: int) -> list[Block]:
    """Full blocks within each group, one small block across them, and products of constraints."""
    everything = set().union(*groups)
    blocks = [block for group in groups for block in box_blocks(group, order)]
    for constraint in stage.constraints:
        home = next((group for group in groups if constraint.variables <= group), set())
        blocks.append(localised(constraint, home, order))
    if len(groups) > 1:
        blocks.append((ONE, shared_basis(stage, everything, order)))
    sides = [1 + sign * Polynomial.variable(v) for v in sorted(everything) for sign in (1, -1)]
    pairs = combinations([*sides, *stage.constraints], 2)
    return blocks + [(a * b, [()]) for a, b in pairs if a.degree + b.degree <= order]


def stray_limits(blocks: Sequence[Block], used: Iterable[Polynomial]) -> list[Block]:
    """Limits of ±1 on the moments that are used, yet lie in no moment matrix."""
    bases = [basis for factor, basis in blocks if factor is ONE]
    held = {times(a, b) for basis in bases for a in basis for b in basis}
    strays = sorted({monomial for each in used for monomial in each.terms} - held)
    return [(Polynomial({(): 1.0, m: sign}), [()]) for m in strays for sign in (1.0, -1.0)]


def convexity_terms(
    basis: Sequence[Monomial], states: int, first: int
) -> tuple[list[Polynomial], list[Block]]:
    """Each monomial's curvature z'Hz, and blocks that are dual to its being nonnegative on the box.

    The states are copied to the variables from `first` on, and the directions z follow them.
    """
    copies, directions = range(first, first + states), range(first + states, first + 2 * states)

    def along(polynomial: Polynomial) -> Polynomial:
        pairs = zip(copies, directions, strict=True)
        return sum((polynomial.derivative(x) * Polynomial.variable(z) for x, z in pairs), 0 * ONE)

    curvatures = [along(along(Polynomial({tuple(first + x for x in m): 1.0}))) for m in basis]
    degree = len(basis[-1]) - 2
    blocks = box_blocks(set(copies), degree + degree % 2)
    return curvatures, [
        (factor, [times(m, (z,)) for m in part for z in directions])
        for factor, part in blocks
        if part
    ]
