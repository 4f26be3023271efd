"""Convex functions beyond the linear, for costs, constraints and the terminal value."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from battenv.arrays import Floats
from battenv.errors import InputError
from battenv.parameters import check_array

#: An eigenvalue below this share of the largest in size is rounding error.
_FLAT = 1e-12


@dataclass(frozen=True, eq=False)
class Quadratic:
    """v·matrix·v + linear·v + constant, where `matrix` is positive semidefinite.

    In a stage, `linear` may have a row for each scenario, and `constant` a value for each.
    """

    matrix: ArrayLike
    linear: ArrayLike = 0.0
    constant: ArrayLike = 0.0


@dataclass(frozen=True, eq=False)
class PiecewiseLinear:
    """The largest of the pieces slopes[i]·v + intercepts[i].

    In a stage, `intercepts` may have a row for each scenario.
    """

    slopes: ArrayLike
    intercepts: ArrayLike = 0.0


Convex = Quadratic | PiecewiseLinear


def spread(name: str, value: ArrayLike, shape: tuple[int, ...], infinite: bool = False) -> Floats:
    """`value` repeated to fill a shape. It must be finite, unless `infinite` says otherwise."""
    try:
        values = np.array(np.broadcast_to(np.asarray(value, dtype=np.float64), shape), order="C")
    except (TypeError, ValueError):
        raise InputError(f"{name} must be numbers that fill the shape {shape}") from None
    finite = np.where(np.isinf(values), 0.0, values) if infinite else values
    check_array(name, finite, ndim=len(shape))
    return values


@dataclass(frozen=True, eq=False)
class FullQuadratic(Quadratic):
    """A checked quadratic, with a symmetric matrix and a row for each scenario."""

    matrix: Floats
    linear: Floats
    constant: Floats

    @classmethod
    def checked(cls, name: str, given: Quadratic, width: int, scenarios: int) -> Self:
        matrix = check_array(f"{name}.matrix", given.matrix, ndim=2)
        if matrix.shape != (width, width):
            raise InputError(f"{name}.matrix must have shape {(width, width)}, got {matrix.shape}")
        matrix = (matrix + matrix.T) / 2
        spectrum = np.linalg.eigvalsh(matrix)
        if spectrum.min() < -_FLAT * np.abs(spectrum).max():
            raise InputError(
                f"{name}.matrix must be positive semidefinite, or the function is not convex; "
                f"it has the eigenvalue {spectrum.min():.3g}"
            )
        linear = spread(f"{name}.linear", given.linear, (scenarios, width))
        return cls(matrix, linear, spread(f"{name}.constant", given.constant, (scenarios,)))

    def __call__(self, variables: Floats) -> Floats:
        """Its value at each scenario's v."""
        return ((variables @ self.matrix + self.linear) * variables).sum(axis=1) + self.constant

    def after(self, transition: Floats, shift: Floats) -> "FullQuadratic":
        """This function of transition·v + shift, as a function of v."""
        linear = (2 * shift @ self.matrix + self.linear) @ transition
        return FullQuadratic(transition.T @ self.matrix @ transition, linear, self(shift))

    def widened(self, more: int) -> "FullQuadratic":
        """The same function, where v ends in so many more variables."""
        linear = np.pad(self.linear, ((0, 0), (0, more)))
        return FullQuadratic(np.pad(self.matrix, (0, more)), linear, self.constant)

    def root(self) -> Floats:
        """R with RᵀR = matrix, and no more rows than its rank."""
        spectrum, axes = np.linalg.eigh(self.matrix)
        curved = spectrum > _FLAT * spectrum.max()
        return (axes[:, curved] * np.sqrt(spectrum[curved])).T


@dataclass(frozen=True, eq=False)
class FullPieces(PiecewiseLinear):
    """Checked pieces, with a row of intercepts for each scenario."""

    slopes: Floats
    intercepts: Floats

    @classmethod
    def checked(cls, name: str, given: PiecewiseLinear, width: int, scenarios: int) -> Self:
        slopes = check_array(f"{name}.slopes", given.slopes, ndim=2)
        if not len(slopes) or slopes.shape[1] != width:
            raise InputError(f"{name}.slopes must be rows of {width} numbers, got {slopes.shape}")
        return cls(slopes, spread(f"{name}.intercepts", given.intercepts, (scenarios, len(slopes))))

    def after(self, transition: Floats, shift: Floats) -> "FullPieces":
        """This function of transition·v + shift, as a function of v."""
        return FullPieces(self.slopes @ transition, self.intercepts + shift @ self.slopes.T)


FullConvex = FullQuadratic | FullPieces


def checked_functions(
    name: str, given: Convex | Sequence[Convex], width: int, scenarios: int
) -> list[FullConvex]:
    """One function or several, of `width` variables, each at its full shape."""
    functions: list[FullConvex] = []
    for index, function in enumerate(given if isinstance(given, Sequence) else [given]):
        label = f"{name}[{index}]" if isinstance(given, Sequence) else name
        if isinstance(function, Quadratic):
            functions.append(FullQuadratic.checked(label, function, width, scenarios))
        elif isinstance(function, PiecewiseLinear):
            functions.append(FullPieces.checked(label, function, width, scenarios))
        else:
            kind = type(function).__name__
            raise InputError(f"{label} must be a Quadratic or a PiecewiseLinear, got a {kind}")
    return functions
