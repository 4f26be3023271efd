"""What Moment DDP returns: cuts, their policy, and a bracket on the optimum."""

from collections.abc import Sequence
from copy import copy
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from battenv import certificate
from battenv.arrays import Floats
from battenv.certificate import Certificate
from battenv.errors import InputError, SolverError
from battenv.parameters import check_array, check_integer

from .laws import Law
from .passes import MOST_BLUR, Passes
from .policy import StageChoice, Table
from .polynomial import evaluate_monomials

if TYPE_CHECKING:
    from matplotlib.axes import Axes

STARTS = 5
#: How far outside the unit box a state may lie: one that is given, and one that a rollout reaches.
_GIVEN_SLACK = 1e-6
_REACHED_SLACK = 1e-5


class Iteration(NamedTuple):
    #: A proved bound on the optimal cost.
    lower: float
    #: The forward pass's cost in the relaxation, which no policy need reach. Infinite if none ran.
    forward: float
    #: What the backward pass took off its cuts to make up for inexact solves.
    shift: float


class Rollout(NamedTuple):
    """Episodes × stages × variables, and each episode's cost."""

    states: Floats
    actions: Floats
    costs: Floats


def bracket(
    lower: float, excesses: Floats, converged: bool, scale: float = 0.0, unseen: float | None = None
) -> Certificate:
    """A bracket from how far each episode's cost exceeds a cut whose mean is `lower`.

    The excess varies far less than the cost. A single one stands for a problem without noise.
    `scale` and `unseen` are as in `battenv.certificate`.
    """
    cuts = certificate.Proved(lower, "sum-of-squares cuts, each checked")
    how = "the simulated cost of their policy"
    costs = certificate.Simulated(
        lower + excesses, how, unseen=unseen, exhaustive=excesses.size == 1
    )
    return certificate.bracket(cuts, costs, converged=converged, scale=scale)


def plot_convergence(history: Sequence[Iteration], axes: "Axes") -> None:
    lower = [iteration.lower for iteration in history]
    forward = np.array([iteration.forward for iteration in history])
    axes.plot(lower, marker=".", label="lower bound")
    axes.plot(np.where(np.isfinite(forward), forward, np.nan), marker=".", label="forward pass")
    axes.set(xlabel="iteration", ylabel="cost")
    axes.locator_params(axis="x", integer=True, min_n_ticks=1)


