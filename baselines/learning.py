"""One run of a learner, with its learning curve, milestones and checkpoints."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

from battenv.errors import InputError, SolverError
from battenv.evaluation.rollout import episode_costs
from battenv.problem import Problem
from battenv.risk import statistic
from battenv.simulation.seeds import episode_seeds

from .algorithms import AnySettings
from .checkpoint import Learner, load_checkpoint, save_checkpoint
from .evolution import Evolution
from .logs import CURVE_NAME, RunLog
from .plain_settings import EsSettings
from .run import (
    CHECKPOINT_FILE,
    MILESTONES,
    RUN_FILE,
    Run,
    TrainedAgent,
    read_agent,
    write_milestone,
    write_policy,
    write_run,
)

CHECKPOINT_SECONDS = 5.0
#: Points of the learning curve after the first. A plain run chooses nothing by its curve.
CURVE_POINTS, PLAIN_CURVE_POINTS = 24, 8
#: About what one point of the curve simulates. A tail needs more episodes than a mean.
CURVE_STEPS, MAX_CURVE_EPISODES, TAIL_CURVE_EPISODES = 100_000, 1000, 2000

#: Told the run and its steps so far.
Report = Callable[[Run, int], None]


def tuning_objective(agent: TrainedAgent) -> float:
    """The objective on a few episodes that are the same for every run."""
    problem, objective = agent.problem, agent.problem.task.objective
    if objective == "mean":
        most, affordable = MAX_CURVE_EPISODES, CURVE_STEPS // problem.horizon
    else:
        most, affordable = TAIL_CURVE_EPISODES, 4 * CURVE_STEPS // problem.horizon
    episodes = min(max(affordable, 2), most, problem.distinct_episodes or most)
    costs = episode_costs(agent, problem, episode_seeds("tuning", 0, episodes))
    return float(statistic(objective, costs, problem.risk_level))


class _Session:
    """Trains from the folder's checkpoint, or from the start, and keeps the folder up to date."""

    def __init__(
        self,
        problem: Problem,
        run: Run,
        learner: Learner,
        folder: Path,
        report: Report,
        log: RunLog,
    ) -> None:
        self._problem, self._learner, self._folder = problem, learner, folder
        self._report, self._log = report, log
        self._keeps_best = bool(run.settings.get("keep_best"))
        self._curve_points = PLAIN_CURVE_POINTS if run.track == "plain" else CURVE_POINTS
        self._milestones = [steps for steps in MILESTONES if steps <= run.steps]
        if (folder / CHECKPOINT_FILE).exists():
            try:
                run = load_checkpoint(folder / CHECKPOINT_FILE, run, learner)
            except InputError as error:
                raise InputError(f"{error}; delete it to train from the start") from error
            self._milestones = [steps for steps in self._milestones if not learner.has_spent(steps)]
        self._run = run
        # The clocks' readings at which this run would have begun, had it never been stopped.
        self._wall_start = time.perf_counter() - run.seconds
        self._cpu_start = time.process_time() - run.cpu_seconds
        self._saved_at = time.perf_counter()

    def finish(self) -> TrainedAgent:
        with self._log.opened(self._run):
            if not (self._folder / RUN_FILE).exists():
                write_run(self._folder, self._run)
            self._learner.learn(self._run.steps, self._before_update)
            self._add_curve_point()
        self._keep_milestones()
        run = replace(self._run_so_far(), finished=True)
        write_run(self._folder, run)
        (self._folder / CHECKPOINT_FILE).unlink(missing_ok=True)
        self._report(run, run.steps_done)
        return read_agent(self._folder, run, self._problem)

    def _before_update(self) -> None:
        steps, curve = self._learner.steps_done, self._run.curve
        if not curve or self._curve_position(steps) > self._curve_position(curve[-1][0]):
            self._add_curve_point()
        self._keep_milestones()
        is_due = time.perf_counter() - self._saved_at >= CHECKPOINT_SECONDS
        if is_due and self._learner.can_be_saved():
            self._save()
        self._report(self._run, steps)

    def _curve_position(self, steps: float) -> float:
        return steps * self._curve_points // self._run.steps

    def _add_curve_point(self) -> None:
        agent = TrainedAgent(self._problem, self._run, self._learner.network())
        steps, objective = self._learner.steps_done, tuning_objective(agent)
        # A resumed run passes through the same points, so a policy ahead of its checkpoint is safe.
        if not self._keeps_best or all(objective <= old for _, old in self._run.curve):
            write_policy(self._folder, agent.network)
        self._run = replace(self._run, curve=[*self._run.curve, [steps, objective]])
        self._log.write(steps, {CURVE_NAME: objective})

    def _keep_milestones(self) -> None:
        while self._milestones and self._learner.has_spent(self._milestones[0]):
            steps, run = self._milestones.pop(0), self._run_so_far()
            if run.track == "plain":  # the very run that this budget gives
                run = replace(run, steps=steps, finished=True)
            write_milestone(self._folder, steps, run, self._learner.network())

    def _save(self) -> None:
        run = self._run_so_far()
        save_checkpoint(self._folder / CHECKPOINT_FILE, run, self._learner)
        if not self._keeps_best:
            write_policy(self._folder, self._learner.network())
        write_run(self._folder, run)
        self._saved_at = time.perf_counter()

    def _run_so_far(self) -> Run:
        return replace(
            self._run,
            steps_done=self._learner.steps_done,
            seconds=time.perf_counter() - self._wall_start,
            cpu_seconds=time.process_time() - self._cpu_start,
        )


@contextmanager
def _learner(problem: Problem, seed: int, settings: AnySettings, log: RunLog) -> Iterator[Learner]:
    if isinstance(settings, EsSettings):
        yield Evolution(problem, seed, settings, log)
        return
    from .sb3_learner import Sb3Learner, own_globals  # these bring torch

    with own_globals():
        yield Sb3Learner(problem, seed, settings, log)


def learn(
    problem: Problem, run: Run, settings: AnySettings, folder: Path, report: Report, log: RunLog
) -> TrainedAgent:
    """Make or continue the run in `folder`."""
    with _learner(problem, run.seed, settings, log) as learner:
        session = _Session(problem, run, learner, folder, report, log)
        try:
            return session.finish()
        except InputError as error:  # the environment is the first to meet a NaN
            if not learner.network().is_finite():
                raise SolverError("training diverged: try a lower learning_rate") from error
            raise
