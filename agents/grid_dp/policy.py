"""Acting from any state by one step of lookahead, and simulating the true system."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from battenv.arrays import Floats
from battenv.errors import InputError, SolverError
from battenv.parameters import check_array, check_integer, check_memory

from .kernels import Indices, minimise
from .model import ControlProblem
from .spaces import Axes
from .stage import Stage


@dataclass(frozen=True, eq=False)
class Rollout:
    """Arrays by episode, then stage, then component (where the problem's values are vectors).

    An episode that meets a dead end or leaves a bounded range costs infinity, and goes on as NaN.
    """

    states: Floats
    memories: Floats
    actions: Floats
    costs: Floats


@dataclass(frozen=True, eq=False)
class GridPolicy:
    """`values[t]` is the cost still to be paid, on `grids[t]`: state axes, then memory axes."""

    problem: ControlProblem
    grids: list[Axes]
    values: list[Floats]
    #: The index of the best action at each node.
    choices: list[Indices]

    def _decide(self, t: int, points: Floats) -> tuple[Floats, Floats]:
        stage, last = Stage(self.problem, t), t + 1 == self.problem.horizon
        next_axes, later = (None, np.empty(0)) if last else (self.grids[t + 1], self.values[t + 1])
        values, choices = np.empty(points.shape[1]), np.empty(points.shape[1], dtype=np.uint32)
        for start in range(0, len(values), stage.block_points):
            part = slice(start, start + stage.block_points)
            block = stage.block(points[:, part], next_axes)
            minimise(block.costs, block.rows, later.ravel(), values[part], choices[part])
        return values, stage.actions[..., choices]

    def _query(self, t: int, state: ArrayLike, memory: ArrayLike | None) -> tuple[Floats, Floats]:
        problem, dimensions = self.problem, len(self.problem.objective.memory)
        t = check_integer("t", t, at_least=0, at_most=problem.horizon - 1)
        rank = problem.initial_state.ndim
        states = check_array("state", state, ndim=(rank, rank + 1))
        if rank and states.shape[-1] != problem.size:
            raise InputError(f"state must have {problem.size} variables, got shape {states.shape}")
        batch = states.shape[: states.ndim - rank]
        if memory is None:
            if t and dimensions:
                raise InputError("memory is needed after t = 0: the best action depends on it")
            memory = problem.start[problem.size :, 0]
        try:
            memories = np.broadcast_to(np.asarray(memory, dtype=float), (*batch, dimensions))
        except (TypeError, ValueError):
            raise InputError(f"memory must have {dimensions} numbers for each state") from None
        if not (memories < np.inf).all():
            raise InputError("memory must not be NaN or +inf")
        points = np.concatenate([states.reshape(*batch, problem.size), memories], axis=-1)
        values, actions = self._decide(t, np.atleast_2d(points).T)
        return (values, actions.T) if batch else (values[0], actions.T[0])

    def cost_to_go(self, t: int, state: ArrayLike, memory: ArrayLike | None = None) -> Floats:
        """The cost still to be paid from one state or many, on the grid or off it."""
        return self._query(t, state, memory)[0]

    def act(self, t: int, state: ArrayLike, memory: ArrayLike | None = None) -> Floats:
        """The best action for one state or many, on the grid or off it."""
        values, actions = self._query(t, state, memory)
        if np.isinf(values).any():
            raise SolverError(f"no action at t = {t} has a feasible way to the end from this state")
        return actions

    def remember(
        self, t: int, state: ArrayLike, action: ArrayLike, memory: ArrayLike | None = None
    ) -> Floats:
        """The memory after one action in one state, for running the policy in your own loop."""
        self._query(t, state, memory)
        problem = self.problem
        x = check_array("state", state, ndim=problem.initial_state.ndim)
        u = check_array("action", action, ndim=problem.actions(t)[0].ndim - 1)
        held = problem.start[problem.size :, 0] if memory is None else np.ravel(memory)
        x, u, w = (np.asarray(a, dtype=float)[..., None, None, None] for a in (x, u, held))
        after, _ = problem.objective.step(x, u, list(w), t, problem.horizon)
        return np.array([value.item() for value in after])

    def rollout(self, episodes: int = 1, seed: int = 0) -> Rollout:
        """Follow the policy through the true dynamics, noise and objective, with no grid."""
        problem, horizon = self.problem, self.problem.horizon
        episodes = check_integer("episodes", episodes, at_least=1)
        generator = np.random.default_rng(check_integer("seed", seed, at_least=0))
        action_shape = problem.actions(0)[0].shape[:-1]
        width = len(problem.start) + np.prod(action_shape)
        check_memory("episodes × horizon", 8.0 * episodes * (horizon + 4) * width)
        path = np.full((episodes, horizon + 1, len(problem.start)), np.nan)
        actions = np.full((episodes, horizon, *action_shape), np.nan)
        path[:, 0], costs = problem.start.T, np.zeros(episodes)
        for t in range(horizon):
            draws = problem.noise.draw(generator, episodes) if problem.noise else None
            live = np.flatnonzero(costs < np.inf)
            values, u = self._decide(t, path[live, t].T)
            costs[live[values == np.inf]] = np.inf
            live, u = live[values < np.inf], u[..., values < np.inf]
            v = None if draws is None else draws[..., live, None, None]
            move = problem.move(t, path[live, t].T, u[..., None, None], v)
            paid = move.costs + (problem.final_costs(move) if t + 1 == horizon else 0.0)
            costs[live] += paid.ravel()
            actions[live, t] = u.T
            for axis, target in enumerate(move.targets):
                path[live, t + 1, axis] = np.broadcast_to(target, paid.shape).ravel()
        states = path[..., : problem.size] if problem.initial_state.ndim else path[..., 0]
        return Rollout(states, path[..., problem.size :], actions, costs)
