"""Policies for single homes, joined into one for the street so that they can be scored."""

from collections.abc import Mapping, Sequence
from types import SimpleNamespace

import numpy as np
from numpy.typing import ArrayLike

from battenv.arrays import Flags, Floats
from battenv.errors import InputError, unknown_name
from battenv.evaluation.policies import as_policy
from battenv.evaluation.rollout import action_and_memory
from battenv.problems.street.problem import street_of
from battenv.simulation.batch import checked_action


def _by_home(members: object, homes: list[str]) -> dict[str, object]:
    if isinstance(members, Mapping):
        for name in members:
            if name not in homes:
                raise unknown_name("home", name, homes)
        members = [members[home] for home in homes if home in members]
    if not isinstance(members, Sequence):
        return dict.fromkeys(homes, members)
    if len(members) != len(homes):
        raise InputError(f"members has {len(members)} policies, for {len(homes)} homes")
    return dict(zip(homes, members, strict=True))


class Team:
    """Shows each member what its home sees in the parallel environment, and nothing else.

    Args:
        members: One policy for all homes, a list, or a dict by the homes' names. A policy has
            Stable-Baselines3's `predict`, or is a function or a torch module from an observation to
            an action of shape (1,).
        env: A street without wrappers, as any kind of environment or as an id.

    Raises:
        InputError: If `env` is not a bare street, or the members do not match its homes.
    """

    def __init__(self, members: object, env: object) -> None:
        street = street_of(env)
        if getattr(env, "unwrapped", env) is not env:
            raise InputError(
                f"a team does not act through wrappers, and env is a {type(env).__name__}: "
                "do what it does inside the members, and pass env.unwrapped"
            )
        self.observation_space = street.make_observation_space()
        self._columns = street.home_columns()
        given = _by_home(members, list(self._columns))
        #: As attributes, where evaluation looks for torch modules to switch off their dropout.
        self.members = SimpleNamespace(**given)
        space = street.make_home_observation_space()
        self._policies = {home: as_policy(member, space) for home, member in given.items()}

    def predict(
        self,
        observation: ArrayLike,
        state: Mapping[str, object] | None = None,
        episode_start: Flags | None = None,
        deterministic: bool = True,
    ) -> tuple[Floats, dict[str, object]]:
        """The street's action. The members get batches just when the team does.

        `state` is each member's own, by its home's name.
        """
        whole = np.asarray(observation)
        if whole.shape[-1:] != self.observation_space.shape:
            wanted = self.observation_space.shape
            raise InputError(f"observation must end in shape {wanted}, got {whole.shape}")
        actions, memories = [], {}
        for home, columns in self._columns.items():
            memory = None if state is None else state[home]
            action, memories[home] = action_and_memory(
                self._policies[home], whole[..., columns], memory, episode_start
            )
            try:
                actions.append(checked_action(action, (*whole.shape[:-1], 1)))
            except InputError as error:
                raise InputError(f"{home}: {error}") from None
        return np.concatenate(actions, axis=-1), memories
