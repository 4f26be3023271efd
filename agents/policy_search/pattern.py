"""Pattern search from several starts at once: the paper's Figure 2.

Each start keeps a step size for each direction ±e_i, and polls all of them. The best poll that
lowers the value by more than `sufficient_decrease` is taken, and its step expands. If there is
none, every step contracts. A start ends once its squared steps sum to `tolerance` or less, or
after `max_iterations`.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from battenv.arrays import Floats
from battenv.parameters import Parameters, integer, number


@dataclass(frozen=True, eq=False)
class PatternSettings(Parameters):
    """The defaults are the paper's."""

    initial_step: float = number(1.5, above=0)
    expansion: float = number(2.0, at_least=1, at_most=100)
    contraction: float = number(0.5, above=0, below=1)
    #: In the units of the objective.
    sufficient_decrease: float = number(0.1, at_least=0)
    tolerance: float = number(1e-3, at_least=0)
    max_iterations: int = integer(25, at_least=0, at_most=1e6)


@dataclass
class Run:
    """The search from one start."""

    point: Floats
    #: The value at the start and after each iteration.
    history: list[float]
    steps: Floats
    #: False if the search ran out of iterations before its steps fell to the tolerance.
    converged: bool = False

    @property
    def value(self) -> float:
        return self.history[-1]

    def polls(self) -> Floats:
        axes = np.eye(self.point.size)
        return self.point + self.steps[:, None] * np.vstack([axes, -axes])

    def advance(self, values: Floats, settings: PatternSettings) -> None:
        """Finish an iteration, given the value of each of `polls()`."""
        best = int(values.argmin())
        if values[best] < self.value - settings.sufficient_decrease:
            self.point = self.polls()[best]
            self.history.append(float(values[best]))
            self.steps[best] *= settings.expansion
        else:
            self.history.append(self.value)
            self.steps *= settings.contraction
        self.converged = bool(self.steps @ self.steps <= settings.tolerance)


def pattern_search(
    objective: Callable[[Floats], Floats], starts: Floats, settings: PatternSettings
) -> list[Run]:
    """Minimise a function without derivatives, from several starts.

    The starts advance together, so that one call holds every poll that can run in parallel.

    Args:
        objective: Gives the value of each row of its argument.
        starts: A point in each row.
        settings: The steps, and when to stop.

    Returns:
        A run for each start, with its best point, its values, and whether it converged.
    """
    runs = [
        Run(start, [float(value)], np.full(2 * start.size, settings.initial_step))
        for start, value in zip(starts, objective(starts), strict=True)
    ]
    for _ in range(settings.max_iterations):
        live = [run for run in runs if not run.converged]
        if not live:
            break
        values = objective(np.vstack([run.polls() for run in live]))
        for run, own_values in zip(live, np.split(values, len(live)), strict=True):
            run.advance(own_values, settings)
    return runs
