"""The paper's Algorithm 1."""

import numpy as np

from battenv.arrays import Floats

from .model import PolynomialProblem
from .passes import MOST_BLUR, Passes
from .polynomial import evaluate_monomials
from .settings import Settings
from .solution import Iteration, MomentSolution

#: The share of states that is spread over the whole box, when a cut is fitted to one point.
POINT_BLUR = 1e-3
#: Near a bound of 0, the gap is measured against this share of a stage's range of costs.
_GAP_FLOOR = 0.01


def _spread_points(count: int, dimensions: int) -> Floats:
    """Points that fill [-1, 1] evenly however many are taken: Roberts' additive recurrence."""
    ratio = 2.0
    for _ in range(50):
        ratio = (1 + ratio) ** (1 / (dimensions + 1))
    steps = ratio ** -np.arange(1.0, dimensions + 1)
    return 2 * ((0.5 + np.outer(np.arange(count), steps)) % 1) - 1


def _gap(history: list[Iteration], floor: float) -> float:
    """How far the bound is below the least forward figure, relative to its size or to `floor`."""
    lower = history[-1].lower
    return (min(each.forward for each in history) - lower) / max(abs(lower), floor)


def solve(problem: PolynomialProblem, **settings: object) -> MomentSolution:
    """Run Moment DDP.

    Args:
        problem: What to solve.
        **settings: The fields of `Settings`.

    Returns:
        The cuts, their policy and their lower bound, which holds whether or not it converged.

    Raises:
        InputError: For a bad setting, or a relaxation that is too large.
        SolverError: If some state has no feasible action, or a solve breaks down.
    """
    chosen = Settings.from_values(settings, kind="setting of Moment DDP")
    passes = Passes(problem, chosen)
    if chosen.warm_start:
        moments, forward, shift = passes.undecomposed()
    else:
        moments = np.array([passes.initial, *[passes.uniform] * (problem.horizon - 1)])
        forward, shift = np.inf, passes.backward(moments, MOST_BLUR)
    history = [Iteration(passes.lower, forward, shift)]

    floor = _GAP_FLOOR * max(stage.cost.swing for stage in problem.stages) or 1.0
    while _gap(history, floor) > chosen.tolerance and len(history) <= chosen.max_iterations:
        visited, forward = passes.forward()
        # Cuts at the newest moments alone send the next pass to the opposite extreme.
        moments = visited if len(history) == 1 else (moments + visited) / 2
        gap = _gap([*history, history[-1]._replace(forward=forward)], floor)
        shift = passes.backward(moments, min(gap, MOST_BLUR))
        history.append(Iteration(passes.lower, forward, shift))

    for point in _spread_points(chosen.refinements, len(problem.states)):
        at_point = evaluate_monomials(passes.basis, point)
        passes.backward(np.tile(at_point, (problem.horizon, 1)), POINT_BLUR)
    return MomentSolution(passes, history, _gap(history, floor) <= chosen.tolerance)
