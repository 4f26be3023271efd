"""One run of Stable-Baselines3's `learn`, with its learning curve and checkpoints."""

import random
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np
import torch
from stable_baselines3.common.callbacks import BaseCallback
from torch.distributions import Distribution

from battenv.errors import InputError, SolverError
from battenv.evaluation.rollout import episode_costs
from battenv.problem import Problem
from battenv.risk import statistic
from battenv.simulation.seeds import episode_seeds

from .checkpoint import load_checkpoint, save_checkpoint
from .models import make_model, network_of, set_gamma
from .run import CHECKPOINT_FILE, Run, TrainedAgent, read_agent, write_policy, write_run
from .settings import Settings
from .shaping import training_env

CHECKPOINT_SECONDS = 5.0
CURVE_POINTS = 24
#: About what one point of the curve simulates. A tail needs more episodes than a mean.
CURVE_STEPS, MAX_CURVE_EPISODES, TAIL_CURVE_EPISODES = 100_000, 1000, 2000

_ONE_AT_A_TIME = threading.Lock()


@contextmanager
def _own_globals() -> Iterator[None]:
    """Stable-Baselines3 seeds the global generators: keep other threads off, and put them back."""
    with _ONE_AT_A_TIME, torch.random.fork_rng(devices=[]):
        generators = random.getstate(), np.random.get_state()  # noqa: NPY002
        threads, validating = torch.get_num_threads(), Distribution._validate_args
        torch.set_num_threads(1)  # quicker for small networks, and the same on any number of cores
        Distribution.set_default_validate_args(False)
        try:
            yield
        finally:
            random.setstate(generators[0])
            np.random.set_state(generators[1])  # noqa: NPY002
            torch.set_num_threads(threads)
            Distribution.set_default_validate_args(validating)


def tuning_objective(agent: TrainedAgent) -> float:
    """The objective on a few episodes that are the same for every run."""
    problem, objective = agent.problem, agent.problem.task.objective
    most = MAX_CURVE_EPISODES if objective == "mean" else TAIL_CURVE_EPISODES
    affordable = CURVE_STEPS * (1 if objective == "mean" else 4) // problem.horizon
    episodes = min(max(affordable, 2), most, problem.distinct_episodes or most)
    costs = episode_costs(agent, problem, episode_seeds("tuning", 0, episodes))
    return float(statistic(objective, costs, problem.risk_level))


class _Session(BaseCallback):
    """Trains from the folder's checkpoint, or from the start, and keeps the folder up to date."""

    def __init__(
        self, problem: Problem, run: Run, settings: Settings, folder: Path,
        report: Callable[[Run, int], None],
    ) -> None:  # fmt: skip
        super().__init__()
        self._clocks = time.perf_counter(), time.process_time()
        self._saved_at = time.perf_counter()
        self._problem, self._settings, self._folder, self._report = (
            problem,
            settings,
            folder,
            report,
        )
        self._env = training_env(problem, run.seed, settings)
        self._learner = make_model(self._env, run.seed, settings)
        if (folder / CHECKPOINT_FILE).exists():
            try:
                run = load_checkpoint(folder / CHECKPOINT_FILE, run, self._learner, self._env)
            except InputError as error:
                raise InputError(f"{error}; delete it to train from the start") from error
        self._run = run

    def finish(self) -> TrainedAgent:
        if (steps_left := self._run.steps - self._learner.num_timesteps) > 0:
            self._learner.learn(steps_left, self, log_interval=2**62, reset_num_timesteps=False)
        self._add_curve_point()
        self._update(finished=True)
        write_run(self._folder, self._run)
        (self._folder / CHECKPOINT_FILE).unlink(missing_ok=True)
        self._report(self._run, self._run.steps_done)
        return read_agent(self._folder, self._run, self._problem)

    def _on_step(self) -> bool:
        return True

    def _on_rollout_start(self) -> None:
        steps, run = self._learner.num_timesteps, self._run
        set_gamma(self._learner, self._settings.gamma_at(steps / run.steps))
        due = steps * CURVE_POINTS // run.steps
        if not run.curve or due > run.curve[-1][0] * CURVE_POINTS // run.steps:
            self._add_curve_point()
        has_begun = steps > getattr(self._settings, "learning_starts", 0)
        if has_begun and time.perf_counter() - self._saved_at >= CHECKPOINT_SECONDS:
            self._update()
            save_checkpoint(self._folder / CHECKPOINT_FILE, self._run, self._learner, self._env)
            write_run(self._folder, self._run)
            self._saved_at = time.perf_counter()
        self._report(self._run, steps)

    def _agent(self) -> TrainedAgent:
        return TrainedAgent(
            self._problem, self._run, network_of(self._learner, self._env, self._settings)
        )

    def _add_curve_point(self) -> None:
        agent = self._agent()
        point = [self._learner.num_timesteps, tuning_objective(agent)]
        # A resumed run passes through the same points, so a policy ahead of its checkpoint is safe.
        if not self._settings.keep_best or all(point[1] <= old for _, old in self._run.curve):
            write_policy(self._folder, agent.network)
        self._run = replace(self._run, curve=[*self._run.curve, point])

    def _update(self, finished: bool = False) -> None:
        before, self._clocks = self._clocks, (time.perf_counter(), time.process_time())
        self._run = replace(
            self._run,
            steps_done=self._learner.num_timesteps,
            seconds=self._run.seconds + self._clocks[0] - before[0],
            cpu_seconds=self._run.cpu_seconds + self._clocks[1] - before[1],
            finished=finished,
        )

    def has_diverged(self) -> bool:
        return not self._agent().network.is_finite()


def learn(
    problem: Problem, run: Run, settings: Settings, folder: Path, report: Callable[[Run, int], None]
) -> TrainedAgent:
    with _own_globals():
        session = _Session(problem, run, settings, folder, report)
        try:
            return session.finish()
        except InputError as error:  # the environment is the first to meet a NaN
            if session.has_diverged():
                raise SolverError("training diverged: try a lower learning_rate") from error
            raise
