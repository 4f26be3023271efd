"""The Gymnasium environment that wraps every problem."""

from math import isfinite
from typing import Any

import gymnasium
import numpy as np
from gymnasium.error import ResetNeeded

from .arrays import Observations
from .batch import Batch, checked_action
from .problem import Problem
from .registry import get_task
from .rendering import RENDER_MODES, Recorder, check_render_mode, render_frame

_FLOAT_TYPES = frozenset({np.dtype(np.float32), np.dtype(np.float64)})


class Env(gymnasium.Env[Any, Any]):
    """One episode at a time of a task; keyword arguments are the problem's parameters."""

    metadata = {"render_modes": RENDER_MODES, "render_fps": 4}  # noqa: RUF012

    def __init__(
        self, task: str | Problem, render_mode: str | None = None, **parameters: Any
    ) -> None:
        self.problem = get_task(task).make_problem(**parameters) if isinstance(task, str) else task
        self.render_mode = check_render_mode(render_mode)
        self.observation_space = self.problem.make_observation_space()
        self.action_space = self.problem.make_action_space()
        self.observation_names = self.problem.observation_names
        self.action_names = self.problem.action_names
        #: The real cost of the episode so far, whatever wrappers do to the reward.
        self.episode_cost = 0.0
        self._batch = Batch(self.problem, 1)
        self._info_names = self.problem.info_names
        self._recorder: Recorder | None = None
        self._running = False
        self._view_buffers()

    def _view_buffers(self) -> None:
        self._action = self._batch.action[0]
        self._action_shape = self._action.shape
        self._observation = self._batch.observation[0]
        self._outcome = self._batch.outcome[:, 0]

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._view_buffers()  # a copied view no longer looks into the copied batch

    @property
    def state(self) -> dict[str, float]:
        """The current state in physical units."""
        return dict(zip(self.problem.state_names, self._batch.state[0].tolist(), strict=True))

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observations, dict[str, Any]]:
        seed = int(seed) if isinstance(seed, np.integer) else seed
        super().reset(seed=seed)
        if seed is None and not self._batch.episodes_started[0]:
            seed = int(self.np_random.integers(2**60))
        seeds = None if seed is None else np.array([seed % 2**64], dtype=np.uint64)
        self._batch.start(seeds=seeds, options=options)
        self.episode_cost = 0.0
        self._running = True
        self._recorder = Recorder(self._batch, 0) if self.render_mode else None
        return self._observation.copy(), {}

    def step(self, action: Any) -> tuple[Observations, float, bool, bool, dict[str, Any]]:
        if not self._running:
            raise ResetNeeded("call reset() before step(), and again after an episode ends")
        if not (
            type(action) is np.ndarray
            and action.shape == self._action_shape
            and action.dtype in _FLOAT_TYPES
            and isfinite(sum(action.tolist()))
        ):
            action = checked_action(action, self._action_shape)
        self._action[...] = action
        self._batch.advance()
        reward, ended, *info = self._outcome.tolist()
        self.episode_cost += info[0]
        self._running = running = not ended
        if self._recorder is not None:
            self._recorder.record_step()
        named_info = dict(zip(self._info_names, info))  # noqa: B905  (strict= is slow)
        return self._observation.copy(), reward, not running, False, named_info

    def render(self) -> Any:
        if self.render_mode is None:
            gymnasium.logger.warn("render() needs gym.make(..., render_mode='rgb_array')")
            return None
        if self._recorder is None:
            raise ResetNeeded("call reset() before render()")
        return render_frame(self.problem, self._recorder.episode())
