"""The backward pass over the whole state space."""

from collections.abc import Callable
from pathlib import Path

import numpy as np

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


def add_tangent(solution: Solution, stage: int, point: Floats) -> Floats:
    """Give a stage's envelope each price state's tangent at a point. Returns the next states."""
    states = range(solution.model.price_states)
    backups = [solution.program(stage, state).solve(point) for state in states]
    values, slopes = [each.value for each in backups], [each.slope for each in backups]
    solution.envelopes[stage].add(point, np.array(values), np.array(slopes))
    return np.vstack([each.next_states for each in backups])


def checked_budget(model: Model, max_hyperplanes: int) -> int:
    """A stage's budget, which must leave room for the corners."""
    least = max(len(model.corners), 1)
    return check_integer(
        "max_hyperplanes", max_hyperplanes, at_least=least, at_most=MAX_HYPERPLANES
    )


def _envelop(
    solution: Solution, stage: int, tolerance: float, depth_first: bool, budget: int
) -> None:
    model = solution.model
    solution.envelopes[stage] = envelope = Envelope.empty(model.state_size, model.price_states)

    def add(point: Floats) -> None:
        if not model.holds(add_tangent(solution, stage, point)):
            envelope.escapes = True

    for corner in model.corners:
        add(corner)
    partitions = [Partition(envelope, mixture, tolerance) for mixture in model.mixtures]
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

    Returns:
        Each stage's envelope, which gives a policy and bounds on the optimal cost.

    Raises:
        InputError: For a bad setting, no corners, or too many states to partition.
        SolverError: If a stage's program has no optimum.
    """
    tolerance = check_number("tolerance", tolerance, at_least=MIN_TOLERANCE)
    budget = checked_budget(model, max_hyperplanes)
    if order not in ORDERS:
        raise unknown_name("order", order, ORDERS)
    if not len(model.corners):
        raise InputError("a model without corners has no whole space: refine along paths instead")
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
