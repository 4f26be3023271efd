"""A batch of one problem's episodes: the state behind both environments and evaluation."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Flags, Floats, Integers, Keys, Observations
from ..errors import InputError, unknown_name
from ..jit import bind, lean_kernel
from ..noise import episode_keys, stream_key
from ..problem import COST, Problem
from .forking import stream_seed
from .states import given_states, set_states

Rows = Integers | slice
ALL = slice(None)
#: Reset options that wrappers read and then pass on.
_WRAPPERS_OPTIONS = ("minari_autoseed",)
_LARGEST_TICKET = 2**63 - 1
#: Spare columns of `outcome`: rows a power of two apart would evict each other from the cache.
_PADDING = 8
_DERIVED = ("advance", "outcome", "_start_calls")


@lean_kernel
def _open_streams(
    seeds: Keys, episodes_started: Integers, keys: Keys, tickets: Integers, state: Floats
) -> None:
    """Give each row its next episode's key and ticket, and a blank state."""
    for row in range(seeds.size):
        keys[row] = stream_key(seeds[row], episodes_started[row])
        tickets[row] = (np.int64(seeds[row]) + episodes_started[row]) & _LARGEST_TICKET
        episodes_started[row] += 1
        for column in range(state.shape[1]):
            state[row, column] = 0.0


class Batch:
    """Buffers for `size` episodes. `advance()` steps them all with what `action` holds."""

    def __init__(self, problem: Problem, size: int) -> None:
        self.problem = problem
        self.seeds: Keys = np.zeros(size, dtype=np.uint64)
        self.episodes_started: Integers = np.zeros(size, dtype=np.int64)
        #: How many forks lie between each row and its last seeded reset.
        self.fork_depths: Integers = np.zeros(size, dtype=np.int64)
        self.keys: Keys = np.zeros(size, dtype=np.uint64)
        self.state: Floats = np.zeros((size, len(problem.state_names)))
        self.action: Floats = np.zeros((size, len(problem.action_names)))
        self.observation: Observations = np.zeros(
            (size, len(problem.observation_names)), dtype=np.float32
        )
        self._padded_outcome = np.zeros((COST + len(problem.info_names), size + _PADDING))
        self._bind()

    def _bind(self) -> None:
        kernels, model = type(self.problem), self.problem.model
        self.outcome: Floats = self._padded_outcome[:, : len(self.state)]
        buffers = self.keys, self.state, self.action, self.observation, self._padded_outcome
        self.advance = bind(kernels.step_kernel, model, *buffers)
        tickets = np.zeros_like(self.episodes_started)
        streams = self.seeds, self.episodes_started, self.keys, tickets, self.state
        self._start_calls = (
            bind(_open_streams, *streams),
            bind(kernels.start_kernel, model, self.keys, tickets, self.state),
            bind(kernels.observe_kernel, model, self.state, self.observation),
        )

    def __getstate__(self) -> dict[str, object]:
        return {name: value for name, value in vars(self).items() if name not in _DERIVED}

    def __setstate__(self, state: dict[str, object]) -> None:
        for name, value in state.items():  # arrays sent between processes may be read-only
            setattr(self, name, value.copy() if isinstance(value, np.ndarray) else value)
        self._bind()

    def start(
        self,
        rows: Rows = ALL,
        seeds: Keys | None = None,
        options: Mapping[str, object] | None = None,
        seeded: Flags | None = None,
    ) -> None:
        """Begin the first episode of each seed or, with no seeds, each row's next episode.

        `seeded` marks the rows that take their seed, if some go on to their next episode.
        """
        if rows is not ALL or options or seeded is not None:
            self._start_aside(rows, seeds, options or {}, seeded)
            return
        if seeds is not None:
            self.seeds[:], self.episodes_started[:], self.fork_depths[:] = seeds, 0, 0
        for call in self._start_calls:
            call()

    def _start_aside(
        self, rows: Rows, seeds: Keys | None, options: Mapping[str, object], seeded: Flags | None
    ) -> None:
        """Start in spare buffers, so that refused options leave the batch as it was."""
        problem = self.problem
        numbers, depths = self.episodes_started[rows].copy(), self.fork_depths[rows]
        if seeds is None:
            seeds = self.seeds[rows]
        else:
            anew = np.True_ if seeded is None else seeded
            seeds = np.where(anew, seeds, self.seeds[rows])
            numbers, depths = np.where(anew, 0, numbers), np.where(anew, 0, depths)
        keys, tickets = np.empty_like(seeds), np.empty_like(numbers)
        state, observation = self.state[rows].copy(), self.observation[rows].copy()
        _open_streams(seeds, numbers, keys, tickets, state)
        type(problem).start_kernel(problem.model, keys, tickets, state)
        if options:
            self._apply_options(rows, keys, state, options)
        type(problem).observe_kernel(problem.model, state, observation)
        self.seeds[rows], self.episodes_started[rows], self.keys[rows] = seeds, numbers, keys
        self.state[rows], self.observation[rows] = state, observation
        self.fork_depths[rows] = depths

    def _apply_options(
        self, rows: Rows, keys: Keys, state: Floats, options: Mapping[str, object]
    ) -> None:
        problem = self.problem
        if not isinstance(options, Mapping):
            raise InputError(f"options must be a dict, got {options!r}")
        known = tuple(dict.fromkeys(("state", *problem.option_names)))
        for name in options:
            if name not in known and name not in _WRAPPERS_OPTIONS:
                raise unknown_name("reset option", name, known)
        own = {name: value for name, value in options.items() if name in problem.option_names}
        fresh = state.copy()
        if own:
            problem.apply_options(state, own)
        if "state" not in options or "state" in own:
            return
        given = given_states(problem, options["state"], len(self.state), rows)
        for name, values in given.items():
            column = problem.state_names.index(name)
            if ((state[:, column] != fresh[:, column]) & (state[:, column] != values)).any():
                raise InputError(f"state {name} contradicts the option {', '.join(own)}")
        if given:
            set_states(problem, state, keys, given)

    def draw_noise_anew(self, seed: int) -> None:
        """Move row i to a new stream of `seed + i`, for this episode and those that follow."""
        self.fork_depths += 1
        for row, depth in enumerate(self.fork_depths.tolist()):
            self.seeds[row] = stream_seed(seed + row, depth)
        self.keys[:] = episode_keys(self.seeds)
        self.episodes_started[:] = 1

    def write_reset_infos(self, infos: Floats, rows: Flags) -> None:
        """Fill these zeroed columns of a table of infos, for episodes that have had no step."""
        problem = self.problem
        for name in problem.state_info_names:
            values = self.state[:, problem.state_names.index(name)]
            np.copyto(infos[problem.info_names.index(name)], values, where=rows)

    def set_actions(self, actions: ArrayLike, rows: Rows = ALL) -> None:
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


def checked_action(action: object, shape: tuple[int, ...]) -> Floats:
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
