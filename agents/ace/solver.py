"""The backward pass over the whole state space, and refinement along paths."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from battenv.arrays import Floats
from battenv.errors import InputError, unknown_name
from battenv.files.store import PathLike
from battenv.parameters import check_integer, check_number

from .envelope import Envelope
from .model import Model
from .partition import Partition
from .solution import Solution

ORDERS = ("breadth", "depth")
MIN_TOLERANCE = 1e-6
MAX_HYPERPLANES = 100_000
#: Beyond this, a convex hull has too many facets to list.
MAX_PARTITIONED_SIZE = 6


def _tangents(solution: Solution, stage: int, point: Floats) -> tuple[Floats, Floats]:
    """The value and the slope at a point, for each price state."""
    states = range(solution.model.price_states)
    backups = [solution.program(stage, state).solve(point) for state in states]
    return np.array([one.value for one in backups]), np.array([one.slope for one in backups])


def _add(solution: Solution, stage: int, point: Floats) -> None:
    solution.envelopes[stage].add(point, *_tangents(solution, stage, point))


def _mixtures(model: Model) -> Floats:
    """Each price state's own function, and the expectations that the stage before it uses."""
    return np.unique(np.vstack([np.eye(model.price_states), model.price_transitions]), axis=0)


def _checked_budget(model: Model, max_hyperplanes: int) -> int:
    return check_integer(
        "max_hyperplanes", max_hyperplanes, at_least=len(model.corners), at_most=MAX_HYPERPLANES
    )


def _envelop(
    solution: Solution, stage: int, tolerance: float, depth_first: bool, budget: int
) -> None:
    model, add = solution.model, partial(_add, solution, stage)
    solution.envelopes[stage] = envelope = Envelope.empty(model.state_size, model.price_states)
    for corner in model.corners:
        add(corner)
    partitions = [Partition(envelope, mixture, tolerance) for mixture in _mixtures(model)]
    unsettled = partitions
    while unsettled:
        held = len(envelope)
        for partition in unsettled:
            partition.split(partition.survey(), add, depth_first, budget)
        if len(envelope) == held:  # within the tolerance, or out of budget
            break
        unsettled = [partition for partition in unsettled if partition.error > tolerance]
    envelope.error = max(partition.error for partition in partitions)


def solve(
    model: Model,
    tolerance: float,
    *,
    order: str = "breadth",
    max_hyperplanes: int = 5000,
    checkpoint: PathLike | None = None,
    on_stage: Callable[[int, Envelope], None] | None = None,
) -> Solution:
    """Envelop each stage to within `tolerance` everywhere, from the last to the first.

    Args:
        model: The program.
        tolerance: The most that an envelope may lie below its stage's LP, in the model's money.
        order: "breadth" splits every doubtful section once before any twice; "depth" does not.
        max_hyperplanes: For each stage. Where they run out, the solution is not `converged`.
        checkpoint: A file that is saved after each stage. A later call keeps the stages in it that
            meet the tolerance or have spent the budget, and goes on from there.
        on_stage: Called with each stage's number and envelope, once it is solved.

    Raises:
        InputError: For a bad setting, or too many states to partition.
        SolverError: If a stage's LP has no optimum.
    """
    tolerance = check_number("tolerance", tolerance, at_least=MIN_TOLERANCE)
    budget = _checked_budget(model, max_hyperplanes)
    if order not in ORDERS:
        raise unknown_name("order", order, ORDERS)
    if model.state_size > MAX_PARTITIONED_SIZE:
        raise InputError(
            f"the whole space of {model.state_size} states cannot be partitioned (the limit is "
            f"{MAX_PARTITIONED_SIZE}): refine along paths instead"
        )
    solution = Solution.empty(model)
    saved = Solution.load(checkpoint, model) if checkpoint and Path(checkpoint).exists() else None
    for stage in reversed(range(len(model.stages))):
        kept = saved.envelopes[stage] if saved else None
        if kept and kept.error < np.inf and (kept.error <= tolerance or len(kept) >= budget):
            solution.envelopes[stage] = kept
            continue
        saved = None  # earlier stages leaned on the envelope that is being replaced
        _envelop(solution, stage, tolerance, order == "depth", budget)
        if checkpoint and stage:
            solution.save(checkpoint)
        if on_stage:
            on_stage(stage, solution.envelopes[stage])
    solution.converged = all(envelope.error <= tolerance for envelope in solution.envelopes[:-1])
    if checkpoint:
        solution.save(checkpoint)
    return solution


def refine(
    solution: Solution, paths: ArrayLike, tolerance: float, *, max_hyperplanes: int = 5000
) -> float:
    """Algorithm 3.3: add a hyperplane wherever a path meets an error above `tolerance`.

    Args:
        solution: Gains the hyperplanes.
        paths: States, as paths × stages × state.
        tolerance: In the model's money.
        max_hyperplanes: For each stage.

    Returns:
        The mean error that was met, over the paths, the stages and the price states.
    """
    model = solution.model
    states = model.check_state("paths", paths, ndim=3)
    tolerance = check_number("tolerance", tolerance, at_least=0)
    budget = _checked_budget(model, max_hyperplanes)
    if states.shape[1] != len(model.stages) or not len(states):
        raise InputError(f"paths must each have {len(model.stages)} states, got {states.shape}")
    total, mixtures = 0.0, _mixtures(model)
    for stage in reversed(range(len(model.stages))):
        envelope = solution.envelopes[stage]
        if not len(envelope):
            for corner in model.corners:
                _add(solution, stage, corner)
        points, visits = np.unique(states[:, stage], axis=0, return_counts=True)
        for point, count in zip(points, visits, strict=True):
            values, slopes = _tangents(solution, stage, point)
            offsets = np.einsum("ijk,jk->ij", envelope.slopes, point - envelope.points)
            shortfalls = values[:, None] - envelope.values - offsets
            errors = (mixtures @ shortfalls).min(axis=1).clip(min=0.0)
            total += count * errors.mean()
            if errors.max() > tolerance and len(envelope) < budget:
                envelope.add(point, values, slopes)
    return float(total / states.shape[0] / states.shape[1])


def solve_guided(
    model: Model,
    draw_paths: Callable[[Solution, int], ArrayLike],
    tolerance: float,
    *,
    max_rounds: int = 50,
    max_hyperplanes: int = 5000,
) -> Solution:
    """Refine from the corners alone, until fresh paths meet a mean error within `tolerance`.

    Args:
        model: The program.
        draw_paths: Given the solution so far and the round, the states that its policy visits, as
            paths × stages × state.
        tolerance: Hyperplanes are added down to a quarter of it, so that the mean can fall below.
        max_rounds: If these run out, the solution is not `converged`.
        max_hyperplanes: For each stage.
    """
    tolerance = check_number("tolerance", tolerance, at_least=MIN_TOLERANCE)
    solution = Solution.empty(model)
    middle = np.tile(model.corners.mean(axis=0), (1, len(model.stages), 1))
    improve = partial(refine, solution, tolerance=tolerance / 4, max_hyperplanes=max_hyperplanes)
    improve(middle)
    for index in range(check_integer("max_rounds", max_rounds, at_least=1)):
        if improve(draw_paths(solution, index)) <= tolerance:
            solution.converged = True
            break
    return solution
