"""Running tasks × agents × seeds in parallel, so that no finished run is ever lost."""

import os
import warnings
from collections import Counter, deque
from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Executor, Future, wait
from dataclasses import dataclass, replace
from operator import methodcaller
from pathlib import Path
from typing import TypeVar

from ..errors import InputError, SolverError, unknown_name
from ..evaluation import episode_count
from ..evaluation.entry import check_track
from ..evaluation.loading import Solving
from ..evaluation.stack import Stack, stack_of
from ..evaluation.user_code import are_unchanged
from ..files import store
from ..parallel import InlineExecutor, local_executor
from ..parameters import check_integer
from ..registry import load_entry
from .board import measure_entrant
from .entrants import Agents, Entrant, entrants_for, entrants_of, listed_agents, stray_runs
from .fingerprints import function_fingerprint
from .jobs import BaselineJob, CodeJob, Job, Outcome, TrainerJob
from .record import Result

MAX_ATTEMPTS = 3
MAX_SEEDS = 10_000
TRAINER_STEPS = 100_000

Trainer = str | Callable[..., object]
Value = TypeVar("Value")


def algorithms() -> tuple[str, ...]:
    """The learners that `battenv train` has."""
    names: tuple[str, ...] = load_entry("battenv.baselines:ALGORITHMS")
    return names


def _lost_its_worker(error: BaseException) -> bool:
    return isinstance(error, BrokenExecutor) or type(error).__name__ == "KilledWorker"


def _finished(
    jobs: Iterable[Job], call: Callable[[Job], Value], executor: Executor, at_once: int
) -> Iterator[tuple[Job, Future[Value]]]:
    """Each job with its future, as they end. A job whose worker died is run again."""
    waiting, attempts = deque(jobs), Counter[Job]()
    running: dict[Future[Value], Job] = {}
    try:
        while waiting or running:
            while waiting and len(running) < at_once:
                job = waiting.popleft()
                future = (executor if job.can_travel else InlineExecutor()).submit(call, job)
                running[future] = job
                if future.done():  # it ran here: keep its result before the next one starts
                    break
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                job, error = running.pop(future), future.exception()
                attempts[job] += 1
                if error and _lost_its_worker(error) and attempts[job] < MAX_ATTEMPTS:
                    waiting.appendleft(job)
                else:
                    yield job, future
    finally:
        for future in running:
            future.cancel()


@dataclass(frozen=True)
class _Request:
    """What a sweep runs on each environment."""

    seeds: range
    steps: int | None
    settings: Mapping[str, object]
    episodes: int | None
    track: str | None

    def agent_jobs(self, stack: Stack, agent: str, label: str | None) -> list[Job]:
        count, seeds = episode_count(stack.problem, self.episodes), self.seeds
        if agent in algorithms():
            learner = BaselineJob(stack, agent, count, steps=self.steps, settings=self.settings)
            return [replace(learner, training_seed=seed) for seed in seeds]
        if agent in stack.problem.task.agent_names:
            return [Job(stack, agent, count)]
        if os.path.isdir(agent):
            return [CodeJob(stack, agent, count, label=label)]
        if ":" not in agent:  # another task's agent
            return []
        job = CodeJob(
            stack, agent, count, label=label, is_seeded=seeds != range(1), track=self.track
        )
        return [replace(job, training_seed=seed) for seed in seeds]

    def trainer_jobs(self, stack: Stack, trainer: Trainer, label: str | None) -> list[Job]:
        function = None if isinstance(trainer, str) else trainer
        name = trainer if isinstance(trainer, str) else getattr(trainer, "__name__", "trainer")
        job = TrainerJob(
            stack,
            name,
            episode_count(stack.problem, self.episodes),
            steps=TRAINER_STEPS if self.steps is None else self.steps,
            settings=self.settings,
            label=label,
            track=self.track,
            function=function,
            fingerprint="" if function is None else function_fingerprint(function),
        )
        return [replace(job, training_seed=seed) for seed in self.seeds]


