"""Users' own agents, played a month at a time from where the month before left off."""

import os
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ...agent import Policy
from ...arrays import Floats
from ...errors import InputError
from ...evaluation.loading import Solving, batched, player_of
from ...evaluation.player import Player
from ...evaluation.playing import Played, play_episodes
from ...evaluation.rollout import Shaped
from ...evaluation.stack import Stack
from ...evaluation.user_code import is_from_users_code
from ...problems.site.v1.problem import SiteV1
from ...problems.site.v1.running import Opening, Run, run_on
from .choosing import CANDIDATES
from .study import FORESIGHT, YEAR

Agents = Mapping[str, object] | Iterable[object]


@dataclass(frozen=True)
class _FirstColumns:
    """A policy for `Site-v0`, whose observation is how that of `Site-v1` begins."""

    policy: Policy
    width: int

    def predict(
        self,
        observation: Shaped,
        state: Shaped = None,
        episode_start: Shaped = None,
        deterministic: bool = True,
    ) -> tuple[Shaped, Shaped]:
        rows = np.atleast_2d(observation)[:, : self.width]
        actions, state = self.policy.predict(
            rows, state=state, episode_start=episode_start, deterministic=deterministic
        )
        return (actions if np.ndim(observation) > 1 else actions[0]), state


def _v0_player(agent: object, problem: SiteV1, solving: Solving) -> Player:
    own = player_of(agent, Stack(problem.base), solving)
    policy = _FirstColumns(batched(own, problem.base), len(problem.base.observation_names))
    return replace(own, build=lambda: policy, stack=Stack(problem))


def _month_actions(player: Player, problem: SiteV1, start: Opening) -> Floats:
    charge_kwh = problem.operation.reserve_kwh + start.usable_kwh
    opened = problem.opening(start.month, charge_kwh, start.floors_kw)
    in_month = replace(
        player, build=lambda: player.agent, stack=replace(player.stack, problem=opened)
    )
    played: list[Played] = []
    play_episodes(in_month, np.zeros(1, dtype=np.uint64), played.append)
    return played[0].actions[:, 0, 0]


class Guest:
    """An agent that is taken for one of `Site-v1` or, if it does not fit that, of `Site-v0`.

    Raises:
        InputError: If it names nothing, or fits neither.
    """

    def __init__(self, agent: object, stack: Stack, problem: SiteV1, solving: Solving) -> None:
        self._problem = problem
        #: The size of the largest action in its run, before that was cut to 1.
        self.largest_action = 0.0
        self._as_v0 = partial(_v0_player, agent, problem, solving) if stack.is_bare else None
        try:
            self.player = player_of(agent, stack, solving)
            _ = self.player.policy
        except Exception as error:
            if self._as_v0 is None:
                raise
            try:
                self.player, self._as_v0 = self._as_v0(), None
            except Exception:
                if isinstance(error, InputError) and "Site-v0" in str(error):
                    raise
                raise error from None

    def _run_as(self, player: Player) -> Run:
        problem, sizes = self._problem, []

        def play(start: Opening) -> Floats:
            actions = _month_actions(player, problem, start)
            sizes.append(float(np.abs(actions).max()))
            return actions * problem.parameters.power_kw

        run = run_on(problem, play)
        self.largest_action = max(sizes)
        return run

    def run(self) -> Run:
        try:
            return self._run_as(self.player)
        except Exception:
            if self._as_v0 is not None:
                with suppress(Exception):
                    return self._run_as(self._as_v0())
            raise


@dataclass(frozen=True)
class UnbuiltGuest:
    """An agent that exists, and raised an error as it was built."""

    error: Exception
    largest_action: float = 0.0

    def run(self) -> Run:
        raise self.error


def _loaded(
    agent: object, stack: Stack, problem: SiteV1, cache: bool
) -> tuple[str, Guest | UnbuiltGuest]:
    """An agent's own name, and the agent. A mistake in naming it is raised at once."""
    try:
        guest = Guest(agent, stack, problem, Solving(cache))
    except Exception as error:
        if isinstance(error, InputError) and not is_from_users_code(error):
            raise
        name = os.fspath(agent) if isinstance(agent, str | os.PathLike) else type(agent).__name__
        return name, UnbuiltGuest(error)
    return guest.player.spec or guest.player.name, guest


def guests_of(
    agents: Agents, stack: Stack, problem: SiteV1, cache: bool
) -> dict[str, Guest | UnbuiltGuest]:
    """By the name of its row, each agent that is not in the table anyway."""
    named = agents.items() if isinstance(agents, Mapping) else [(None, each) for each in agents]
    guests: dict[str, Guest | UnbuiltGuest] = {}
    for given_name, agent in named:
        if given_name is None and agent in CANDIDATES and stack.is_bare:
            continue
        own_name, guest = _loaded(agent, stack, problem, cache)
        name = given_name or own_name
        if name in (*CANDIDATES, FORESIGHT, YEAR, *guests):
            name = f"{name} (agent {len(guests) + 1})"
        guests[name] = guest
    return guests
