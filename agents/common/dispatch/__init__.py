"""The cheapest dispatch of a battery behind a meter, when load and prices are known.

State it with `Layout`, `Prices` and `Conditions`. `DispatchProgram` is its linear program, and
`cheapest_dispatch` goes on from there at prices where that program gives only a bound.
"""

from .program import DispatchProgram
from .search import cheapest_dispatch
from .statement import Account, Conditions, Dispatch, Layout, Prices, StepLimits, Storage

__all__ = [
    "Account",
    "Conditions",
    "Dispatch",
    "DispatchProgram",
    "Layout",
    "Prices",
    "StepLimits",
    "Storage",
    "cheapest_dispatch",
]