def _is_job(agent: str, name: str | None) -> bool:
    """Whether it can be found again by its text, and so be resumed."""
    return name is None or ":" in agent or os.path.isdir(agent)


def _for_jobs(stack: Stack) -> Stack:
    """Without the user's environment where it has no wrappers, so that a job can travel."""
    return Stack(stack.problem) if stack.is_bare else stack


def _check_names(entrants: list[Entrant], stacks: list[Stack]) -> None:
    names = (name for stack in stacks for name in stack.problem.task.agent_names)
    known = dict.fromkeys([*algorithms(), *names])
    for entrant in entrants:
        agent = entrant.agent
        if isinstance(agent, str) and not (agent in known or ":" in agent or os.path.isdir(agent)):
            raise unknown_name("agent", agent, known)
        if entrant.name is not None and isinstance(agent, str) and agent in algorithms():
            raise InputError(f"the rows of {agent} cannot be renamed: give it in a list")


def _warn_of_training(jobs: Iterable[Job]) -> None:
    lines: dict[str, None] = {}
    for job in jobs:
        task = job.stack.problem.task
        if isinstance(job, BaselineJob | TrainerJob) and not job.stack.is_bare:
            lines[f"{job.agent} learns without env's wrappers, and is scored through them"] = None
        if isinstance(job, TrainerJob):
            made = task.make_problem()
            if made.for_training() is not made and made.for_evaluation() is made:
                lines[f"gym.make gives the very episodes that {task.name} is scored on"] = None
    for line in lines:
        warnings.warn(line, stacklevel=3)


class _Folder:
    """A sweep's results, and for a user's code the files that each of them came from."""

    def __init__(self, path: store.PathLike) -> None:
        self.path = Path(path).resolve()

    def load(self, job: Job, progress: Callable[[str], None]) -> Result | None:
        """The job's result, unless it is missing, damaged, or from code that has changed."""
        file_name, note = f"{job.name}.json", self.path / "sources" / f"{job.name}.json"
        try:
            if isinstance(job, CodeJob):
                known = store.load_json(note, "sources")
                with store.reading(note, "sources"):
                    file_name, sources = Path(known["result"]).name, dict(known["sources"])
                if not are_unchanged(sources):
                    progress(f"{job.agent} has changed, and runs again; {file_name} is kept")
                    return None
            return Result.load(self.path / "results" / file_name)
        except InputError:
            return None

    def save(self, job: Job, outcome: Outcome) -> None:
        file = outcome.result.keep(self.path / "results" / f"{job.name}.json")
        if isinstance(job, CodeJob):
            known = {"result": file.name, "sources": outcome.sources}
            store.save_json(self.path / "sources" / f"{job.name}.json", "sources", known)


def _run_jobs(
    jobs: dict[str, Job],
    folder: _Folder,
    executor: Executor,
    at_once: int,
    progress: Callable[[str], None],
) -> list[Result]:
    stored = {name: folder.load(job, progress) for name, job in jobs.items()}
    results = {name: result for name, result in stored.items() if result is not None}
    left = [job for name, job in jobs.items() if name not in results]
    progress(f"{len(results)} of {len(jobs)} results exist")
    first_of_each = {job.stack.problem.parameters_hash: job for job in left}.values()
    for _ in _finished(first_of_each, Job.prepare, executor, at_once):
        pass  # a failure here shows again in each of that problem's jobs
    failures: list[tuple[Job, BaseException]] = []
    for job, future in _finished(
        left, methodcaller("run", folder.path / "runs"), executor, at_once
    ):
        if error := future.exception():
            failures.append((job, error))
            progress(f"{job.name} failed: {error}")
            continue
        folder.save(job, future.result())
        results[job.name] = future.result().result
        progress(f"[{len(results)}/{len(jobs)}] {job.name}: score {results[job.name].score:.3f}")
    if failures:
        job, error = failures[0]
        kind = InputError if isinstance(error, InputError) else SolverError
        count = f"{len(failures)} of {len(jobs)} runs failed, and the others are saved"
        raise kind(f"{count}; {job.name}: {error}") from error
    return [results[name] for name in jobs]


