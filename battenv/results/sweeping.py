"""Running tasks × agents × seeds in parallel, so that no finished run is ever lost."""

import re
from collections import Counter, deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Executor, Future, wait
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ..errors import InputError, SolverError, unknown_name
from ..evaluation.evaluator import episode_count, evaluate
from ..files.store import PathLike
from ..parallel import InlineExecutor, local_executor
from ..parameters import check_integer, digest
from ..problem import Problem, problem_of
from ..registry import load_entry
from .board import listed_agents
from .measuring import measure
from .record import Result

ALGORITHMS = ("ppo", "sac", "td3")
MAX_ATTEMPTS = 3
MAX_SEEDS = 10_000


@dataclass(frozen=True, eq=False)
class Job:
    """One result to make. `training_seed` is None for an agent that is not trained."""

    problem: Problem
    agent: str
    training_seed: int | None
    steps: int | None
    settings: dict[str, Any]
    episodes: int
    evaluation_seed: int = 0

    @property
    def name(self) -> str:
        recipe = [self.problem.parameters_hash, self.agent, self.steps, self.settings]
        seed = "" if self.training_seed is None else f"_seed{self.training_seed}"
        label = re.sub(r"[^A-Za-z0-9_-]", "-", f"{self.problem.task.name}_{self.agent[-60:]}{seed}")
        return f"{label}_{digest([recipe, self.episodes, self.evaluation_seed])[:8]}"

    def run(self, runs_folder: Path) -> Result:
        agent: Any = self.agent
        settings = self.settings
        if self.training_seed is not None:
            agent = load_entry("battenv.baselines:train")(
                self.problem, self.agent, out=runs_folder / self.name, steps=self.steps,
                seed=self.training_seed, **settings,
            )  # fmt: skip
            settings = {}
        return measure(
            agent, self.problem, episodes=self.episodes, seed=self.evaluation_seed,
            executor=InlineExecutor(), settings=settings,
        )[0]  # fmt: skip

    def prepare(self) -> None:
        """Fill the cache with the scale that every job on this problem is scored on."""
        scale = evaluate(
            "naive", self.problem, self.episodes, self.evaluation_seed, executor=InlineExecutor()
        )
        _ = scale.foresight


def _lost_its_worker(error: BaseException) -> bool:
    return isinstance(error, BrokenExecutor) or type(error).__name__ == "KilledWorker"


def _finished(
    jobs: Iterable[Job], call: Callable[..., Any], arguments: tuple[Any, ...], executor: Executor,
    at_once: int,
) -> Iterator[tuple[Job, Future[Any]]]:  # fmt: skip
    """Each job with its future, as they end. A job whose worker died is run again."""
    waiting, attempts = deque(jobs), Counter[Job]()
    running: dict[Future[Any], Job] = {}
    try:
        while waiting or running:
            while waiting and len(running) < at_once:
                job = waiting.popleft()
                running[executor.submit(call, job, *arguments)] = job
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


def _jobs(
    problem: Problem, agents: list[str], seeds: range, steps: int | None, settings: dict[str, Any],
    episodes: int | None,
) -> Iterator[Job]:  # fmt: skip
    count = episode_count(problem, episodes)
    for agent in agents or listed_agents(problem):
        if agent in ALGORITHMS:
            yield from (Job(problem, agent, seed, steps, settings, count) for seed in seeds)
        elif agent in problem.task.agent_names or ":" in agent:
            yield Job(problem, agent, None, None, {}, count)


def _check_agents(agents: list[str], problems: list[Problem]) -> None:
    known = dict.fromkeys([*ALGORITHMS, *(n for each in problems for n in each.task.agent_names)])
    for agent in agents:
        if agent not in known and ":" not in agent:
            raise unknown_name("agent", agent, known)


def sweep(
    envs: Any,
    agents: Iterable[str] = (),
    *,
    out: PathLike,
    seeds: int = 1,
    first_seed: int = 0,
    steps: int | None = None,
    settings: dict[str, Any] | None = None,
    episodes: int | None = None,
    executor: Executor | None = None,
    workers: int | None = None,
    progress: Callable[[str], None] = lambda message: None,
) -> list[Result]:
    """Evaluate agents on environments, training `ppo`, `sac` and `td3` once for each seed.

    Results go to `out`/results as they come and training runs to `out`/runs, so the same call
    resumes. With no agents, each task runs its own. `steps` and `settings` are for training.
    """
    problems = [problem_of(env) for env in (envs if isinstance(envs, list | tuple) else [envs])]
    agents = [agents] if isinstance(agents, str) else list(agents)
    _check_agents(agents, problems)
    first_seed = check_integer("first_seed", first_seed, at_least=0)
    chosen = range(
        first_seed, first_seed + check_integer("seeds", seeds, at_least=1, at_most=MAX_SEEDS)
    )
    jobs = {
        job.name: job
        for problem in problems
        for job in _jobs(problem, agents, chosen, steps, settings or {}, episodes)
    }
    folder, results = Path(out).resolve(), {}
    for name in jobs:
        with suppress(InputError):  # missing or damaged: it is made again
            results[name] = Result.load(folder / "results" / f"{name}.json")
    left = [job for name, job in jobs.items() if name not in results]
    progress(f"{len(results)} of {len(jobs)} results exist")

    executor = executor or local_executor()
    at_once = len(jobs) if workers is None else check_integer("workers", workers, at_least=1)
    first_of_each = {job.problem.parameters_hash: job for job in left}.values()
    for _ in _finished(first_of_each, Job.prepare, (), executor, at_once):
        pass  # a failure here shows again in each of that problem's jobs
    failures: list[tuple[Job, BaseException]] = []
    for job, future in _finished(left, Job.run, (folder / "runs",), executor, at_once):
        if error := future.exception():
            failures.append((job, error))
            progress(f"{job.name} failed: {error}")
            continue
        results[job.name] = future.result()
        results[job.name].save(folder / "results" / f"{job.name}.json")
        progress(f"[{len(results)}/{len(jobs)}] {job.name}: score {results[job.name].score:.3f}")
    if failures:
        job, error = failures[0]
        kind = InputError if isinstance(error, InputError) else SolverError
        count = f"{len(failures)} of {len(jobs)} runs failed, and the others are saved"
        raise kind(f"{count}; {job.name}: {error}") from error
    return [results[name] for name in jobs]
