"""Refinement along paths (Algorithm 3.3), for states too many to partition."""

from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from battenv.arrays import Floats
from battenv.errors import InputError
from battenv.files import store
from battenv.parameters import check_integer, check_number

from .envelope import Envelope
from .model import Model
from .program import Tangents
from .selection import Usage
from .solution import Solution
from .solver import MAX_HYPERPLANES, MIN_TOLERANCE, add_tangent, checked_budget

#: A job's points × scenarios × variables: some tens of milliseconds, against a few to send it.
_JOB_SIZE = 40_000
_MAX_JOBS = 8
_ROUNDS_PER_CHECKPOINT = 10
_KIND = "ace-rounds"


def _tangents(
    solution: Solution, stage: int, price_state: int, points: Floats, executor: Executor | None
) -> Tangents:
    """A stage solved at each point. The work is cut up in the same way whoever does it."""
    model, program = solution.model, solution.program(stage, price_state)
    scenarios, variables = model.stages[stage].lower.shape
    jobs = min(len(points) * scenarios * variables // _JOB_SIZE, len(points), _MAX_JOBS)
    if not model.compiled or jobs < 2:  # HiGHS's answers depend on its solves before them
        return program.tangents(points)
    each = map if executor is None else executor.map
    parts = list(each(program.tangents, np.array_split(points, jobs - jobs % 2)))
    return Tangents(
        values=np.concatenate([part.values for part in parts]),
        slopes=np.concatenate([part.slopes for part in parts]),
        uses=np.sum([part.uses for part in parts], axis=0),
    )


def _take_in(
    envelope: Envelope, found: Envelope, mixtures: Floats, tolerance: float, budget: int
) -> Floats:
    """Add, in turn, the found hyperplanes that mend an error. Returns each point's mean error."""
    points, values = found.points, mixtures @ found.values
    slopes = np.tensordot(mixtures, found.slopes, axes=1)
    reached = np.full(values.shape, -np.inf)
    if len(envelope):
        reached = np.array([envelope.planes(mixture)(points) for mixture in mixtures])
    added: list[int] = []
    for index, point in enumerate(points):
        is_needed = (values[:, index] - reached[:, index]).max() > tolerance
        if is_needed and len(envelope) + len(added) < budget:
            added.append(index)
            later = slice(index + 1, None)
            heights = values[:, index, None] + slopes[:, index] @ (points[later] - point).T
            reached[:, later] = np.maximum(reached[:, later], heights)
    if added:
        envelope.extend(found.part(np.array(added)))
    return np.maximum(values - reached, 0.0).mean(axis=0)


def _refine(
    solution: Solution,
    paths: ArrayLike,
    tolerance: float,
    budget: int,
    executor: Executor | None,
    usages: Sequence[Usage] = (),
) -> float:
    """As `refine`. With `usages`, of each stage but the first, those keep to their own budgets."""
    model = solution.model
    states = model.check_state("paths", paths, ndim=3)
    if states.shape[1] != len(model.stages) or not len(states):
        raise InputError(f"paths must each have {len(model.stages)} states, got {states.shape}")
    total = 0.0
    for stage in reversed(range(len(model.stages))):
        envelope = solution.envelopes[stage]
        if not len(envelope):
            for corner in model.corners:
                add_tangent(solution, stage, corner)
        points, visits = np.unique(states[:, stage], axis=0, return_counts=True)
        by_price = [
            _tangents(solution, stage, price_state, points, executor)
            for price_state in range(model.price_states)
        ]
        values, slopes = [each.values for each in by_price], [each.slopes for each in by_price]
        found = Envelope(points, np.array(values), np.array(slopes))
        total += float(visits @ _take_in(envelope, found, model.mixtures, tolerance, budget))
        if stage < len(usages):
            usages[stage].record(np.mean([each.uses for each in by_price], axis=0))
            following = solution.envelopes[stage + 1]
            if len(following) > usages[stage].budget:
                solution.envelopes[stage + 1] = following.part(usages[stage].keep_most_used())
    return float(total / states.shape[0] / states.shape[1])


def refine(
    solution: Solution,
    paths: ArrayLike,
    tolerance: float,
    *,
    max_hyperplanes: int = 5000,
    executor: Executor | None = None,
) -> float:
    """Algorithm 3.3: add a hyperplane wherever a path meets an error above `tolerance`.

    Args:
        solution: Gains the hyperplanes.
        paths: States, as paths × stages × state.
        tolerance: In the model's money.
        max_hyperplanes: For each stage.
        executor: Shares out the points of a `compiled` model. The result does not depend on it.

    Returns:
        The mean error that was met, over the paths, the stages and the price states. It is infinite
        if a stage had no hyperplane and the model no corners.

    Raises:
        InputError: For a bad setting, or paths of the wrong shape.
        SolverError: If a stage's program has no optimum.
    """
    tolerance = check_number("tolerance", tolerance, at_least=0)
    budget = checked_budget(solution.model, max_hyperplanes)
    return _refine(solution, paths, tolerance, budget, executor)


def _save_rounds(
    path: store.PathLike, identity: list[object], done: int, found: Solution, usages: list[Usage]
) -> None:
    arrays = found.to_arrays()
    for stage, usage in enumerate(usages):
        arrays |= {f"uses.{stage}": usage.uses, f"trials.{stage}": usage.trials}
    header = {"identity": identity, "rounds": done, "converged": found.converged}
    store.save_archive(path, _KIND, header, arrays)


def _load_rounds(
    path: store.PathLike, identity: list[object], model: Model, usages: list[Usage]
) -> tuple[int, Solution]:
    header, arrays = store.load_archive(path, _KIND)
    if header.get("identity") != identity:
        raise InputError(f"{path} holds the rounds of another model, or of other settings")
    with store.reading(path, _KIND):
        for stage, usage in enumerate(usages):
            usage.uses, usage.trials = arrays[f"uses.{stage}"], arrays[f"trials.{stage}"]
        return int(header["rounds"]), Solution.from_arrays(model, arrays, header["converged"])


def solve_guided(
    model: Model,
    draw_paths: Callable[[Solution, int], ArrayLike],
    tolerance: float,
    *,
    max_rounds: int = 50,
    max_hyperplanes: int = 5000,
    select: bool = False,
    executor: Executor | None = None,
    checkpoint: store.PathLike | None = None,
    on_round: Callable[[int, float], None] | None = None,
) -> Solution:
    """Refine from the corners alone, until fresh paths meet a mean error within `tolerance`.

    Args:
        model: The program.
        draw_paths: Given the solution so far and the round, the states that its policy visits, as
            paths × stages × state.
        tolerance: Hyperplanes are added down to a quarter of it, so that the mean can fall below.
        max_rounds: If these run out, the solution is not `converged`.
        max_hyperplanes: For each stage.
        select: Whether a full stage makes room for new hyperplanes by dropping the least used.
            Otherwise it takes no more.
        executor: Shares out the points of a `compiled` model. The result does not depend on it.
        checkpoint: A file that is saved every ten rounds and at the end. A later call goes on from
            there, with more `max_rounds` if it likes.
        on_round: Called with each round's number and the mean error that it met.

    Returns:
        Each stage's envelope. It lies below the cost to go everywhere, and close where the paths
        went.

    Raises:
        InputError: For a bad setting, or a checkpoint of another model or other settings.
        SolverError: If a stage's program has no optimum.
    """
    tolerance = check_number("tolerance", tolerance, at_least=MIN_TOLERANCE)
    rounds = check_integer("max_rounds", max_rounds, at_least=1)
    budget = checked_budget(model, max_hyperplanes)
    usages = [Usage(budget) for _ in model.stages[1:]] if select else []
    identity = [model.digest(), tolerance, budget, bool(select)] if checkpoint else []

    def improve(paths: ArrayLike) -> float:
        room = 2 * MAX_HYPERPLANES if select else budget
        return _refine(solution, paths, tolerance / 4, room, executor, usages)

    done, solution = 0, Solution.empty(model)
    if checkpoint and Path(checkpoint).exists():
        done, solution = _load_rounds(checkpoint, identity, model, usages)
    elif len(model.corners):
        improve(np.tile(model.corners.mean(axis=0), (1, len(model.stages), 1)))
    while done < rounds and not solution.converged:
        error = improve(draw_paths(solution, done))
        solution.converged = error <= tolerance
        done += 1
        is_last = solution.converged or done == rounds
        if checkpoint and (is_last or done % _ROUNDS_PER_CHECKPOINT == 0):
            _save_rounds(checkpoint, identity, done, solution, usages)
        if on_round:
            on_round(done - 1, error)
    return solution
