"""A user's problem and basis functions, compiled into a simulator."""

from collections.abc import Callable, Sequence
from inspect import isfunction
from typing import TypeVar

import numba
import numpy as np
from numba.extending import is_jitted
from numpy.typing import ArrayLike

from battenv.arrays import Floats, Keys
from battenv.errors import InputError
from battenv.noise import episode_keys
from battenv.parameters import check_array, check_integer

State = tuple[float, ...]
Decision = float | tuple[float, ...]
#: The user's four functions. `CostFunctionApproximation` gives their arguments.
Decisions = Callable[..., Sequence[Decision]]
Cost = Callable[..., float]
Basis = Callable[..., tuple[float, ...]]
Transition = Callable[..., State]
FunctionT = TypeVar("FunctionT", bound=Callable[..., object])


# These two take kernels as arguments, so numba cannot cache them on disk.
@numba.njit
def _decide(
    decisions: Decisions, cost: Cost, basis: Basis, weights: Floats, step: int, state: State
) -> Decision:
    options = decisions(step, state)
    best, least = options[0], np.inf
    for option in options:
        score = float(cost(step, state, option))
        for index, value in enumerate(basis(step, state, option)):
            score += weights[step, index] * value
        if score < least:
            best, least = option, score
    return best


@numba.njit
def _simulate(
    decisions: Decisions,
    cost: Cost,
    basis: Basis,
    transition: Transition,
    start: State,
    weights: Floats,
    keys: Keys,
) -> Floats:
    totals = np.zeros((len(weights), len(keys)))
    for policy in range(len(weights)):
        own_weights = weights[policy]
        for path in range(len(keys)):
            state = start
            for step in range(len(own_weights)):
                decision = _decide(decisions, cost, basis, own_weights, step, state)
                totals[policy, path] += cost(step, state, decision)
                state = transition(step, state, decision, keys[path])
    return totals


def _as_kernel(name: str, function: FunctionT) -> FunctionT:
    if is_jitted(function):
        return function
    if not isfunction(function):
        raise InputError(f"{name} must be a Python or numba function, got {function!r}")
    return numba.njit(function, boundscheck=True)


class CostFunctionApproximation:
    """Policies that take the decision with the least cost plus weighted basis functions.

    A state is a tuple of floats, and a decision is a float or a tuple of them. The functions are
    compiled by numba:

    - `decisions(step, state)`: a tuple or array of candidates; the first wins a tie. If cost and
      basis are linear in the decision, the vertices of the feasible set are enough.
    - `cost(step, state, decision)`: the step's cost.
    - `basis(step, state, decision)`: a tuple with the value of each basis function.
    - `transition(step, state, decision, key)`: the next state. Draw with `battenv.noise` from
      `key` and a counter made of `step`, so that every policy meets the same noise.
    """

    def __init__(
        self,
        *,
        steps: int,
        start: Sequence[float],
        decisions: Decisions,
        cost: Cost,
        basis: Basis,
        transition: Transition,
    ) -> None:
        self.steps = check_integer("steps", steps, at_least=1, at_most=1e7)
        self.start = tuple(check_array("start", start).tolist())
        self._decisions = _as_kernel("decisions", decisions)
        self._cost = _as_kernel("cost", cost)
        self._basis = _as_kernel("basis", basis)
        self._transition = _as_kernel("transition", transition)
        values = self._basis(0, self.start, self._decisions(0, self.start)[0])
        if not isinstance(values, tuple) or not values:
            raise InputError(f"basis must return a tuple of numbers, got {values!r}")
        self.basis_count = len(values)

    def _checked(self, weights: ArrayLike, ndim: int) -> Floats:
        checked, shape = check_array("weights", weights, ndim=ndim), (self.steps, self.basis_count)
        if checked.shape[-2:] != shape:
            raise InputError(f"weights must end in the shape {shape}, got {checked.shape}")
        return checked

    def costs(self, weights: Floats, seeds: Keys) -> Floats:
        """Total costs (policies × seeds), from weights (policies × steps × basis functions)."""
        kernels = self._decisions, self._cost, self._basis, self._transition
        return _simulate(*kernels, self.start, self._checked(weights, 3), episode_keys(seeds))

    def decide(self, weights: Floats, step: int, state: Sequence[float]) -> Decision:
        """The decision of the policy with these weights (steps × basis functions)."""
        step = check_integer("step", step, at_least=0, below=self.steps)
        values = tuple(check_array("state", state).tolist())
        if len(values) != len(self.start):
            raise InputError(f"state must have {len(self.start)} values, got {len(values)}")
        kernels = self._decisions, self._cost, self._basis
        return _decide(*kernels, self._checked(weights, 2), step, values)
