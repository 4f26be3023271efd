"""The native vector environment that wraps every problem."""

from collections.abc import Iterable, Sequence
from typing import Any, Self

import gymnasium
import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.vector import AutoresetMode
from gymnasium.vector.utils import batch_space
from numpy.typing import ArrayLike

from .arrays import Flags, Floats, Observations
from .errors import InputError, unknown_name
from .parameters import check_integer
from .problem import COST, ENDED, REWARD, Problem, problem_for_env
from .simulation.batch import ALL, Batch
from .simulation.forking import copy_to_fork, fork_seed
from .simulation.rendering import RENDER_MODES, Frame, Recorder, check_render_mode, render_frame

MAX_ENVS = 2**22

#: Arrays by name, their masks and, in the same-step layout, the last info of ended episodes.
Info = dict[str, Any]


def _autoreset_mode(mode: AutoresetMode | str) -> AutoresetMode:
    try:
        return AutoresetMode(mode)
    except ValueError:
        raise unknown_name("autoreset_mode", mode, (m.value for m in AutoresetMode)) from None


class VectorEnv(gymnasium.vector.VectorEnv):
    """`num_envs` episodes stepped by one kernel call.

    Sub-environment i repeats the single environment seeded `seed + i`, through autoresets.
    """

    def __init__(
        self,
        task: str | Problem,
        num_envs: int = 1,
        render_mode: str | None = None,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        max_episode_steps: int | None = None,
        **parameters: object,
    ) -> None:
        self.num_envs = check_integer("num_envs", num_envs, at_least=1, at_most=MAX_ENVS)
        self.problem = problem_for_env(task, parameters)
        self.render_mode = check_render_mode(render_mode)
        self.autoreset_mode = _autoreset_mode(autoreset_mode)
        self.metadata = {
            "render_modes": RENDER_MODES,
            "render_fps": 4,
            "autoreset_mode": self.autoreset_mode,
        }
        self.single_observation_space = self.problem.make_observation_space()
        self.single_action_space = self.problem.make_action_space()
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)
        self.observation_names = self.problem.observation_names
        self.action_names = self.problem.action_names
        if max_episode_steps is not None:
            max_episode_steps = check_integer("max_episode_steps", max_episode_steps, at_least=1)
        self._max_episode_steps = max_episode_steps
        self._steps_taken = np.zeros(self.num_envs, dtype=np.int64)
        self._everyone = np.ones(self.num_envs, dtype=bool)
        self._batch = Batch(self.problem, self.num_envs)
        self._mask_names = tuple(f"_{name}" for name in self.problem.info_names)
        self._awaiting_reset: Flags | None = None
        self._recorders: dict[int, Recorder] = {}
        self._started = False

    @property
    def state(self) -> dict[str, Floats]:
        """The current states in physical units, with a value for each sub-environment."""
        return dict(zip(self.problem.state_names, self._batch.state.T.copy(), strict=True))

    def reset(
        self,
        *,
        seed: int | Sequence[int | None] | None = None,
        options: dict[str, object] | None = None,
    ) -> tuple[Observations, Info]:
        """Start episodes, as `Env.reset` does.

        A value in `options["state"]` is one number, or one for each sub-environment.
        `options["reset_mask"]` marks the sub-environments to reset, if not all.
        """
        options = dict(options or {})
        mask = self._reset_mask(options.pop("reset_mask", None))
        generator = self._np_random, self._np_random_seed
        try:
            seeds = self._seed_list(seed)
            rows = np.flatnonzero(mask)
            chosen = [seeds[row] for row in rows.tolist()]
            values = np.array([(each or 0) % 2**64 for each in chosen], dtype=np.uint64)
            seeded = np.array([each is not None for each in chosen], dtype=bool)
            if rows.size:
                self._batch.start(rows, values, options, seeded)
        except InputError:
            self._np_random, self._np_random_seed = generator
            raise
        self._started = True
        self._note_started(mask)
        infos = np.zeros_like(self._batch.outcome[COST:])
        self._batch.write_reset_infos(infos, mask)
        return self._batch.observation.copy(), self._info(infos, mask.copy()) if rows.size else {}

    def fork(self, seed: int | None = None) -> Self:
        """As `Env.fork`: sub-environment i repeats the single fork seeded `seed + i`."""
        seed = fork_seed(seed)
        twin = copy_to_fork(self, self.problem)
        if not self._started:
            raise ResetNeeded("call reset() before fork()")
        twin._batch.draw_noise_anew(seed)
        stream = int(twin._batch.seeds[0])
        gymnasium.vector.VectorEnv.reset(twin, seed=stream)
        spaces = (
            twin.action_space,
            twin.observation_space,
            twin.single_action_space,
            twin.single_observation_space,
        )
        for offset, space in enumerate(spaces, 1):
            space.seed(stream + offset)
        return twin

    def _reset_mask(self, mask: object) -> Flags:
        if mask is None:
            return self._everyone
        if not self._started:
            raise ResetNeeded("reset every environment once before using reset_mask")
        mask = np.asarray(mask)
        if mask.shape != (self.num_envs,) or mask.dtype != bool:
            raise InputError(f"reset_mask must be {self.num_envs} booleans")
        return mask

    def _seed_list(self, seed: int | Iterable[int | None] | None) -> list[int | None]:
        if isinstance(seed, int | np.integer):
            super().reset(seed=int(seed))
            return list(range(int(seed), int(seed) + self.num_envs))
        seeds: list[int | None] = [None] * self.num_envs if seed is None else list(seed)
        if len(seeds) != self.num_envs:
            raise InputError(f"seed must be one integer or {self.num_envs}, got {len(seeds)}")
        if not self._started:
            seeds = [
                int(self.np_random.integers(2**60)) if each is None else each for each in seeds
            ]
        return [None if each is None else int(each) for each in seeds]

    def _note_started(self, mask: Flags) -> None:
        if self._max_episode_steps is not None:
            self._steps_taken[mask] = 0
        if self._awaiting_reset is not None:
            left = self._awaiting_reset & ~mask
            self._awaiting_reset = left if left.any() else None
        if self.render_mode:
            for row in np.flatnonzero(mask).tolist():
                self._recorders[row] = Recorder(self._batch, row)

    def _autoreset(self, mask: Flags) -> None:
        self._batch.start(ALL if mask.all() else np.flatnonzero(mask))
        self._note_started(mask)

    def step(self, actions: ArrayLike) -> tuple[Observations, Floats, Flags, Flags, Info]:
        batch, resetting = self._batch, self._awaiting_reset
        if not self._started:
            raise ResetNeeded("call reset() before step()")
        if resetting is not None and self.autoreset_mode is AutoresetMode.DISABLED:
            raise ResetNeeded("reset the ended environments with options={'reset_mask': ...}")
        batch.set_actions(actions)
        if resetting is None:
            batch.advance()
            stepped = self._everyone.copy()
        else:
            stepped = ~resetting
            batch.advance_rows(np.flatnonzero(stepped))
        for row, recorder in self._recorders.items():
            if stepped[row]:
                recorder.record_step()

        outcome = batch.outcome.copy()
        terminated = outcome[ENDED] != 0.0
        if self._max_episode_steps is None:
            truncated, ended = np.zeros(self.num_envs, dtype=bool), terminated
        else:
            self._steps_taken += stepped
            truncated = stepped & (self._steps_taken >= self._max_episode_steps)
            ended = terminated | truncated
        infos = outcome[COST:]
        if resetting is not None:
            self._autoreset(resetting)
            batch.write_reset_infos(infos, resetting)
        last_step: Info = {}
        if np.count_nonzero(ended):  # several times quicker than any()
            if self.autoreset_mode is AutoresetMode.SAME_STEP:
                last_step = self._final_info(infos, ended.copy())
                self._autoreset(ended)
                np.copyto(infos, 0.0, where=ended)
                batch.write_reset_infos(infos, ended)
            else:
                self._awaiting_reset = ended.copy()
        info = self._info(infos, stepped if resetting is None else self._everyone.copy())
        if last_step:
            info.update(last_step)
        return batch.observation.copy(), outcome[REWARD], terminated, truncated, info

    def _info(self, values: Floats, mask: Flags) -> Info:
        info: Info = dict.fromkeys(self._mask_names, mask)
        info.update(zip(self.problem.info_names, values))  # noqa: B905  (strict= is slow)
        return info

    def _final_info(self, values: Floats, ended: Flags) -> Info:
        """The same-step layout: an ended episode's last info and observation move aside."""
        final_observations = np.full(self.num_envs, None, dtype=object)
        for row in np.flatnonzero(ended):
            final_observations[row] = self._batch.observation[row].copy()
        return {
            "final_obs": final_observations,
            "_final_obs": ended,
            "final_info": self._info(np.where(ended, values, 0.0), ended),
            "_final_info": ended,
        }

    def render(self) -> tuple[Frame, ...] | None:
        if self.render_mode is None:
            gymnasium.logger.warn("render() needs gym.make_vec(..., render_mode='rgb_array')")
            return None
        if not self._started:
            raise ResetNeeded("call reset() before render()")
        return tuple(
            render_frame(self.problem, recorder.episode()) for recorder in self._recorders.values()
        )
