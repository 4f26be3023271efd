"""The two worked examples of Jones and Peet."""

import numpy as np

from battenv.arrays import Floats

from .model import ControlProblem
from .objectives import Max, Representation, Sum
from .spaces import Interval


def counterexample(h: float = 1.0) -> ControlProblem:
    """Counterexample 8 and Table I: a maximum that breaks the principle of optimality."""
    prices = (-1.0, 1.0, -0.5)
    return ControlProblem(
        horizon=3,
        initial_state=0.0,
        states=[0.0, h],
        actions=[-h, 0.0, h],
        dynamics=lambda x, u: x + u,
        objective=Sum(lambda x, u, t: prices[t] * u) + Max(lambda x, u: x, final=lambda x: x),
    )


def nonseparable_example(levels: int = 61) -> ControlProblem:
    """Example (28): x₃² √s + s², where s = u₀² + u₁² + u₁u₂² and x' = x / u from 10.

    Actions are searched from 0.5 to 2.5. The paper prints w₂² in the last map, where (28) needs w₂.
    """
    low, high = 0.5, 2.5

    def update(x: Floats, u: Floats, w: Floats, t: int) -> tuple[Floats, Floats | float]:
        return w[0] + (w[1] if t == 2 else 1.0) * u**2, u if t == 1 else 0.0

    return ControlProblem(
        horizon=3,
        initial_state=10.0,
        states=lambda t: np.geomspace(10 / high**t, 10 / low**t, levels if t else 1),
        actions=Interval(low, high, levels),
        dynamics=lambda x, u: x / u,
        objective=Representation([0, 0], update, lambda x, w: x**2 * np.sqrt(w[0]) + w[0] ** 2),
    )
