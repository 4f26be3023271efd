"""Turning a player into a `Result`: evaluating it, timing it, and noting how to do so again."""

import json
import math
import shlex
import time
from collections.abc import Mapping
from concurrent.futures import Executor
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from ..agent import Agent
from ..arrays import Floats
from ..evaluation import Evaluation, evaluate, scoring_problem
from ..evaluation.player import Player
from ..evaluation.playing import play_one
from ..evaluation.scoring import resample, score_figure
from ..parameters import plain
from ..problem import Episode
from ..proof import known_certificate
from ..version import __version__
from .record import EPISODE_RESAMPLES, QUANTILES, Result

MAX_TRACED_STEPS = 7300
MAX_TRACE_POINTS = 96
#: A longer command holds a whole meter record, which no shell would take.
MAX_COMMAND_CHARACTERS = 20_000


def _rounded(values: ArrayLike, digits: int) -> Floats:
    return np.vectorize(lambda value: float(f"{value:.{digits}g}"), otypes=[float])(values)


def _trace(episode: Episode) -> dict[str, Floats]:
    """Each info, averaged in equal blocks of steps."""
    steps = len(episode.infos["cost"])
    starts = np.arange(0, steps, -(-steps // MAX_TRACE_POINTS))
    sizes = np.diff(starts, append=steps)
    return {
        name: _rounded(np.add.reduceat(values, starts) / sizes, 4)
        for name, values in episode.infos.items()
    }


def _score_errors(evaluation: Evaluation) -> Floats | None:
    costs = evaluation.costs, evaluation.naive_costs, evaluation.reference_costs
    problem = evaluation.problem
    figure = score_figure(problem.task.objective, costs, problem.risk_level)
    errors = resample(figure, len(evaluation.costs), EPISODE_RESAMPLES) - evaluation.score
    is_known = np.isfinite(errors).all() and math.isfinite(evaluation.score_ci[0])
    return _rounded(errors[:EPISODE_RESAMPLES], 3) if is_known else None


def assignments(flag: str, values: Mapping[str, object]) -> list[str]:
    """A command's words that give these values, such as `--set capacity_kwh=5`."""
    words = []
    for name, value in values.items():
        words += [flag, f"{name}={json.dumps(plain(value), separators=(',', ':'))}"]
    return words


def _command(player: Player, evaluation: Evaluation) -> str:
    """What remakes the result, or nothing if it takes objects that only Python can hand over."""
    problem, training = evaluation.problem, player.training
    env, settings = problem.task.name, assignments("--setting", player.settings)
    evaluating = ["battenv", "evaluate", env, *assignments("--set", problem.changed_parameters())]
    evaluating += ["--episodes", str(evaluation.episodes), "--seed", str(evaluation.seed)]
    if training.algo is not None and training.budget is None and player.stack.is_bare:
        folder = f"runs/{env}-{training.algo}-{training.seed}"
        learning = ["battenv", "train", env, *assignments("--set", training.parameters)]
        learning += ["--algo", training.algo, "--steps", str(training.steps)]
        learning += ["--seed", str(training.seed), "--out", folder, *settings]
        return f"{shlex.join(learning)} && {shlex.join([*evaluating, '--agent', folder])}"
    if player.spec is None or player.is_on_wrapped_env:
        return ""
    evaluating += ["--agent", player.spec, *(settings if player.is_own else [])]
    if training.seed is not None:
        evaluating += ["--training-seed", str(training.seed)]
    if training.steps is not None:
        evaluating += ["--training-steps", str(training.steps)]
    if training.track is not None:
        evaluating += ["--track", training.track]
    for aid in training.help:
        evaluating += ["--aid", aid]
    return shlex.join(evaluating)


def measure(
    player: Player,
    *,
    episodes: int | None = None,
    seed: int = 0,
    regret: bool = False,
    cache: bool = True,
    executor: Executor | None = None,
) -> tuple[Result, Evaluation]:
    """Evaluate a player. The result has the task's proved bracket if the cache holds that."""
    problem, training, agent = player.stack.problem, player.training, player.agent
    started = time.perf_counter()
    evaluation = evaluate(
        player, problem, episodes, seed, regret=regret, cache=cache, executor=executor
    )
    evaluation_seconds = time.perf_counter() - started
    episode, decision_seconds = play_one(player, int(evaluation.seeds[0]), MAX_TRACED_STEPS)
    milestones = []
    for steps, earlier in training.milestones.items():
        score = evaluate(
            earlier, player.stack, episodes, seed, cache=cache, executor=executor
        ).score
        if math.isfinite(score):
            milestones.append([steps, score])
    scale, certificate = scoring_problem(problem), evaluation.solver_certificate
    result = Result(
        env=problem.task.id,
        parameters=problem.changed_parameters(),
        parameters_hash=problem.parameters_hash,
        agent=player.name,
        settings=plain(player.settings),
        wrappers=player.stack.names,
        source=player.spec or "",
        training_seed=training.seed,
        training_steps=training.steps,
        training_budget=training.budget,
        training_parameters=dict(training.parameters) if training.is_away else None,
        help=list(training.help),
        track=training.track,
        milestones=_rounded(milestones, 7) if milestones else None,
        score_errors=_score_errors(evaluation),
        cpu_seconds=training.cpu_seconds,
        curve=_rounded(training.curve, 7) if len(training.curve) else None,
        episodes=evaluation.episodes,
        evaluation_seed=evaluation.seed,
        statistic=problem.task.objective,
        objective=evaluation.objective,
        stderr=evaluation.stderr,
        score=evaluation.score,
        score_ci=evaluation.score_ci,
        cost_quantiles=_rounded(np.quantile(evaluation.costs, QUANTILES), 6),
        trace=_trace(episode),
        trace_steps=len(episode.infos["cost"]),
        naive=evaluation.naive,
        reference=evaluation.reference,
        reference_agent=scale.task.reference,
        reference_is_optimal=scale.task.reference_is_optimal,
        certificate=known_certificate(certificate, scale) if cache else certificate,
        foresight=evaluation.foresight,
        seconds=agent.solution.seconds if isinstance(agent, Agent) else training.seconds,
        evaluation_seconds=evaluation_seconds,
        decision_seconds=decision_seconds,
        battenv_version=__version__,
    )
    command = _command(player, evaluation)
    if len(command) <= MAX_COMMAND_CHARACTERS:
        result = replace(result, command=command)
    return result, evaluation
