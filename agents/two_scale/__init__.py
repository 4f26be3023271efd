"""Price and resource decomposition of a problem with two time scales.

After Rigaut, Carpentier, Chancelier and De Lara, "Decomposition Methods for Monotone
Two-Time-Scale Stochastic Optimization Problems".

An asset of kind k has a stock x of life left. Decisions within a day d use some of it, at a cost.
At the day's end an offer ω is drawn, and the asset is kept or replaced by a new one:

    V_d(x, k) = min E[ day's cost + min(γ V_{d+1}(x − use, k), R_d(ω)) ],    0 ≤ use ≤ x,
    R_d(ω)    = min over k' of  renewal_cost(d, ω, k') + γ V_{d+1}(full stock of k', k').

Days are independent, and those of one periodicity class are alike. So the minimum within a day is
tabulated once for each class and kind (`intraday_tables`), in one of two ways:

    price       P(p) = min E[day's cost + p · use]           `solve_by_price`: a lower bound
    resource    Q(b) = min E[day's cost] with use ≤ b        `solve_by_resource`: an upper bound

Both bounds hold for a continuous stock, however coarse the solver's grids. Both come with a `Plan`:
the price or budget to hand to the intraday controller each morning, and the renewals.
"""

from .model import TwoScaleProblem, intraday_tables
from .plan import SNAPSHOTS, Decomposition, Plan, planned_budget, planned_renewal, planned_signal
from .price import solve_by_price
from .resource import solve_by_resource

__all__ = [
    "SNAPSHOTS",
    "Decomposition",
    "Plan",
    "TwoScaleProblem",
    "intraday_tables",
    "planned_budget",
    "planned_renewal",
    "planned_signal",
    "solve_by_price",
    "solve_by_resource",
]
