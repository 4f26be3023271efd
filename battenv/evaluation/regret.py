"""Regret by step: what each action lost against the best one, by the reference's value function.

With Q the expected cost of an action followed by the best ones, and V its least value,

    E[ Σ_t Q(state_t, action_t) − V(state_t) ] = the agent's expected cost − the optimum.

The noise that no action can change cancels in each term, so the sum varies far less than a return.
"""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from ..agent import ValueFunction, make_agent
from ..arrays import Floats, Observations
from ..errors import InputError
from ..problem import ENDED, Problem
from ..registry import Task, load_entry, tasks
from ..simulation.rendering import new_figure
from .playing import Played
from .progress import report
from .scoring import Estimate, estimate

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MAX_KEPT_DECISIONS = 500_000
_DECISIONS_AT_A_TIME = 5_000_000
_BINS = 24
_MAX_PANELS = 8


@dataclass(frozen=True, eq=False)
class Regret:
    """What an agent's actions lost, in currency."""

    #: The mean of `by_episode`, which estimates the agent's cost less the optimum.
    gap: Estimate
    by_episode: Floats
    #: The mean over episodes at each step.
    by_step: Floats
    #: The first episodes' decisions: what the agent saw (episodes × steps × names), and lost.
    observations: Observations
    losses: Floats
    observation_names: tuple[str, ...]

    def plot(self) -> "Figure":
        """Regret by step, and where in each observed quantity it falls."""
        seen = self.observations
        # What the clock alone fixes would only repeat the first panel.
        varying = np.flatnonzero(np.ptp(seen, axis=0).max(axis=0) > 0)[:_MAX_PANELS]
        columns = 2 if len(varying) > 1 else 1
        rows = -(-len(varying) // columns)
        figure = new_figure(10.0, 2.6 + 2.2 * rows)
        grid = figure.add_gridspec(1 + rows, columns)
        steps = np.arange(len(self.by_step))
        top = figure.add_subplot(grid[0, :])
        top.stairs(self.by_step, fill=True)
        top.set(
            xlabel="step", ylabel="mean regret", title=f"Regret: {self.gap.value:,.5g} an episode"
        )
        for panel, column in enumerate(varying):
            axes = figure.add_subplot(grid[1 + panel // columns, panel % columns])
            lost, step_edges, edges = np.histogram2d(
                np.broadcast_to(steps, self.losses.shape).ravel(),
                seen[..., column].ravel(),
                bins=(np.linspace(0, len(steps), min(len(steps), 84) + 1), _BINS),
                weights=self.losses.ravel() / len(seen),
            )
            mesh = axes.pcolormesh(step_edges, edges, lost.T, cmap="Reds", vmin=0)
            figure.colorbar(mesh, ax=axes)
            axes.set(xlabel="step", ylabel=f"{self.observation_names[column]} (as observed)")
        return figure


def _has_values(task: Task) -> bool:
    return issubclass(load_entry(task.agents[task.reference]), ValueFunction)


def valuing_reference(problem: Problem, cache: bool = True) -> ValueFunction:
    """The task's reference, if it has a value function."""
    if not _has_values(problem.task):
        able = ", ".join(task.name for task in tasks() if _has_values(task))
        raise InputError(
            f"the reference of {problem.task.name} has no value function; those of {able} have"
        )
    report(f"compiling and solving the reference on {problem.task.name}")
    reference = make_agent("reference", problem, cache=cache)
    assert isinstance(reference, ValueFunction)
    return reference


class RegretCounter:
    """Charges every action that reached the problem, as episodes are added."""

    def __init__(self, problem: Problem, episodes: int, cache: bool = True) -> None:
        self._problem, self._values = problem, valuing_reference(problem, cache)
        kept = min(episodes, max(MAX_KEPT_DECISIONS // problem.horizon, 1))
        shape = kept, problem.horizon
        self._observations = np.zeros((*shape, len(problem.observation_names)), np.float32)
        self._losses = np.zeros(shape)
        self._by_episode, self._by_step = np.zeros(episodes), np.zeros(problem.horizon)
        self._counted = 0
        self.episodes_at_a_time = max(_DECISIONS_AT_A_TIME // problem.horizon, 1)

    def add(self, played: Played) -> None:
        batch, steps = played.replay()
        live, seen = np.arange(len(played.seeds)), batch.observation.copy()
        for step, _ in enumerate(steps):
            if not live.size:
                continue
            values, episodes = self._values, self._counted + live
            lost = values.action_cost(seen, batch.action[live]) - values.cost_to_go(seen)
            self._by_episode[episodes] += lost
            self._by_step[step] += lost.sum() / len(self._by_episode)
            keep = episodes < len(self._losses)
            self._observations[episodes[keep], step] = seen[keep]
            self._losses[episodes[keep], step] = lost[keep]
            live = live[batch.outcome[ENDED, live] == 0.0]
            seen = batch.observation[live]
        self._counted += len(played.seeds)

    def regret(self) -> Regret:
        problem = self._problem
        gap = estimate("mean", self._by_episode, problem.risk_level, problem.distinct_episodes == 1)
        return Regret(
            gap,
            self._by_episode,
            self._by_step,
            self._observations,
            self._losses,
            problem.observation_names,
        )
