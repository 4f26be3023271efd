"""Adaptive Convex Enveloping: linear stochastic dynamic programs, solved with hyperplanes.

After Yu, "Adaptive Convex Enveloping for Multivariate Convex Dynamic Programming".
"""

from .envelope import Envelope
from .examples import inventory_example
from .model import Model, Stage
from .program import Backup
from .solution import Solution
from .solver import refine, solve, solve_guided

__all__ = [
    "Backup",
    "Envelope",
    "Model",
    "Solution",
    "Stage",
    "inventory_example",
    "refine",
    "solve",
    "solve_guided",
]
