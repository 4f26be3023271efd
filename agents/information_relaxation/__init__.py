"""Information relaxation: a lower bound from controllers that see the future, and pay for it.

It knows the controlled state as a grid, and the noise only as a sample of paths.
"""

from .minorant import Points, below_at, on_grid
from .penalties import Shock, atom_penalty, drawn_weights, expected_weights
from .solver import Relaxed, SampledProblem, solve
from .stock import Stock
from .tail import tail_weights

__all__ = [
    "Points",
    "Relaxed",
    "SampledProblem",
    "Shock",
    "Stock",
    "atom_penalty",
    "below_at",
    "drawn_weights",
    "expected_weights",
    "on_grid",
    "solve",
    "tail_weights",
]
