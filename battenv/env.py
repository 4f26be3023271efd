"""The Gymnasium environment that wraps every problem."""

import struct
from collections.abc import Callable
from functools import cache, partial
from math import isfinite
from typing import Any, Self

import gymnasium
import numpy as np
from gymnasium.error import ResetNeeded

from .arrays import Observations
from .errors import InputError
from .problem import COST, ENDED, REWARD, Problem, problem_for_env
from .simulation.batch import Batch, checked_action
from .simulation.forking import copy_to_fork, fork_seed
from .simulation.rendering import RENDER_MODES, Frame, Recorder, check_render_mode, render_frame


@cache
def _info_builder(names: tuple[str, ...]) -> Callable[[list[float]], dict[str, float]]:
    """A dict display made for these names, as `namedtuple` does: dict(zip()) is twice as slow."""
    items = ", ".join(f"{str(name)!r}: outcome[{row}]" for row, name in enumerate(names, COST))
    return eval(f"lambda outcome: {{{items}}}")


class Env(gymnasium.Env[Any, Any]):
    """One episode at a time of a task; keyword arguments are the problem's parameters."""

    metadata = {"render_modes": RENDER_MODES, "render_fps": 4}  # noqa: RUF012

    def __init__(
        self, task: str | Problem, render_mode: str | None = None, **parameters: object
    ) -> None:
        self.problem = problem_for_env(task, parameters)
        self.render_mode = check_render_mode(render_mode)
        self.observation_space = self.problem.make_observation_space()
        self.action_space = self.problem.make_action_space()
        self.observation_names = self.problem.observation_names
        self.action_names = self.problem.action_names
        #: The real cost of the episode so far, whatever wrappers do to the reward.
        self.episode_cost = 0.0
        self._batch = Batch(self.problem, 1)
        self._recorder: Recorder | None = None
        self._running = False
        self._view_buffers()

    def _view_buffers(self) -> None:
        batch = self._batch
        layout = struct.Struct(f"{len(self.action_names)}d")
        self._pack_action = partial(layout.pack_into, batch.action.data, 0)
        self._observation = batch.observation[0]
        self._outcome = batch.outcome[:, 0]
        self._info = _info_builder(tuple(self.problem.info_names))
        self._blank_info = dict.fromkeys(self.problem.info_names, 0.0)
        self._state_infos = [
            (name, self.problem.state_names.index(name)) for name in self.problem.state_info_names
        ]

    def __getstate__(self) -> dict[str, object]:
        # A copied view would no longer look into the copied batch.
        views = ("_pack_action", "_observation", "_outcome", "_info")
        return {name: value for name, value in vars(self).items() if name not in views}

    def __setstate__(self, state: dict[str, object]) -> None:
        vars(self).update(state)
        self._view_buffers()

    @property
    def state(self) -> dict[str, float]:
        """The current state in physical units."""
        return dict(zip(self.problem.state_names, self._batch.state[0].tolist(), strict=True))

    def reset(
        self, *, seed: int | None = None, options: dict[str, object] | None = None
    ) -> tuple[Observations, dict[str, float]]:
        """Start an episode.

        Args:
            seed: Fixes the noise of this episode, and of those that follow it with no seed.
            options: `{"state": {name: value}}` sets states, named as in `state`.

        Returns:
            The observation, and an info with a step's keys, in which costs and flows are 0.

        Raises:
            InputError: An option is unknown, past its limits, or contradicts another. The
                environment is then as it was.
        """
        seed = int(seed) if isinstance(seed, np.integer) else seed
        generator = self._np_random, self._np_random_seed
        super().reset(seed=seed)
        if seed is None and not self._batch.episodes_started[0]:
            seed = int(self.np_random.integers(2**60))
        seeds = None if seed is None else np.array([seed % 2**64], dtype=np.uint64)
        try:
            self._batch.start(seeds=seeds, options=options)
        except InputError:
            self._np_random, self._np_random_seed = generator
            raise
        self.episode_cost = 0.0
        self._running = True
        self._recorder = Recorder(self._batch, 0) if self.render_mode else None
        info = self._blank_info.copy()
        for name, column in self._state_infos:
            info[name] = self._batch.state.item(0, column)
        return self._observation.copy(), info

    def fork(self, seed: int | None = None) -> Self:
        """A copy in the same state, with all noise not yet seen drawn anew, for planning ahead.

        `copy.deepcopy` would replay this environment's real future.

        Args:
            seed: Fixes the copy's noise, its later episodes, `np_random` and its spaces' samples.
                None gives different ones each time.

        Returns:
            An environment without wrappers. This one is left as it was.

        Raises:
            InputError: The task replays records, or `seed` is no seed.
            ResetNeeded: No episode has been started.
        """
        seed = fork_seed(seed)
        twin = copy_to_fork(self, self.problem)
        if not self._batch.episodes_started[0]:
            raise ResetNeeded("call reset() before fork()")
        twin._batch.draw_noise_anew(seed)
        stream = int(twin._batch.seeds[0])
        gymnasium.Env.reset(twin, seed=stream)
        twin.action_space.seed(stream + 1)
        twin.observation_space.seed(stream + 2)
        return twin

    def step(self, action: Any) -> tuple[Observations, float, bool, bool, dict[str, float]]:
        if not self._running:
            raise ResetNeeded("call reset() before step(), and again after an episode ends")
        try:  # checks and copies an array in a third of NumPy's time
            values = action.tolist()
            self._pack_action(*values)
            accepted = isfinite(sum(values))
        except (AttributeError, TypeError, struct.error):
            accepted = False
        if not accepted:
            self._batch.action[0] = checked_action(action, (len(self.action_names),))
        self._batch.advance()
        outcome = self._outcome.tolist()
        self.episode_cost += outcome[COST]
        self._running = running = not outcome[ENDED]
        if self._recorder is not None:
            self._recorder.record_step()
        return self._observation.copy(), outcome[REWARD], not running, False, self._info(outcome)

    def render(self) -> Frame | None:
        if self.render_mode is None:
            gymnasium.logger.warn("render() needs gym.make(..., render_mode='rgb_array')")
            return None
        if self._recorder is None:
            raise ResetNeeded("call reset() before render()")
        return render_frame(self.problem, self._recorder.episode())
