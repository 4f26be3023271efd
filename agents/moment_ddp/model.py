"""A user's problem, traced into polynomials on the unit box."""

import inspect
import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from battenv.errors import InputError
from battenv.parameters import check_array, check_integer

from .laws import Box, Laws, check_laws
from .polynomial import Monomial, Polynomial, product

MAX_HORIZON = 10_000
MAX_VARIABLES = 100
MAX_NOISES_PER_STATE = 6
#: As a share of a state's range. Scaling a state to the unit box can err by about this.
_STATE_ROUNDING = 1e-9

#: A user's function, which is called on arrays of polynomials and returns one or several.
Traced = Callable[..., object]


@dataclass(frozen=True)
class Stage:
    """Polynomials in the states, then the actions, then the noise, each scaled to [-1, 1]."""

    #: Expected, and in the last stage with the final cost.
    cost: Polynomial
    dynamics: list[Polynomial]
    #: Nonnegative where an action is allowed. The next state's limits are among them.
    constraints: list[Polynomial]


def _check_box(name: str, ranges: ArrayLike) -> Box:
    limits = np.atleast_2d(check_array(name, ranges, ndim=(1, 2)))
    if limits.shape[1] != 2 or not 1 <= len(limits) <= MAX_VARIABLES:
        raise InputError(f"{name} must be a (low, high) pair, or up to {MAX_VARIABLES} of them")
    for place, (low, high) in enumerate(limits):
        if low >= high:
            raise InputError(f"{name}[{place}] must have low < high, got ({low:g}, {high:g})")
    return Box.between(*limits.T)


def _trace(name: str, function: Traced, stage: int, *arguments: object) -> list[Polynomial]:
    """Call a user's function on polynomials; it gets the stage if it has a parameter `t`."""
    if not callable(function):
        raise InputError(f"{name} must be a function, got {function!r}")
    clock = {"t": stage} if "t" in inspect.signature(function).parameters else {}
    try:
        returned = function(*arguments, **clock)
        parts = returned if isinstance(returned, list | tuple) else [returned]
        traced = [
            Polynomial.of(each) for part in parts for each in np.array(part, dtype=object).flat
        ]
    except TypeError as error:
        raise InputError(f"{name} is not a polynomial in its arguments: {error}") from error
    if not all(np.isfinite(list(each.terms.values())).all() for each in traced):
        raise InputError(f"{name} has a coefficient that is not finite, at stage {stage}")
    return traced


def _trace_one(name: str, function: Traced, stage: int, *arguments: object) -> Polynomial:
    traced = _trace(name, function, stage, *arguments)
    if len(traced) != 1:
        raise InputError(f"{name} must return one value, got {len(traced)}")
    return traced[0]


def _distinct_limits(constraints: Sequence[Polynomial]) -> list[Polynomial]:
    """The constraints at a common scale, without repeats or those that the unit box implies."""
    kept = {}
    for each in constraints:
        if each.constant < each.swing * (1 - 1e-12):
            scaled = each / (each.swing or -each.constant)
            kept[frozenset((m, round(value, 12)) for m, value in scaled.terms.items())] = scaled
    return list(kept.values())


class PolynomialProblem:
    """Minimise the expected sum of `cost(x, u)`, plus `final_cost(x)`, over `horizon` stages.

    `x`, `u` and the noise `v` are arrays. The next state is `dynamics(x, u)`, or
    `dynamics(x, u, v)` with noise, and must stay within `states`. Each value that
    `constraints(x, u)` returns must be nonnegative. A function with a parameter `t` gets the stage.
    """

    def __init__(
        self,
        *,
        horizon: int,
        states: ArrayLike,
        actions: ArrayLike,
        initial_state: Laws,
        dynamics: Traced,
        cost: Traced,
        constraints: Traced | None = None,
        final_cost: Traced | None = None,
        noise: Laws | None = None,
    ) -> None:
        self.horizon = check_integer("horizon", horizon, at_least=1, at_most=MAX_HORIZON)
        self.states, self.actions = _check_box("states", states), _check_box("actions", actions)
        self.initial_state = check_laws("initial_state", initial_state)
        self._check_initial_state()
        self.noise = [] if noise is None else check_laws("noise", noise)
        self.noise_box = Box.between([v.low for v in self.noise], [v.high for v in self.noise])
        #: How many states and actions there are. The noise is numbered after them.
        self.variables = len(self.states) + len(self.actions)
        self.stages = [
            self._stage(t, dynamics, cost, constraints, final_cost) for t in range(self.horizon)
        ]

    def _check_initial_state(self) -> None:
        laws, count = self.initial_state, len(self.states)
        if len(laws) != count:
            raise InputError(f"initial_state must have {count} entries, got {len(laws)}")
        ends = self.states.to_unit(np.array([[law.low, law.high] for law in laws]).T)
        for place, reach in enumerate(np.abs(ends).max(axis=0)):
            if reach > 1 + _STATE_ROUNDING:
                raise InputError(f"initial_state[{place}] must lie within states[{place}]")

    def _stage(
        self,
        t: int,
        dynamics: Traced,
        cost: Traced,
        constraints: Traced | None,
        final_cost: Traced | None,
    ) -> Stage:
        numbers = itertools.count()
        x, u, v = (
            box.from_unit(np.array([Polynomial.variable(next(numbers)) for _ in box.centre]))
            for box in (self.states, self.actions, self.noise_box)
        )
        arguments = (x, u, v) if self.noise else (x, u)
        following = _trace("dynamics", dynamics, t, *arguments)
        if len(following) != len(x):
            raise InputError(f"dynamics must return {len(x)} values, got {len(following)}")
        paid = _trace_one("cost", cost, t, x, u)
        if final_cost is not None and t == self.horizon - 1:
            paid += self.expected(_trace_one("final_cost", final_cost, t + 1, np.array(following)))
        scaled = list(self.states.to_unit(np.array(following)))
        limits = [] if constraints is None else _trace("constraints", constraints, t, x, u)
        for next_state in scaled:
            limits += self._state_limits(next_state)
        return Stage(paid, scaled, _distinct_limits(limits))

    def _state_limits(self, next_state: Polynomial) -> list[Polynomial]:
        """What keeps a scaled state in [-1, 1], less the limits that only rounding could break.

        One that is 0 but for rounding would otherwise be scaled up to −1 >= 0.
        """
        limits = [1 + sign * end for end in self._at_corners(next_state) for sign in (1, -1)]
        return [each for each in limits if each.constant - each.swing < -_STATE_ROUNDING]

    def _at_corners(self, following: Polynomial) -> list[Polynomial]:
        """A next state at each corner of the noise's range."""
        first = self.variables
        noises = sorted(variable - first for variable in following.variables if variable >= first)
        if len(noises) > MAX_NOISES_PER_STATE:
            raise InputError(f"dynamics may put {MAX_NOISES_PER_STATE} noises on a state at most")
        ends = [(self.noise[place].low, self.noise[place].high) for place in noises]
        corners = [
            dict(zip(noises, check_laws("noise", corner), strict=True))
            for corner in itertools.product(*ends)
        ]
        return [following.averaged(first, partial(self.noise_box.moment, c)) for c in corners]

    def expected(self, polynomial: Polynomial) -> Polynomial:
        """The mean over the noise."""
        return polynomial.averaged(self.variables, partial(self.noise_box.moment, self.noise))

    def expected_next(self, stage: Stage, basis: Sequence[Monomial]) -> list[Polynomial]:
        """Each monomial of the next state, expected from this state and action."""
        return [self.expected(product(stage.dynamics[i] for i in monomial)) for monomial in basis]
