"""Evolution strategies, with every candidate of a generation on the same episodes.

A generation perturbs the policy's weights in mirrored pairs, ranks the candidates by the task's
own objective, and takes a step of Adam against the perturbations weighted by rank. With the same
noise for all, a difference in rank comes from the weights and not from the weather. Nothing
depends on the budget but where the run stops.
"""

import math
import warnings
from collections.abc import Callable

import numpy as np

from battenv.arrays import Floats
from battenv.files.store import Arrays
from battenv.problem import ENDED, Problem
from battenv.risk import statistic
from battenv.simulation.batch import Batch
from battenv.simulation.seeds import MAX_EPISODES, episode_seeds

from .checkpoint import Header, fill
from .logs import RunLog
from .network import MIN_SPREAD, Network, Normaliser
from .plain_settings import EsSettings
from .population import Population, layer_shapes, network_from

#: Random play of about so many steps, in whole episodes, gives the observations' scales.
PILOT_STEPS = 4000
MEAN_DECAY, SQUARE_DECAY, ADAM_EPS = 0.9, 0.99, 1e-8


def _pilot(problem: Problem, seed: int, generator: np.random.Generator) -> tuple[Normaliser, int]:
    """What standardises the observations of random play, and the steps that it took."""
    episodes = math.ceil(PILOT_STEPS / problem.horizon)
    batch = Batch(problem, episodes)
    batch.start(seeds=episode_seeds("training", seed, episodes))
    seen = np.empty((problem.horizon, *batch.observation.shape), np.float32)
    for step in range(problem.horizon):
        seen[step] = batch.observation
        batch.action[:] = generator.uniform(-1.0, 1.0, batch.action.shape)
        batch.advance()
        if batch.outcome[ENDED].any():
            batch.start(np.flatnonzero(batch.outcome[ENDED]))
    centre = seen.mean(axis=(0, 1), dtype=np.float64)
    scale = np.maximum(seen.std(axis=(0, 1), dtype=np.float64), MIN_SPREAD)
    normaliser = Normaliser(centre.astype(np.float32), scale.astype(np.float32))
    return normaliser, episodes * problem.horizon


def _initial_weights(widths: list[int], generator: np.random.Generator) -> Floats:
    """Hidden units of about unit variance, and an output of zero."""
    *hidden, last = layer_shapes(widths)
    layers = [generator.normal(size=units * size) / math.sqrt(size) for units, size in hidden]
    return np.concatenate([*layers, np.zeros(math.prod(last))])


def _ranks(objectives: Floats) -> Floats:
    """From 0 to 1. Equal objectives share a rank, so that a tie moves no weight."""
    ordered = np.sort(objectives)
    below = np.searchsorted(ordered, objectives, side="left")
    up_to = np.searchsorted(ordered, objectives, side="right")
    return (below + up_to) / (2.0 * len(objectives))


class Evolution:
    """The learner `es`. It works on one core, and its result depends only on the seed."""

    def __init__(self, problem: Problem, seed: int, settings: EsSettings, log: RunLog) -> None:
        self._problem, self._seed, self._settings, self._log = problem, seed, settings, log
        self._widths, self._episodes = settings.widths(problem), settings.episodes(problem)
        generator = np.random.default_rng([seed, 0])
        self._normaliser, self.steps_done = _pilot(problem, seed, generator)
        self._population = Population(
            problem, self._widths, self._normaliser, settings.population, self._episodes
        )
        self._generation_steps = settings.population * self._episodes * problem.horizon
        self._first_episode = episode_seeds("training", seed, 1)[0]
        self._generations = 0
        self._weights = _initial_weights(self._widths, generator)
        self._mean_gradient = np.zeros_like(self._weights)
        self._mean_square = np.zeros_like(self._weights)

    def has_spent(self, budget: int) -> bool:
        """A generation can take millions of steps, so one that may not fit is not begun."""
        return self.steps_done + self._generation_steps > budget

    def learn(self, budget: int, before_update: Callable[[], None]) -> None:
        if self.has_spent(budget) and not self._generations:
            warnings.warn(
                f"es learns nothing on {self._problem.task.name} in {budget:,} steps: its first "
                f"generation ends at {self.steps_done + self._generation_steps:,}",
                stacklevel=2,
            )
        while not self.has_spent(budget):
            before_update()
            objectives = self._evolve()
            if self._log.is_due(self.steps_done, budget):
                self._log.write(self.steps_done, {"train/objective": float(objectives.mean())})

    def _evolve(self) -> Floats:
        """Play one generation and learn from it. Returns each candidate's objective."""
        settings, problem = self._settings, self._problem
        decay = 1.0 / (1.0 + self._generations / settings.halving_generations)
        numbers = self._generations * self._episodes + np.arange(self._episodes)
        seeds = self._first_episode + (numbers % MAX_EPISODES).astype(np.uint64)
        self._generations += 1

        generator = np.random.default_rng([self._seed, self._generations])
        pairs = settings.population // 2
        noise = generator.standard_normal((len(self._weights), pairs), dtype=np.float32)
        offsets = settings.sigma * math.sqrt(decay) * np.hstack([noise, -noise])
        candidates = self._weights.astype(np.float32)[:, None] + offsets
        costs, steps = self._population.play(candidates, seeds)
        self.steps_done += steps

        objectives: Floats = statistic(problem.task.objective, costs, problem.risk_level)
        ranks = _ranks(objectives)
        # Not a matrix product, whose last digits would depend on the number of threads.
        gradient = (noise * (ranks[:pairs] - ranks[pairs:])).mean(axis=1)
        self._descend(gradient, settings.learning_rate * decay)
        return objectives

    def _descend(self, gradient: Floats, step_size: float) -> None:
        """One step of Adam."""
        self._mean_gradient += (1.0 - MEAN_DECAY) * (gradient - self._mean_gradient)
        self._mean_square += (1.0 - SQUARE_DECAY) * (gradient**2 - self._mean_square)
        mean = self._mean_gradient / (1.0 - MEAN_DECAY**self._generations)
        square = self._mean_square / (1.0 - SQUARE_DECAY**self._generations)
        self._weights -= step_size * mean / (np.sqrt(square) + ADAM_EPS)

    def network(self) -> Network:
        return network_from(self._weights, self._widths, self._normaliser)

    def can_be_saved(self) -> bool:
        return True

    def state(self) -> tuple[Header, Arrays]:
        arrays = {
            "weights": self._weights,
            "mean_gradient": self._mean_gradient,
            "mean_square": self._mean_square,
        }
        return {"generations": self._generations}, arrays

    def restore(self, steps_done: int, header: Header, arrays: Arrays) -> None:
        _, live = self.state()
        fill(live, arrays)
        self.steps_done, self._generations = steps_done, int(header["generations"])
