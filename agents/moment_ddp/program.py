"""Stages' relaxations joined into one semidefinite program.

For one stage the primal is the paper's forward problem (17), and the dual its backward problem
(11). For all of them it is the undecomposed relaxation (26).
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from battenv.arrays import Floats

from .conic import minimise
from .relaxation import Choice, Relaxation


@dataclass(frozen=True)
class Run:
    """What the relaxation makes of some consecutive stages. Arrays have a row for each."""

    #: Coefficients of polynomials that are nowhere above the cost to go.
    cuts: Floats
    #: How far the first cut was lowered to make up for the solve's inexactness.
    shift: float
    cost: float
    next_moments: Floats
    accurate: bool


def run_stages(
    choices: Sequence[Choice], end: Relaxation | None, arrivals: Floats, tolerance: float
) -> Run:
    """Solve stages in a row, and then pay the height of `end`.

    Row t of `arrivals` holds the moments of states that join at stage t, besides those that the
    stage before leads to.
    """
    parts: list[Relaxation] = list(choices)
    if end is not None:
        parts.append(end)
    links: list[list[sparse.csr_array | None]] = [[None] * len(parts) for _ in parts]
    for place, part in enumerate(parts):
        links[place][place] = part.state
        if place:
            links[place][place - 1] = -choices[place - 1].following
    targets = np.zeros((len(parts), arrivals.shape[1]))
    targets[: len(arrivals)] = arrivals
    # Constants are left out, and the rest scaled, so that the tolerance has a meaning.
    costs = [np.append(0.0, part.cost[1:]) for part in parts]
    scale = max(np.abs(cost).sum() for cost in costs) or 1.0
    answer = minimise(
        np.concatenate(costs) / scale,
        sparse.block_array(links),
        targets.ravel(),
        sparse.block_diag([part.blocks for part in parts]),
        np.concatenate([part.sizes for part in parts]),
        tolerance,
    )

    edges = np.cumsum([cost.size for cost in costs])[:-1]
    residuals, found = np.split(scale * answer.residual, edges), np.split(answer.moments, edges)
    shifts = np.array([part.shift(each) for part, each in zip(parts, residuals, strict=True)])
    offsets = np.array([part.cost[0] for part in parts]) - shifts
    cuts = scale * answer.prices.reshape(targets.shape)
    cuts[:, 0] += np.cumsum(offsets[::-1])[::-1]
    pairs = list(zip(choices, found, strict=False))
    return Run(
        cuts=cuts[: len(choices)],
        shift=float(shifts.sum()),
        cost=float(sum(choice.cost @ moments for choice, moments in pairs)),
        next_moments=np.array([choice.following @ moments for choice, moments in pairs]),
        accurate=answer.accurate,
    )
