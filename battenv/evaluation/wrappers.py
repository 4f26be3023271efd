"""A wrapper that puts the reference's advice in `info`."""

from typing import SupportsFloat

import gymnasium
import numpy as np
from numpy.typing import ArrayLike

from ..agent import ValueFunction, make_agent
from ..arrays import Observations
from ..problem import problem_of


class ReferenceWrapper(
    gymnasium.Wrapper[Observations, ArrayLike, Observations, ArrayLike],
    gymnasium.utils.RecordConstructorArgs,
):
    """Adds the reference's view of each observation to `info`, for imitation or to check a critic.

    `reference_action` is its action for the observation just returned. Where it has a value
    function, `reference_value` is that observation's best expected return, and `regret` is what
    the action just taken lost. It goes inside any wrapper that changes observations or actions.
    """

    def __init__(self, env: gymnasium.Env[Observations, ArrayLike]) -> None:
        gymnasium.utils.RecordConstructorArgs.__init__(self)
        super().__init__(env)
        self.reference = make_agent("reference", env)
        self._values: ValueFunction | None = None
        if isinstance(self.reference, ValueFunction) and problem_of(env).is_markov:
            self._values = self.reference
        self._seen = np.empty(0, dtype=np.float32)
        self._cost_to_go = 0.0

    def _advice(self, observation: Observations, ended: bool) -> dict[str, object]:
        self._seen = np.array(observation, dtype=np.float32, ndmin=2)
        if ended:
            action = np.zeros(self.action_space.shape or (), dtype=np.float32)
        else:
            action = self.reference.predict(observation)[0]
        if self._values is None:
            return {"reference_action": action}
        self._cost_to_go = 0.0 if ended else float(self._values.cost_to_go(self._seen)[0])
        return {"reference_action": action, "reference_value": -self._cost_to_go}

    def reset(
        self, *, seed: int | None = None, options: dict[str, object] | None = None
    ) -> tuple[Observations, dict[str, object]]:
        observation, info = self.env.reset(seed=seed, options=options)
        if self._values is not None:
            info = {**info, "regret": 0.0}  # recorders need a step's keys at the reset too
        return observation, {**info, **self._advice(observation, ended=False)}

    def step(
        self, action: ArrayLike
    ) -> tuple[Observations, SupportsFloat, bool, bool, dict[str, object]]:
        observation, reward, terminated, truncated, info = self.env.step(action)
        if self._values is not None:
            actions = np.array(action, dtype=np.float64, ndmin=2)
            cost = float(self._values.action_cost(self._seen, actions)[0])
            info = {**info, "regret": cost - self._cost_to_go}
        info = {**info, **self._advice(observation, terminated)}
        return observation, reward, terminated, truncated, info
