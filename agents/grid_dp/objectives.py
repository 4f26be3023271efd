"""Forward-separable objectives and their algebra."""

import operator
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from battenv.arrays import Floats
from battenv.errors import InputError
from battenv.parameters import check_array, check_number

from .functions import Function, UserFunction
from .spaces import as_axis

Values = Sequence[Floats]
Step = tuple[Values, Floats]
_ZERO = np.zeros(())


class Memory(NamedTuple):
    """One augmented state. With no `grid`, the solver finds the values that it can take."""

    initial: float
    grid: Floats | None = None


def _memory(initial: float, grid: object) -> Memory:
    return Memory(initial, None if grid is None else as_axis("grid", grid))


class Objective(ABC):
    """J = the sum of what `step` pays, plus `finish`. Combine with + − * / ** and `apply`."""

    #: The grid dimensions that the objective adds.
    memory: tuple[Memory, ...] = ()
    #: Whether `step` ever pays anything, and whether it depends on the stage.
    pays = False
    timed = False
    __array_ufunc__ = None  # so that NumPy's scalars defer to the operators below

    @abstractmethod
    def step(self, x: Floats, u: Floats, w: Values, t: int, horizon: int) -> Step:
        """The next memory, and the cost paid now."""

    @abstractmethod
    def finish(self, x: Floats, w: Values, horizon: int) -> Floats:
        """The cost paid at the end."""

    def apply(self, function: Function, grid: object = None) -> "Objective":
        """`function` of this objective. `grid` is for the running total, if one is needed."""
        return combine(function, self, grids=[grid])

    def __add__(self, other: "Objective | float") -> "Objective":
        return _Linear((self, _as_objective(other)), (1.0, 1.0))

    def __mul__(self, other: "Objective | float") -> "Objective":
        if isinstance(other, Objective):
            return combine(operator.mul, self, other)
        return _Linear((self,), (check_number("an objective's factor", other),))

    __radd__, __rmul__ = __add__, __mul__

    def __neg__(self) -> "Objective":
        return self * -1.0

    def __sub__(self, other: "Objective | float") -> "Objective":
        return self + -other

    def __rsub__(self, other: float) -> "Objective":
        return -self + other

    def __truediv__(self, other: "Objective | float") -> "Objective":
        if isinstance(other, Objective):
            return combine(operator.truediv, self, other)
        if check_number("an objective's divisor", other) == 0:
            raise InputError("an objective's divisor must not be 0")
        return self * (1 / other)

    def __pow__(self, exponent: float) -> "Objective":
        power = check_number("an objective's exponent", exponent)
        return self.apply(lambda value: value**power)


def _as_objective(term: Objective | float) -> Objective:
    if isinstance(term, Objective):
        return term
    constant = check_number("an objective's term", term)
    return Final(lambda x: constant)


class Final(Objective):
    """`cost(x)` of the last state."""

    def __init__(self, cost: Function) -> None:
        self._cost = UserFunction("Final's cost", cost, "x")

    def step(self, x: Floats, u: Floats, w: Values, t: int, horizon: int) -> Step:
        return (), _ZERO

    def finish(self, x: Floats, w: Values, horizon: int) -> Floats:
        return self._cost(horizon, x)


class _Series(Objective):
    """A statistic of `term(x, u)` at each stage and, if it is given, `final(x)` at the end."""

    def __init__(self, term: Function, final: Function | None = None) -> None:
        name = type(self).__name__
        self._term = UserFunction(f"{name}'s term", term, "x", "u")
        self._final = None if final is None else UserFunction(f"{name}'s final", final, "x")
        self.timed = self._term.timed


class Sum(_Series):
    """The total of the terms. It adds no dimension unless it is multiplied or transformed."""

    pays = True

    def step(self, x: Floats, u: Floats, w: Values, t: int, horizon: int) -> Step:
        return (), self._term(t, x, u)

    def finish(self, x: Floats, w: Values, horizon: int) -> Floats:
        return self._final(horizon, x) if self._final else _ZERO


class Count(Sum):
    """How many of the terms are true."""

    def step(self, x: Floats, u: Floats, w: Values, t: int, horizon: int) -> Step:
        return (), np.abs(np.sign(self._term(t, x, u)))

    def finish(self, x: Floats, w: Values, horizon: int) -> Floats:
        return np.abs(np.sign(super().finish(x, w, horizon)))


class Max(_Series):
    """The largest term. `grid` is for the running maximum."""

    def __init__(
        self, term: Function, final: Function | None = None, *, grid: object = None
    ) -> None:
        super().__init__(term, final)
        self.memory = (_memory(-np.inf, grid),)

    def step(self, x: Floats, u: Floats, w: Values, t: int, horizon: int) -> Step:
        return (np.maximum(w[0], self._term(t, x, u)),), _ZERO

    def finish(self, x: Floats, w: Values, horizon: int) -> Floats:
        return np.maximum(w[0], self._final(horizon, x)) if self._final else w[0]


