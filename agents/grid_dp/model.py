"""A user's problem, and one step of it for many points at once."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from battenv.arrays import Flags, Floats
from battenv.errors import InputError
from battenv.parameters import check_array, check_integer

from .functions import Function, UserFunction
from .objectives import Objective
from .spaces import Axes, Noise, action_set, as_axis

MAX_HORIZON = 1_000_000
MAX_DIMENSIONS = 16


class Move(NamedTuple):
    """Arrays that broadcast to (points, actions, outcomes)."""

    #: One array for each state variable, then for each memory.
    targets: list[Floats]
    #: Of shape (points, actions, 1), and infinite where the action is forbidden.
    costs: Floats


def rounding(nodes: Floats) -> float:
    """How far from a node a point may be, and count as on it."""
    slack = 1e-12 * max(abs(nodes[0]), abs(nodes[-1]), 1e-3) if np.isfinite(nodes[0]) else 0.0
    return float(min(slack, 1e-6 * np.diff(nodes).min(initial=np.inf)))


class ControlProblem:
    """Minimise the expected `objective` over `horizon` steps from `initial_state`.

    - `initial_state`: a number, or a list; functions then get x as `x[0]`, `x[1]`, ...
    - `states`: the grid (nodes or an `Interval`), or a list with one for each variable.
    - `actions`: the finite set (numbers or rows), an `Interval`, or a list of `Interval`s.
    - `dynamics(x, u)`, or `dynamics(x, u, v)` with `noise`: the next state.
    - `feasible(x, u)`: which actions are allowed.
    - `bounded`: whether the grid's range is a constraint, for all variables or for each.
      Beyond a range that is not, values are extrapolated.

    Any function may take a last parameter `t`. `states` and `actions` may be functions of t.
    """

    def __init__(
        self,
        *,
        horizon: int,
        initial_state: ArrayLike,
        states: object,
        actions: object,
        dynamics: Function,
        objective: Objective,
        noise: Noise | None = None,
        feasible: Function | None = None,
        bounded: bool | Sequence[bool] = True,
    ) -> None:
        self.horizon = check_integer("horizon", horizon, at_least=1, at_most=MAX_HORIZON)
        self.initial_state = check_array("initial_state", initial_state, ndim=(0, 1))
        self.size = self.initial_state.size
        if not isinstance(objective, Objective):
            raise InputError("objective must be built from Sum, Max and the other objectives")
        if not 1 <= self.size <= MAX_DIMENSIONS - len(objective.memory):
            raise InputError(
                f"initial_state and the objective's memory need 1 to {MAX_DIMENSIONS} dimensions"
            )
        if noise is not None and not isinstance(noise, Noise):
            raise InputError("noise must be a Noise or a Gaussian")
        flags = np.asarray(bounded)
        if flags.dtype != bool or flags.shape not in ((), (self.size,)):
            raise InputError(f"bounded must be true or false, or {self.size} such flags")
        self.objective, self.noise = objective, noise
        self.bounded: Flags = np.broadcast_to(flags, self.size)
        self._dynamics = UserFunction("dynamics", dynamics, *("xuv" if noise else "xu"))
        self._feasible = None if feasible is None else UserFunction("feasible", feasible, *"xu")
        self._states = states if callable(states) else self._as_axes(states)
        self._actions, self.has_fixed_states = actions, not callable(states)
        self.actions(0)
        functions = self._dynamics, self._feasible, objective
        #: Whether every stage has the same maps, state grid and actions.
        self.is_stationary = not (
            callable(states) or callable(actions) or any(f and f.timed for f in functions)
        )

    def _as_axes(self, states: object) -> Axes:
        if not self.initial_state.ndim:
            return (as_axis("states", states),)
        if not isinstance(states, list | tuple) or len(states) != self.size:
            raise InputError(f"states must list {self.size} grids, as initial_state has variables")
        return tuple(as_axis(f"states[{index}]", grid) for index, grid in enumerate(states))

    def state_axes(self, t: int) -> Axes:
        return self._as_axes(self._states(t)) if callable(self._states) else self._states

    def actions(self, t: int, coarse: bool = False) -> tuple[Floats, bool]:
        """The actions along the last axis, and whether they only sample a continuum."""
        return action_set(self._actions(t) if callable(self._actions) else self._actions, coarse)

    @property
    def start(self) -> Floats:
        """The initial state and memory, as a column."""
        return np.append(self.initial_state, [m.initial for m in self.objective.memory])[:, None]

    def _packed(self, states: Floats | list[Floats]) -> Floats:
        return np.asarray(np.broadcast_arrays(*states)) if self.initial_state.ndim else states[0]

    def move(self, t: int, points: Floats, u: Floats, v: Floats | None) -> Move:
        """One step from each column of `points`. `u` and `v` end in the three axes of a `Move`."""
        columns = points[:, :, None, None]
        x, w = self._packed(columns[: self.size]), list(columns[self.size :])
        count = self.size if self.initial_state.ndim else None
        states = self._dynamics.components(count, t, x, u, *(() if v is None else (v,)))
        with np.errstate(invalid="ignore"):
            memory, paid = self.objective.step(x, u, w, t, self.horizon)
        allowed = np.ones((points.shape[1], u.shape[-2], 1), dtype=bool)
        if self._feasible:
            allowed &= self._feasible(t, x, u) != 0
        for state, nodes, bounded in zip(states, self.state_axes(t + 1), self.bounded, strict=True):
            if bounded:
                slack = rounding(nodes)
                outside = (state < nodes[0] - slack) | (state > nodes[-1] + slack)
                allowed &= ~np.atleast_3d(outside).any(axis=2, keepdims=True)
        allowed &= paid != np.inf
        _require("dynamics", t, allowed, *map(np.isfinite, states))
        _require("objective", t, allowed, np.isfinite(paid), *(m < np.inf for m in memory))
        return Move([*states, *memory], np.where(allowed, paid, np.inf))

    def final_costs(self, move: Move) -> Floats:
        """What the objective pays after a last move, for each outcome; 0 if it is forbidden."""
        x, w = self._packed(move.targets[: self.size]), move.targets[self.size :]
        with np.errstate(invalid="ignore"):
            costs = self.objective.finish(x, w, self.horizon)
        allowed = move.costs < np.inf
        _require("objective", self.horizon, allowed, costs > -np.inf)
        return np.where(allowed, costs, 0.0)


def _require(name: str, t: int, allowed: Flags, *conditions: Flags) -> None:
    for holds in conditions:
        if not holds.all() and (allowed & ~holds).any():
            raise InputError(f"{name} is NaN or infinite at t = {t}, where the action is feasible")