class MomentSolution:
    """Polynomials that are nowhere above the cost to go, and the policy that they define."""

    def __init__(self, passes: Passes, history: list[Iteration], converged: bool) -> None:
        self._passes, self.problem = passes, passes.problem
        self.history, self.converged = history, converged
        #: Monomials of the state scaled to [-1, 1], as tuples of variables' numbers.
        self.basis = passes.basis
        #: Stages × cuts × monomials.
        self.cuts = np.array(passes.cuts)
        #: A proved bound on the optimal cost, and the cut whose mean it is.
        self.lower, self.first_cut = passes.lower, passes.first_cut

    def refined(self, states: ArrayLike) -> "MomentSolution":
        """With one more cut a stage, fitted to these episodes × stages × states.

        A policy is drawn to where its cuts are too low, so its own rollouts are the states to give.
        """
        visited, horizon = check_array("states", states, ndim=3), self.problem.horizon
        if not len(visited) or visited.shape[1] < horizon:
            raise InputError(f"states must hold episodes of {horizon} stages, got {visited.shape}")
        units = [self._checked(t, visited[:, t])[1] for t in range(horizon)]
        passes = copy(self._passes)
        passes.cuts = [list(cuts) for cuts in self.cuts]
        passes.backward(evaluate_monomials(self.basis, np.array(units)).mean(axis=1), MOST_BLUR)
        return MomentSolution(passes, self.history, self.converged)

    def _checked(self, t: int, state: ArrayLike) -> tuple[int, Floats]:
        t = check_integer("t", t, at_least=0, below=self.problem.horizon)
        states = np.atleast_1d(check_array("state", state, ndim=(0, 1, 2)))
        count = len(self.problem.states)
        if states.shape[-1] != count:
            raise InputError(
                f"state must have shape ({count},) or (n, {count}), got {states.shape}"
            )
        units = self.problem.states.to_unit(states)
        if (np.abs(units) > 1 + _GIVEN_SLACK).any():
            raise InputError("state must lie within states: the cuts hold nowhere else")
        return t, np.clip(units, -1, 1)

    def cost_to_go(self, t: int, state: ArrayLike) -> Floats:
        """The largest cut at one state or at rows of them: a lower bound on the cost from there."""
        t, units = self._checked(t, state)
        return (evaluate_monomials(self.basis, units) @ self.cuts[t].T).max(axis=-1)

    @cached_property
    def _choices(self) -> list[StageChoice]:
        later = [*self.cuts[1:], np.zeros((1, len(self.basis)))]
        return [StageChoice(self.problem, t, self.basis, cuts) for t, cuts in enumerate(later)]

    def act(self, t: int, state: ArrayLike, starts: int = STARTS) -> Floats:
        """The action that minimises the stage's cost plus the largest expected cut."""
        t, units = self._checked(t, state)
        starts = check_integer("starts", starts, at_least=1, at_most=10_000)
        actions = np.apply_along_axis(self._choices[t].best, -1, units, starts)
        return self.problem.actions.from_unit(actions)

    def rollout(self, episodes: int = 1, seed: int = 0, starts: int = STARTS) -> Rollout:
        """Run the policy on the true dynamics. A final cost is averaged over the last noise."""
        episodes = check_integer("episodes", episodes, at_least=1, at_most=1e6)
        problem = self.problem
        generator = np.random.default_rng(check_integer("seed", seed, at_least=0))

        def draw(laws: Sequence[Law]) -> Floats:
            return np.reshape([law.sample(generator, episodes) for law in laws], (-1, episodes)).T

        states, actions, costs = [draw(problem.initial_state)], [], np.zeros(episodes)
        for t, stage in enumerate(problem.stages):
            distinct, rows = np.unique(states[t], axis=0, return_inverse=True)
            actions.append(self.act(t, distinct, starts)[rows.ravel()])
            units = problem.states.to_unit(states[t]), problem.actions.to_unit(actions[t])
            points = np.hstack([*units, problem.noise_box.to_unit(draw(problem.noise))])
            table = Table([stage.cost, *stage.dynamics], points.shape[1])
            outcomes = np.apply_along_axis(table.values, 1, points)
            if np.abs(outcomes[:, 1:]).max() > 1 + _REACHED_SLACK:
                raise SolverError(
                    f"at stage {t}, noise within its range took the state out of states"
                )
            costs += outcomes[:, 0]
            states.append(problem.states.from_unit(np.clip(outcomes[:, 1:], -1, 1)))
        return Rollout(np.stack(states, axis=1), np.stack(actions, axis=1), costs)

    def certify(self, episodes: int = 100, seed: int = 0, starts: int = STARTS) -> Certificate:
        """Bracket the optimum. The upper side is simulated: a forward pass is not a policy."""
        episodes = check_integer("episodes", episodes, at_least=2)
        laws = [*self.problem.initial_state, *self.problem.noise]
        has_chance = any(law.low < law.high for law in laws)
        played = self.rollout(episodes if has_chance else 1, seed, starts)
        terms = evaluate_monomials(self.basis, self.problem.states.to_unit(played.states[:, 0]))
        scale = sum(stage.cost.swing for stage in self.problem.stages)
        return bracket(self.lower, played.costs - terms @ self.first_cut, self.converged, scale)

    def plot(self, axes: "Axes") -> None:
        """Draw both bounds against the iteration."""
        plot_convergence(self.history, axes)
        axes.legend()