class Variance(_Series):
    """The terms' variance along one path, as `numpy.var`. `grid` is for their running total.

    The squares are additive, so the total is the only dimension.
    """

    pays = True

    def __init__(
        self, term: Function, final: Function | None = None, *, grid: object = None
    ) -> None:
        super().__init__(term, final)
        self.memory = (_memory(0.0, grid),)

    def step(self, x: Floats, u: Floats, w: Values, t: int, horizon: int) -> Step:
        term = self._term(t, x, u)
        return (w[0] + term,), term**2 / (horizon + bool(self._final))

    def finish(self, x: Floats, w: Values, horizon: int) -> Floats:
        last = self._final(horizon, x) if self._final else _ZERO
        count = horizon + bool(self._final)
        return last**2 / count - ((w[0] + last) / count) ** 2


class Representation(Objective):
    """A user's own maps: w' = `update(x, u, w)` from `initial`, and J = `final(x, w)`.

    `initial` is a number, or a list for several memories; `grid` is then a list too.
    """

    def __init__(
        self, initial: ArrayLike, update: Function, final: Function, grid: object = None
    ) -> None:
        start = check_array("initial", initial, ndim=(0, 1))
        self._size = start.size if start.ndim else None
        grids = [grid] * start.size if grid is None or not start.ndim else grid
        if not start.size or not isinstance(grids, list | tuple) or len(grids) != start.size:
            raise InputError("initial must not be empty, and grid needs an entry for each number")
        self.memory = tuple(map(_memory, start.flat, grids))
        self._update = UserFunction("update", update, "x", "u", "w")
        self._final = UserFunction("final", final, "x", "w")
        self.timed = self._update.timed

    def _packed(self, w: Values) -> Floats:
        return np.array(np.broadcast_arrays(*w)) if self._size else w[0]

    def step(self, x: Floats, u: Floats, w: Values, t: int, horizon: int) -> Step:
        return self._update.components(self._size, t, x, u, self._packed(w)), _ZERO

    def finish(self, x: Floats, w: Values, horizon: int) -> Floats:
        return self._final(horizon, x, self._packed(w))


class _Held(Objective):
    """An objective whose payments are kept as one more memory, until the end."""

    def __init__(self, inner: Objective, grid: object) -> None:
        self._inner, self.timed = inner, inner.timed
        self.memory = (*inner.memory, _memory(0.0, grid))

    def step(self, x: Floats, u: Floats, w: Values, t: int, horizon: int) -> Step:
        memory, paid = self._inner.step(x, u, w[:-1], t, horizon)
        return (*memory, w[-1] + paid), _ZERO

    def finish(self, x: Floats, w: Values, horizon: int) -> Floats:
        return w[-1] + self._inner.finish(x, w[:-1], horizon)


class _Linear(Objective):
    """A weighted sum, with the parts' memories side by side."""

    def __init__(self, parts: Sequence[Objective], weights: Sequence[float]) -> None:
        self._parts, self._weights = parts, weights
        self.memory = tuple(memory for part in parts for memory in part.memory)
        self.pays = any(part.pays for part in parts)
        self.timed = any(part.timed for part in parts)

    def _split(self, w: Values) -> Iterator[tuple[Objective, Values, float]]:
        for part, weight in zip(self._parts, self._weights, strict=True):
            yield part, w[: len(part.memory)], weight
            w = w[len(part.memory) :]

    def step(self, x: Floats, u: Floats, w: Values, t: int, horizon: int) -> Step:
        memories: list[Floats] = []
        total = _ZERO
        for part, own, weight in self._split(w):
            memory, paid = part.step(x, u, own, t, horizon)
            memories.extend(memory)
            total = total + weight * paid
        return memories, total

    def finish(self, x: Floats, w: Values, horizon: int) -> Floats:
        terms = (weight * part.finish(x, own, horizon) for part, own, weight in self._split(w))
        return sum(terms, _ZERO)


class _Combined(_Linear):
    """Any function of parts that pay nothing before the end."""

    def __init__(self, function: UserFunction, parts: Sequence[Objective]) -> None:
        super().__init__(parts, [1.0] * len(parts))
        self._function = function

    def finish(self, x: Floats, w: Values, horizon: int) -> Floats:
        values = (part.finish(x, own, horizon) for part, own, _ in self._split(w))
        return self._function(horizon, *values)


def combine(function: Function, *parts: Objective, grids: object = None) -> Objective:
    """Make one objective of several.

    Args:
        function: Takes the value of each part, and gives the objective's.
        *parts: The objectives. One with additive terms gains a running total in the state.
        grids: For each part, the grid of that total, or None to let the solver choose it.

    Returns:
        The objective `function(*parts)`.

    Raises:
        InputError: If a part is no objective, or `grids` does not list one for each.
    """
    if not parts or not all(isinstance(part, Objective) for part in parts):
        raise InputError("parts must be one or more objectives")
    grids = [None] * len(parts) if grids is None else grids
    if not isinstance(grids, list | tuple) or len(grids) != len(parts):
        raise InputError(f"grids must be a list of {len(parts)} grids")
    held = [_Held(p, grid) if p.pays else p for p, grid in zip(parts, grids, strict=True)]
    return _Combined(UserFunction("function", function, *["value"] * len(parts)), held)
