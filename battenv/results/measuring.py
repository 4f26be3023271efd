"""Turning an agent into a `Result`: evaluating it, timing it, and noting how to do so again."""

import json
import os
import shlex
import time
from concurrent.futures import Executor
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..agent import Agent, Policy
from ..arrays import Floats
from ..evaluation.evaluator import Evaluation, evaluate, scoring_problem
from ..evaluation.loading import batched, load_agent
from ..evaluation.rollout import record_episode
from ..parameters import plain
from ..problem import Problem
from ..version import __version__
from .record import QUANTILES, Result

MAX_TRACED_STEPS = 7300
MAX_TRACE_POINTS = 96
#: A longer command holds a whole meter record, which no shell would take.
MAX_COMMAND_CHARACTERS = 20_000


@dataclass
class _Timed:
    policy: Policy
    seconds: list[float] = field(default_factory=list)

    def predict(self, observation: Any, *arguments: Any, **keywords: Any) -> tuple[Any, Any]:
        started = time.perf_counter()
        answer = self.policy.predict(observation, *arguments, **keywords)
        self.seconds.append(time.perf_counter() - started)
        return answer


def _rounded(values: Any, digits: int) -> Floats:
    return np.vectorize(lambda value: float(f"{value:.{digits}g}"), otypes=[float])(values)


def _first_episode(policy: Policy, evaluation: Evaluation) -> dict[str, Any]:
    """The fields of a result that come from playing one episode alone."""
    timed = _Timed(policy)
    infos = record_episode(
        timed, evaluation.problem, int(evaluation.seeds[0]), MAX_TRACED_STEPS
    ).infos
    steps = len(timed.seconds)
    starts = np.arange(0, steps, -(-steps // MAX_TRACE_POINTS))
    sizes = np.diff(starts, append=steps)
    trace = {
        name: _rounded(np.add.reduceat(values, starts) / sizes, 4) for name, values in infos.items()
    }
    return {"trace": trace, "trace_steps": steps, "decision_seconds": np.median(timed.seconds)}


def _options(flag: str, values: dict[str, Any]) -> list[str]:
    texts = (f"{name}={json.dumps(value, separators=(',', ':'))}" for name, value in values.items())
    return [word for text in texts for word in (flag, text)]


def _command(agent: str, evaluation: Evaluation, run: Any, settings: dict[str, Any]) -> str:
    problem = evaluation.problem
    env = problem.task.name
    evaluating = ["battenv", "evaluate", env, *_options("--set", problem.changed_parameters())]
    evaluating += ["--episodes", str(evaluation.episodes), "--seed", str(evaluation.seed)]
    if run is None:
        return shlex.join([*evaluating, "--agent", agent, *_options("--setting", settings)])
    folder = f"runs/{env}-{run.algo}-{run.seed}"
    training = ["battenv", "train", env, *_options("--set", run.parameters), "--algo", run.algo]
    training += ["--steps", str(run.steps), "--seed", str(run.seed), "--out", folder]
    training += _options("--setting", settings)
    return f"{shlex.join(training)} && {shlex.join([*evaluating, '--agent', folder])}"


def _origin(policy: Any, run: Any, problem: Problem, label: str) -> dict[str, Any]:
    """The fields of a result that say how the agent came about."""
    if run is None:
        return {
            "agent": label,
            "seconds": policy.solution.seconds if isinstance(policy, Agent) else 0.0,
        }
    is_home = run.parameters_hash == problem.for_training().parameters_hash
    return {
        "agent": label or (run.algo if is_home else f"{run.algo} (other parameters)"),
        "settings": run.settings,
        "training_seed": run.seed,
        "training_steps": run.steps,
        "seconds": run.seconds,
        "cpu_seconds": run.cpu_seconds,
        "curve": _rounded(np.reshape(run.curve, (-1, 2)), 7) if len(run.curve) else None,
    }


def measure(
    agent: Any,
    problem: Problem,
    *,
    name: str | None = None,
    episodes: int | None = None,
    seed: int = 0,
    regret: bool = False,
    cache: bool = True,
    executor: Executor | None = None,
    settings: dict[str, Any] | None = None,
) -> tuple[Result, Evaluation, Policy]:
    """Evaluate an agent, or what `load_agent` takes. `settings` are for a task's own agent."""
    settings, spec = settings or {}, None
    if isinstance(agent, str | os.PathLike):
        spec = os.fspath(agent)
        policy = load_agent(agent, problem, cache=cache, executor=executor, **settings)
    else:
        policy = batched(agent, problem)
    # Given by name, an agent's costs are kept for the next time.
    by_name = cache and not settings and agent in problem.task.agent_names
    started = time.perf_counter()
    evaluation = evaluate(
        agent if by_name else policy, problem, episodes, seed,
        regret=regret, cache=cache, executor=executor,
    )  # fmt: skip
    evaluation_seconds = time.perf_counter() - started

    run = getattr(policy, "run", None) if hasattr(getattr(policy, "run", None), "algo") else None
    scale = scoring_problem(problem).task
    label = name or ("" if run else spec or type(agent).__name__)
    if label == "reference":
        label = problem.task.reference
    fields = {"settings": plain(settings), **_origin(policy, run, problem, label)}
    command = _command(spec or "", evaluation, run, fields["settings"]) if spec or run else ""
    result = Result(
        env=problem.task.id,
        parameters=problem.changed_parameters(),
        parameters_hash=problem.parameters_hash,
        episodes=evaluation.episodes,
        evaluation_seed=evaluation.seed,
        statistic=problem.task.objective,
        objective=evaluation.objective,
        stderr=evaluation.stderr,
        score=evaluation.score,
        score_ci=evaluation.score_ci,
        cost_quantiles=_rounded(np.quantile(evaluation.costs, QUANTILES), 6),
        naive=evaluation.naive,
        reference=evaluation.reference,
        reference_agent=scale.reference,
        reference_is_optimal=scale.reference_is_optimal,
        certificate=evaluation.certificate,
        foresight=evaluation.foresight,
        evaluation_seconds=evaluation_seconds,
        command=command if len(command) <= MAX_COMMAND_CHARACTERS else "",
        battenv_version=__version__,
        **fields,
        **_first_episode(policy, evaluation),
    )
    return result, evaluation, policy
