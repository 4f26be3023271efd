"""A wrapper that puts the reference's advice in `info`."""

from typing import Any

import gymnasium
import numpy as np

from ..agent import ValueFunction, make_agent
from ..problem import problem_of


class ReferenceWrapper(
    gymnasium.Wrapper[Any, Any, Any, Any], gymnasium.utils.RecordConstructorArgs
):
    """Adds the reference's view of each observation to `info`, for imitation or to check a critic.

    `reference_action` is its action for the observation just returned. Where it has a value
    function, `reference_value` is that observation's best expected return, and `regret` is what
    the action just taken lost. It goes inside any wrapper that changes observations or actions.
    """

    def __init__(self, env: gymnasium.Env[Any, Any]) -> None:
        gymnasium.utils.RecordConstructorArgs.__init__(self)
        super().__init__(env)
        self.reference = make_agent("reference", env)
        has_values = isinstance(self.reference, ValueFunction)
        is_markov = problem_of(env).is_markov
        self._values: Any = self.reference if has_values and is_markov else None
        self._seen = np.empty(0, dtype=np.float32)
        self._cost_to_go = 0.0

    def _advice(self, observation: Any, ended: bool) -> dict[str, Any]:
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
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        observation, info = self.env.reset(seed=seed, options=options)
        return observation, {**info, **self._advice(observation, ended=False)}

    def step(self, action: Any) -> tuple[Any, Any, bool, bool, dict[str, Any]]:
        observation, reward, terminated, truncated, info = self.env.step(action)
        if self._values is not None:
            actions = np.array(action, dtype=np.float64, ndmin=2)
            cost = float(self._values.action_cost(self._seen, actions)[0])
            info = {**info, "regret": cost - self._cost_to_go}
        info = {**info, **self._advice(observation, terminated)}
        return observation, reward, terminated, truncated, info
