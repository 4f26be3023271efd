"""The street as a PettingZoo parallel environment, in which each home is an agent."""

from collections.abc import Mapping

import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.spaces import Box
from numpy.typing import ArrayLike, NDArray

from ...arrays import Observations
from ...env import Env
from ...errors import InputError, missing_extra, unknown_name
from ...simulation.batch import checked_action
from .problem import HOME_OBSERVATIONS, street_of

try:
    from pettingzoo import ParallelEnv
except ImportError:
    raise missing_extra("the street's parallel environment", "multiagent") from None

Infos = dict[str, dict[str, float]]


class ParallelStreet(ParallelEnv[str, Observations, ArrayLike]):
    """Each home sees its own charge and net load, and moves its own battery. All get one reward.

    Args:
        task: The id of a street.
        render_mode: None or "rgb_array".
        parameters: The street's, as for `gym.make`.

    Raises:
        InputError: For a bad parameter, or a task that is not a street.
    """

    metadata = {**Env.metadata, "name": "battenv_street_v0"}  # noqa: RUF012
    observation_names = HOME_OBSERVATIONS

    def __init__(
        self, task: str = "Street-v0", render_mode: str | None = None, **parameters: object
    ) -> None:
        #: The Gymnasium environment of the whole street, which this one steps.
        self.street = Env(task, render_mode, **parameters)
        self.problem = street_of(self.street)
        self.render_mode = self.street.render_mode
        self._columns = self.problem.home_columns()
        self.possible_agents = list(self._columns)
        self.agents: list[str] = []
        self.observation_spaces = {
            home: self.problem.make_home_observation_space() for home in self._columns
        }
        self.action_spaces = {home: Box(-1.0, 1.0, (1,), np.float32) for home in self._columns}
        self.state_space = self.street.observation_space
        self._whole: Observations | None = None

    def observation_space(self, agent: str) -> Box:
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> Box:
        return self.action_spaces[agent]

    def _shared_out(
        self, whole: Observations, info: dict[str, float]
    ) -> tuple[dict[str, Observations], Infos]:
        self._whole = whole
        observations = {home: whole[columns] for home, columns in self._columns.items()}
        return observations, {home: dict(info) for home in self._columns}

    def reset(
        self, seed: int | None = None, options: dict[str, object] | None = None
    ) -> tuple[dict[str, Observations], Infos]:
        # PettingZoo's own check passes this option, which means nothing.
        meant = {name: value for name, value in (options or {}).items() if name != "options"}
        whole, info = self.street.reset(seed=seed, options=meant)
        self.agents = list(self.possible_agents)
        return self._shared_out(whole, info)

    def _joint_action(self, actions: Mapping[str, ArrayLike]) -> ArrayLike:
        if not isinstance(actions, Mapping):
            raise InputError(f"actions must be a dict by home, got a {type(actions).__name__}")
        for home in actions:
            if home not in self._columns:
                raise unknown_name("home", home, self._columns)
        parts = []
        for home in self.agents:
            try:
                parts.append(checked_action(actions.get(home), (1,)))
            except InputError as error:
                raise InputError(f"{home}: {error}") from None
        return np.concatenate(parts)

    def step(
        self, actions: Mapping[str, ArrayLike]
    ) -> tuple[dict[str, Observations], dict[str, float], dict[str, bool], dict[str, bool], Infos]:
        if not self.agents:
            raise ResetNeeded("call reset() before step(), and again after an episode ends")
        whole, reward, ended, truncated, info = self.street.step(self._joint_action(actions))
        observations, infos = self._shared_out(whole, info)
        homes = self.possible_agents
        if ended:
            self.agents = []
        rewards, endings = dict.fromkeys(homes, reward), dict.fromkeys(homes, ended)
        return observations, rewards, endings, dict.fromkeys(homes, truncated), infos

    def state(self) -> Observations:
        """The whole street's observation, for a central critic."""
        if self._whole is None:
            raise ResetNeeded("call reset() before state()")
        return self._whole.copy()

    def render(self) -> NDArray[np.uint8] | None:
        return self.street.render()


#: The name that PettingZoo's own environments use.
parallel_env = ParallelStreet
