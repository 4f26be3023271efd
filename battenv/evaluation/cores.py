"""A floor dressed as the vector environment that each library's wrappers expect."""

from collections.abc import Sequence

import numpy as np
from gymnasium.vector import VectorEnv
from gymnasium.vector.utils import batch_space

from ..arrays import Flags, Floats, Keys
from .floors import Floor, Info, cut_short, other_episodes
from .layers import Layer, library_name
from .libraries import Foreign
from .rollout import Shaped
from .shapes import row_of


class _Core:
    """What both kinds share. `inner` is the floor, or the wrappers between it and this core."""

    def __init__(self, inner: "Floor | Wrapped", floor: Floor, layers: Sequence[Layer], width: int):
        self.inner, self.floor, self.num_envs = inner, floor, width
        self.problem = floor.problem
        self.observation_names = floor.problem.observation_names
        self.action_names = floor.problem.action_names
        self.render_mode: str | None = None
        self.seeds: Keys = np.zeros(width, dtype=np.uint64)
        # The libraries' own wrappers read no info, and making one costs more than the step.
        self._needs_infos = any(library_name(layer) is None for layer in layers)

    def _advance(self, actions: Shaped) -> tuple[Shaped, Flags]:
        was_running = self.floor.running.copy()
        observations = self.inner.step(actions)
        return observations, was_running & ~self.floor.running

    def get_attr(self, name: str, indices: Sequence[int] | None = None) -> list[Foreign]:
        rows = range(self.num_envs) if indices is None else np.atleast_1d(indices)
        return [self.floor.envs[row].get_wrapper_attr(name) for row in rows]


class GymnasiumCore(_Core, VectorEnv[Shaped, Shaped, Shaped]):
    def __init__(self, floor: Floor, layers: Sequence[Layer], width: int) -> None:
        super().__init__(floor, floor, layers, width)
        replaced = layers[0].env
        self.metadata = replaced.metadata
        self.single_observation_space = replaced.single_observation_space
        self.single_action_space = replaced.single_action_space
        self.observation_space = batch_space(self.single_observation_space, width)
        self.action_space = batch_space(self.single_action_space, width)

    def reset(self, *, seed: int | None = None, options: Info | None = None) -> Shaped:
        if options:
            raise other_episodes(f"resets with options ({', '.join(options)})")
        VectorEnv.reset(self, seed=int(self.seeds[0]))
        return self.inner.reset(self.seeds), {}

    def step(self, actions: Shaped) -> Shaped:
        observations, ended = self._advance(actions)
        info: Info = {}
        if self._needs_infos:
            rows = self.floor.infos()
            for name in rows[0]:
                info[name] = np.array([row.get(name, 0.0) for row in rows])
                info[f"_{name}"] = np.array([name in row for row in rows])
        return observations, self.floor.rewards.copy(), ended, np.zeros_like(ended), info


class Sb3Core(_Core):
    def __init__(self, inner: "Floor | Wrapped", floor: Floor, layers: Sequence[Layer], width: int):
        super().__init__(inner, floor, layers, width)
        replaced = layers[0].venv
        self.observation_space = replaced.observation_space
        self.action_space = replaced.action_space

    def reset(self) -> Shaped:
        return self.inner.reset(self.seeds)

    def step_async(self, actions: Shaped) -> None:
        self._actions = actions

    def step_wait(self) -> tuple[Shaped, Floats, Flags, list[Info]]:
        observations, ended = self._advance(self._actions)
        infos = self.floor.infos() if self._needs_infos else [{} for _ in ended]
        if not self._needs_infos:
            # They would only prepare a next episode, one row at a time, and there is none.
            ended[:] = False
        for row in np.flatnonzero(ended).tolist():
            infos[row]["terminal_observation"] = row_of(observations, row)
        return observations, self.floor.rewards.copy(), ended, infos

    def step(self, actions: Shaped) -> tuple[Shaped, Floats, Flags, list[Info]]:
        self.step_async(actions)
        return self.step_wait()


class Wrapped:
    """Vector wrappers round a core, as an arena."""

    def __init__(self, core: GymnasiumCore | Sb3Core, outermost: Layer) -> None:
        self._core, self._outermost = core, outermost

    @property
    def running(self) -> Flags:
        return self._core.floor.running

    def reset(self, seeds: Keys) -> Shaped:
        self._core.seeds = seeds
        if isinstance(self._core, Sb3Core):
            return self._outermost.reset()
        return self._outermost.reset(seed=int(seeds[0]))[0]

    def step(self, actions: Shaped) -> Shaped:
        # Either kind gives its one or two flags of an ending between the reward and the info.
        observations, _, *endings, _ = self._outermost.step(actions)
        for ended in endings:
            if np.count_nonzero(np.asarray(ended) & self.running):
                raise cut_short()
        return observations
