"""Non-stationary direct policy search, for any measure of risk.

After Moazeni, Powell, Defourny and Bouzaiene-Ayari, "Parallel Non-Stationary Direct Policy Search
for Risk Averse Stochastic Optimization". A policy decides by a cost function approximation,

    x_t(s) = argmin over x of  C_t(s, x) + Σ_k θ_{t,k} φ_k(s, x),

and each weight θ_{·,k} is a natural cubic spline in time through τ + 1 knots. Pattern search
moves the knots to minimise ρ(Σ_t C_t), estimated on the same paths for every candidate. It finds
local minima within this class of policies, and proves no bound.
"""

from .model import CostFunctionApproximation
from .pattern import PatternSettings, Run, pattern_search
from .search import Risk, SearchResult, SearchSettings, Simulator, search_policy
from .spline import spline_matrix

__all__ = [
    "CostFunctionApproximation",
    "PatternSettings",
    "Risk",
    "Run",
    "SearchResult",
    "SearchSettings",
    "Simulator",
    "pattern_search",
    "search_policy",
    "spline_matrix",
]
