"""Just enough polynomial arithmetic to trace a user's functions."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from itertools import combinations_with_replacement
from numbers import Real
from typing import NoReturn

import numpy as np

from battenv.arrays import Floats

#: Variables' numbers in increasing order, repeated for powers: (0, 0, 2) is v₀²v₂.
Monomial = tuple[int, ...]
MAX_POWER = 32
#: A sum this small beside its terms is 0 but for rounding, and must not pass for a coefficient.
_CANCELLED = 1e-14


class NotPolynomial(TypeError):
    """An operation whose result would not be a polynomial."""


def monomials(variables: Iterable[int], degree: int) -> list[Monomial]:
    """Every monomial up to a degree, the constant first."""
    ordered = sorted(variables)
    return [m for size in range(degree + 1) for m in combinations_with_replacement(ordered, size)]


def times(*factors: Monomial) -> Monomial:
    return tuple(sorted(sum(factors, ())))


def evaluate_monomials(basis: Sequence[Monomial], points: Floats) -> Floats:
    """Points × monomials."""
    return np.stack([points[..., monomial].prod(axis=-1) for monomial in basis], axis=-1)


class Polynomial:
    """Coefficients by monomial. Supports +, -, *, division by a number and whole powers."""

    __slots__ = ("terms",)

    def __init__(self, terms: Mapping[Monomial, float]) -> None:
        self.terms = {monomial: value for monomial, value in terms.items() if value}

    @classmethod
    def of(cls, value: object) -> "Polynomial":
        """A number as a constant, and a polynomial as it is."""
        if isinstance(value, Polynomial):
            return value
        if not isinstance(value, Real):
            raise NotPolynomial(f"got a {type(value).__name__} where one value belongs")
        return cls({(): float(value)})

    @classmethod
    def variable(cls, number: int) -> "Polynomial":
        return cls({(number,): 1.0})

    @property
    def degree(self) -> int:
        return max(map(len, self.terms), default=0)

    @property
    def variables(self) -> set[int]:
        return {variable for monomial in self.terms for variable in monomial}

    @property
    def constant(self) -> float:
        return self.terms.get((), 0.0)

    @property
    def swing(self) -> float:
        """No point of the unit box takes the value further than this from the constant term."""
        return sum(abs(value) for monomial, value in self.terms.items() if monomial)

    def averaged(self, first: int, moment: Callable[[Monomial], float]) -> "Polynomial":
        """The expectation over the variables from `first` on, given their moments."""
        terms: dict[Monomial, float] = defaultdict(float)
        for monomial, value in self.terms.items():
            kept = tuple(variable for variable in monomial if variable < first)
            terms[kept] += value * moment(tuple(v - first for v in monomial[len(kept) :]))
        return Polynomial(terms)

    def derivative(self, variable: int) -> "Polynomial":
        terms = {}
        for monomial, value in self.terms.items():
            if variable in monomial:
                place = monomial.index(variable)
                terms[monomial[:place] + monomial[place + 1 :]] = value * monomial.count(variable)
        return Polynomial(terms)

    def __add__(self, other: object) -> "Polynomial":
        if isinstance(other, np.ndarray):
            return NotImplemented
        terms = dict(self.terms)
        for monomial, value in Polynomial.of(other).terms.items():
            total = terms.get(monomial, 0.0) + value
            terms[monomial] = total if abs(total) > _CANCELLED * abs(value) else 0.0
        return Polynomial(terms)

    def __mul__(self, other: object) -> "Polynomial":
        if isinstance(other, np.ndarray):
            return NotImplemented
        terms: dict[Monomial, float] = defaultdict(float)
        for right, factor in Polynomial.of(other).terms.items():
            for left, value in self.terms.items():
                terms[tuple(sorted(left + right))] += value * factor
        return Polynomial(terms)

    __radd__ = __add__
    __rmul__ = __mul__

    def __neg__(self) -> "Polynomial":
        return self * -1.0

    def __pos__(self) -> "Polynomial":
        return self

    def __sub__(self, other: "Polynomial | float") -> "Polynomial":
        return self + -other

    def __rsub__(self, other: object) -> "Polynomial":
        return -self + other

    def __truediv__(self, other: "Polynomial | float") -> "Polynomial":
        if isinstance(other, Polynomial):
            raise NotPolynomial("it divides by a variable")
        return self * (1.0 / other)

    def __pow__(self, power: object) -> "Polynomial":
        if not isinstance(power, Real) or power not in range(MAX_POWER + 1):
            raise NotPolynomial(f"a power must be a whole number from 0 to {MAX_POWER}")
        return product([self] * int(float(power)))

    def __bool__(self, *_: object) -> NoReturn:
        raise NotPolynomial("it compares or branches on a variable; write g >= 0 as just g")

    __lt__ = __le__ = __gt__ = __ge__ = __eq__ = __ne__ = __bool__


def product(factors: Iterable[Polynomial]) -> Polynomial:
    result = Polynomial.of(1.0)
    for factor in factors:
        result = result * factor
    return result


def coefficient_table(polynomials: Sequence[Polynomial], basis: Sequence[Monomial]) -> Floats:
    """Polynomials × monomials."""
    rows = [[each.terms.get(monomial, 0.0) for monomial in basis] for each in polynomials]
    return np.reshape(rows, (len(polynomials), len(basis)))
