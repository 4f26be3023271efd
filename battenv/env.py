"""The Gymnasium environment that wraps every problem."""

import struct
from collections.abc import Callable
from functools import partial
from math import isfinite
from typing import Any

import gymnasium
import numpy as np
from gymnasium.error import ResetNeeded

from .arrays import Observations
from .problem import COST, ENDED, REWARD, Problem
from .registry import get_task
from .simulation.batch import Batch, checked_action
from .simulation.rendering import RENDER_MODES, Recorder, check_render_mode, render_frame


def _info_builder(names: tuple[str, ...]) -> Callable[[list[float]], dict[str, Any]]:
    """A dict display made for these names, as `namedtuple` does: dict(zip()) is twice as slow."""
    items = ", ".join(f"{str(name)!r}: outcome[{row}]" for row, name in enumerate(names, COST))
    return eval(f"lambda outcome: {{{items}}}")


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
        self._recorder: Recorder | None = None
        self._running = False
        self._view_buffers()

    def _view_buffers(self) -> None:
        batch = self._batch
        layout = struct.Struct(f"{len(self.action_names)}d")
        self._pack_action = partial(layout.pack_into, batch.action.data, 0)
        self._observation = batch.observation[0]
        self._outcome = batch.outcome[:, 0]
        self._info = _info_builder(self.problem.info_names)

    def __getstate__(self) -> dict[str, Any]:
        # A copied view would no longer look into the copied batch.
        views = ("_pack_action", "_observation", "_outcome", "_info")
        return {name: value for name, value in vars(self).items() if name not in views}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._view_buffers()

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

    def render(self) -> Any:
        if self.render_mode is None:
            gymnasium.logger.warn("render() needs gym.make(..., render_mode='rgb_array')")
            return None
        if self._recorder is None:
            raise ResetNeeded("call reset() before render()")
        return render_frame(self.problem, self._recorder.episode())