def sweep(
    envs: object,
    agents: Agents = (),
    *,
    out: store.PathLike,
    trainer: Trainer | None = None,
    name: str | None = None,
    track: str | None = None,
    seeds: int = 1,
    first_seed: int = 0,
    steps: int | None = None,
    settings: Mapping[str, object] | None = None,
    episodes: int | None = None,
    executor: Executor | None = None,
    workers: int | None = None,
    progress: Callable[[str], None] = lambda message: None,
) -> list[Result]:
    """Run tasks × agents × seeds in parallel. The same call resumes.

    Args:
        envs: An environment or id, or a list of them. Agents act through any wrappers.
        agents: What `leaderboard` takes, or the names of `battenv train`'s algorithms. An algorithm
            is trained, and a `module:object` built, once for each seed. With neither agents nor a
            trainer, each task runs its own.
        out: Results go to its folder `results` as they come, and training runs to `runs`.
        trainer: A function `train(task_id, seed, steps)` that returns an agent, or its
            `module:object`. It is called for each task and seed.
        name: What the trainer's rows are called.
        track: `plain` or `assisted`, for a trainer or code whose agents state none.
        seeds: How many training seeds.
        first_seed: The first of them.
        steps: The training budget. An algorithm has a default for each task, and a trainer 100,000.
        settings: An algorithm's settings, or further keywords for the trainer.
        episodes: How many to evaluate on; each task has a default.
        executor: Runs the jobs; by default, a local process for each core.
        workers: The most jobs at a time.
        progress: Is called with a line of text as each job ends.

    Returns:
        One result for each task, agent and seed.

    Raises:
        InputError: If an argument is wrong, or an agent does not fit its task.
        SolverError: If another job failed. Either way, the jobs that did not fail are saved.
    """
    chosen = envs if isinstance(envs, list | tuple) else [envs]
    stacks = [stack_of(env).for_evaluation() for env in chosen]
    problems, entrants = [stack.problem for stack in stacks], entrants_of(agents)
    _check_names(entrants, stacks)
    first_seed = check_integer("first_seed", first_seed, at_least=0)
    seeds = check_integer("seeds", seeds, at_least=1, at_most=MAX_SEEDS)
    steps = None if steps is None else check_integer("steps", steps, at_least=1)
    request = _Request(
        range(first_seed, first_seed + seeds), steps, settings or {}, episodes, check_track(track)
    )
    if name is not None and trainer is None:
        raise InputError("name is what a trainer's rows are called, and no trainer was given")

    jobs: list[Job] = []
    objects: list[tuple[Entrant, Stack]] = []
    for stack in stacks:
        if trainer is not None:
            jobs += request.trainer_jobs(_for_jobs(stack), trainer, name)
        own = [] if entrants or trainer else map(Entrant, listed_agents(stack.problem))
        for entrant in (*own, *entrants_for(stack.problem, entrants, problems)):
            text = os.fspath(entrant.agent) if isinstance(entrant.agent, str | os.PathLike) else ""
            if text and _is_job(text, entrant.name):
                jobs += request.agent_jobs(_for_jobs(stack), text, entrant.name)
            else:
                objects.append((entrant, stack))
    _warn_of_training(jobs)
    if (settings or steps) and not any(isinstance(job, BaselineJob | TrainerJob) for job in jobs):
        warnings.warn("steps and settings are for training, and nothing here trains", stacklevel=2)
    for line in stray_runs(entrants, problems):
        warnings.warn(line, stacklevel=2)

    folder, solving, results = _Folder(out), Solving(executor=executor), []
    for entrant, stack in objects:  # nothing shows whether an object has changed, so it always runs
        for result in measure_entrant(entrant, stack, solving, episodes, seed=0):
            result.keep(folder.path / "results" / result.file_name)
            results.append(result)
    at_once = len(jobs) if workers is None else check_integer("workers", workers, at_least=1)
    by_name = {job.name: job for job in jobs}
    return results + _run_jobs(by_name, folder, executor or local_executor(), at_once, progress)
