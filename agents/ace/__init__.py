"""Adaptive Convex Enveloping: convex stochastic dynamic programs, solved with hyperplanes.

After Yu, "Adaptive Convex Enveloping for Multivariate Convex Dynamic Programming".
"""

from .convex import PiecewiseLinear, Quadratic
from .envelope import Envelope
from .examples import inventory_example
from .guided import refine, solve_guided
from .model import Model
from .program import Backup
from .solution import Solution
from .solver import solve
from .stage import Stage

__all__ = [
    "Backup",
    "Envelope",
    "Model",
    "PiecewiseLinear",
    "Quadratic",
    "Solution",
    "Stage",
    "inventory_example",
    "refine",
    "solve",
    "solve_guided",
]
