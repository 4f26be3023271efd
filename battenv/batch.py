"""A batch of one problem's episodes: the state behind both environments and evaluation."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .arrays import Floats, Integers, Keys, Observations
from .errors import InputError, unknown_name
from .jit import bind
from .noise import stream_keys
from .problem import COST, Problem

Rows = Integers | slice
ALL = slice(None)
_DERIVED = ("advance", "outcome")


class Batch:
    """Buffers for `size` episodes. `advance()` steps them all with what `action` holds."""

    def __init__(self, problem: Problem, size: int) -> None:
        self.problem = problem
        self.seeds: Keys = np.zeros(size, dtype=np.uint64)
        self.episodes_started: Integers = np.zeros(size, dtype=np.int64)
        self.keys: Keys = np.zeros(size, dtype=np.uint64)
        self.state: Floats = np.zeros((size, len(problem.state_names)))
        self.action: Floats = np.zeros((size, len(problem.action_names)))
        self.observation: Observations = np.zeros(
            (size, len(problem.observation_names)), dtype=np.float32
        )
        # Rows a power of two apart would evict each other from the processor's cache.
        self._padded_outcome = np.zeros((COST + len(problem.info_names), size + 8))
        self._bind()

    def _bind(self) -> None:
        self.outcome: Floats = self._padded_outcome[:, : len(self.state)]
        buffers = self.keys, self.state, self.action, self.observation, self._padded_outcome
        self.advance = bind(type(self.problem).step_kernel, self.problem.model, *buffers)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name not in _DERIVED}

    def __setstate__(self, state: dict[str, Any]) -> None:
        for name, value in state.items():  # arrays sent between processes may be read-only
            setattr(self, name, value.copy() if isinstance(value, np.ndarray) else value)
        self._bind()

    def start(
        self,
        rows: Rows = ALL,
        seeds: Keys | None = None,
        options: Mapping[str, Any] | None = None,
    ) -> None:
        """Begin the first episode of each seed or, with no seeds, each row's next episode."""
        problem, kernels = self.problem, type(self.problem)
        if seeds is None:
            seeds, numbers = self.seeds[rows], self.episodes_started[rows]
        else:
            numbers = np.zeros(len(seeds), dtype=np.int64)
        keys = stream_keys(seeds, numbers)
        tickets = (seeds.view(np.int64) + numbers) & (2**63 - 1)
        state = np.zeros((len(keys), self.state.shape[1]))
        kernels.start_kernel(problem.model, keys, tickets, state)
        if options:
            for name in options:
                if name not in problem.option_names:
                    raise unknown_name("reset option", name, problem.option_names)
            problem.apply_options(state, options)
        observation = np.empty((len(keys), self.observation.shape[1]), dtype=np.float32)
        kernels.observe_kernel(problem.model, state, observation)
        self.seeds[rows], self.episodes_started[rows], self.keys[rows] = seeds, numbers + 1, keys
        self.state[rows], self.observation[rows] = state, observation

    def set_actions(self, actions: Any, rows: Rows = ALL) -> None:
        """Take one action per row, refusing a wrong shape or a value that is not finite."""
        expected = self.action.shape if rows is ALL else self.action[rows].shape
        self.action[rows] = checked_action(actions, expected)

    def advance_rows(self, rows: Integers) -> None:
        """Step only these rows; the others' outcomes become zero."""
        self.outcome[:] = 0.0
        if rows.size:
            state, observation = self.state[rows], self.observation[rows]
            outcome = np.zeros((len(self.outcome), rows.size))
            type(self.problem).step_kernel(
                self.problem.model, self.keys[rows], state, self.action[rows], observation, outcome
            )
            self.state[rows], self.observation[rows] = state, observation
            self.outcome[:, rows] = outcome


def checked_action(action: Any, shape: tuple[int, ...]) -> Floats:
    """`action` as an array of finite numbers with this shape, or an `InputError`."""
    try:
        values = np.asarray(action)
    except ValueError:
        raise InputError(f"action must have shape {shape}, got rows of unequal length") from None
    if values.dtype.kind not in "fiu":
        raise InputError(f"action must be numbers, got {action!r}")
    if values.shape != shape:
        raise InputError(f"action must have shape {shape}, got {values.shape}")
    if np.count_nonzero(np.isfinite(values)) < values.size:
        raise InputError(f"action must be finite, got {values[~np.isfinite(values)][0]}")
    return values
