"""The search for a policy's weights: splines, common random numbers, risk and the executor."""

from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from typing import Protocol, cast, get_args

import numpy as np

from battenv.arrays import Floats, Keys
from battenv.errors import InputError, SolverError, unknown_name
from battenv.parallel import local_executor
from battenv.parameters import array, check_memory, check_number, flag, integer, number
from battenv.registry import Objective
from battenv.risk import statistic
from battenv.simulation.seeds import MAX_EPISODES, MAX_SEED, episode_seeds

from .pattern import PatternSettings, Run, pattern_search
from .spline import spline_matrix

#: "mean", "cvar", "var", or a function from the costs of the paths to one number.
Risk = Objective | Callable[[Floats], float]


class Simulator(Protocol):
    """A family of policies on a problem. It is pickled for each job, so keep it small."""

    steps: int
    basis_count: int

    def costs(self, weights: Floats, seeds: Keys) -> Floats:
        """Total costs (policies × seeds), from weights (policies × steps × basis functions)."""


@dataclass(frozen=True, eq=False)
class SearchSettings(PatternSettings):
    """The spline, the starts and the paths of a search, with the pattern search's settings."""

    #: The level of non-stationarity: each weight has tau + 1 knots, and 0 holds it constant.
    tau: int = integer(3, at_least=0, at_most=10_000)
    lowest_weight: float = number(-2.0)
    highest_weight: float = number(4.0)
    #: Whether the last step's weights are zero, as nothing comes after it.
    myopic_last_step: bool = flag(True)
    #: The search's paths. As many fresh ones choose among the starts.
    paths: int = integer(10_000, at_least=1, at_most=MAX_EPISODES // 2)
    starts: int = integer(6, at_least=1, at_most=10_000)
    #: In place of `starts`: a row of knots for each start, basis function by basis function.
    start_knots: Floats | None = array(None, ndim=2)
    polls_per_job: int = integer(15, at_least=1)
    seed: int = integer(0, at_least=0, at_most=MAX_SEED)

    def searched_steps(self, steps: int) -> int:
        """How many of a problem's steps have weights to search for."""
        return steps - 1 if self.myopic_last_step else steps

    def check(self) -> None:
        if self.lowest_weight >= self.highest_weight:
            raise InputError(
                f"highest_weight ({self.highest_weight:g}) must exceed "
                f"lowest_weight ({self.lowest_weight:g})"
            )


@dataclass(frozen=True)
class SearchResult:
    """The weights that a search chose, and the run from each start."""

    #: θ of the chosen start, as steps × basis functions.
    weights: Floats
    #: Every start's search; a run's `point` holds its knots.
    runs: list[Run]
    #: Each run's final policy on the fresh paths.
    fresh_values: Floats

    @property
    def best(self) -> Run:
        """The run that did best on the fresh paths."""
        return self.runs[int(self.fresh_values.argmin())]

    @property
    def value(self) -> float:
        """The chosen policy's risk on the fresh paths."""
        return float(self.fresh_values.min())


def check_risk(name: str, risk: object) -> Risk:
    """`risk` if it is a `Risk`, or an error that names it."""
    if not callable(risk) and not (isinstance(risk, str) and risk in get_args(Objective)):
        raise unknown_name(name, risk, get_args(Objective))
    return cast(Risk, risk)


@dataclass(frozen=True)
class _Objective:
    """The risk of policies on one set of paths. Workers are sent this, and make the paths."""

    simulator: Simulator
    risk: Risk
    level: float
    settings: SearchSettings
    fresh: bool = False

    def weights(self, points: Floats) -> Floats:
        steps, settings = self.simulator.steps, self.settings
        spline = spline_matrix(settings.searched_steps(steps), settings.tau)
        knots = points.reshape(len(points), self.simulator.basis_count, settings.tau + 1)
        # Not a matrix product, whose rounding depends on the number of rows and on the machine.
        curves = sum(spline[:, [knot]] * knots[:, None, :, knot] for knot in range(knots.shape[2]))
        weights = np.zeros((len(points), steps, self.simulator.basis_count))
        weights[:, : len(spline)] = np.clip(curves, settings.lowest_weight, settings.highest_weight)
        return weights

    def of_weights(self, weights: Floats) -> Floats:
        paths = self.settings.paths
        seeds = episode_seeds("tuning", self.settings.seed, 2 * paths)
        costs = self.simulator.costs(weights, seeds[paths:] if self.fresh else seeds[:paths])
        if np.shape(costs) != (len(weights), paths):
            raise InputError(
                f"simulator.costs must have shape {(len(weights), paths)}, got {np.shape(costs)}"
            )
        if not np.isfinite(costs).all():
            raise SolverError("the simulator gave a cost that is not finite")
        return np.array([self._risk_of(row) for row in costs])

    def _risk_of(self, costs: Floats) -> float:
        if callable(self.risk):
            value = self.risk(costs)
            return check_number("the value of risk", value, at_least=-np.inf, at_most=np.inf)
        return float(statistic(self.risk, costs, self.level))

    def __call__(self, points: Floats, executor: Executor) -> Floats:
        weights, size = self.weights(points), self.settings.polls_per_job
        firsts = range(0, len(points), size)
        jobs = [executor.submit(self.of_weights, weights[first : first + size]) for first in firsts]
        return np.concatenate([job.result() for job in jobs])


def _check_size(simulator: Simulator, settings: SearchSettings) -> None:
    largest_tau = max(settings.searched_steps(simulator.steps) - 1, 0)
    if settings.tau > largest_tau:
        raise InputError(
            f"tau must be at most {largest_tau} for {simulator.steps} steps, got {settings.tau}"
        )
    given, knot_count = settings.start_knots, simulator.basis_count * (settings.tau + 1)
    if given is not None and (not len(given) or given.shape[1] != knot_count):
        raise InputError(
            f"start_knots must be rows of {knot_count} knots (tau + 1 for each basis function), "
            f"got shape {given.shape}"
        )
    polls = 2 * knot_count * (settings.starts if given is None else len(given))
    weights_bytes = 32 * polls * simulator.steps * simulator.basis_count
    costs_bytes = 8 * min(polls, settings.polls_per_job) * settings.paths
    check_memory("tau, starts, paths and polls_per_job", weights_bytes + costs_bytes)


def _starts(objective: _Objective, executor: Executor) -> Floats:
    """The best constant weights, then ones, zeros, and uniform draws."""
    settings = objective.settings
    if settings.start_knots is not None:
        return settings.start_knots
    size = objective.simulator.basis_count * (settings.tau + 1)
    limits = settings.lowest_weight, settings.highest_weight
    drawn = np.random.default_rng(settings.seed).uniform(*limits, (settings.starts, size))
    starts = [np.clip(np.ones(size), *limits), np.clip(np.zeros(size), *limits), *drawn]
    if settings.tau:
        # An iteration moves one knot, so with many knots the other starts cannot get far.
        stationary = _search(replace(objective, settings=replace(settings, tau=0)), executor)
        starts.insert(0, np.repeat(np.clip(stationary.best.point, *limits), settings.tau + 1))
    return np.array(starts[: settings.starts])


def _search(objective: _Objective, executor: Executor) -> SearchResult:
    starts = _starts(objective, executor)
    runs = pattern_search(lambda points: objective(points, executor), starts, objective.settings)
    finals = np.array([run.point for run in runs])
    fresh_values = replace(objective, fresh=True)(finals, executor)
    return SearchResult(objective.weights(finals)[fresh_values.argmin()], runs, fresh_values)


def search_policy(
    simulator: Simulator,
    risk: Risk = "mean",
    settings: SearchSettings | None = None,
    *,
    level: float = 0.95,
    executor: Executor | None = None,
) -> SearchResult:
    """The weights with the least risk of cost that the search finds.

    Args:
        simulator: The problem and its family of policies.
        risk: "mean", "cvar", "var", or a function from the costs of the paths to one number.
        settings: By default, the paper's.
        level: Of the CVaR or the VaR.
        executor: Runs the polls of all starts, by default on the local cores. The result does not
            depend on it.

    Returns:
        The best weights, and the record of the search.

    Raises:
        InputError: For a bad setting, or a search that would not fit in memory.
        SolverError: If the simulator gives a cost that is not finite.
    """
    settings = settings or SearchSettings()
    level = check_number("level", level, above=0, below=1)
    objective = _Objective(simulator, check_risk("risk", risk), level, settings)
    _check_size(simulator, settings)
    return _search(objective, executor or local_executor())
