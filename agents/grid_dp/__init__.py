"""Grid dynamic programming for forward-separable objectives.

After Jones and Peet, sections II to VIII. The problem is to minimise E[J] over causal policies,
where x' = f(x, u, v) and J can be computed forward in time through a small memory w:

    w' = φ_t(x, u, w),    J = Σ_t c_t(x, u, w) + φ_T(x_T, w_T).

A maximum or a variance breaks the principle of optimality in x alone. In (x, w) it holds:

    V_t(x, w) = min over u of c_t(x, u, w) + E[V_t+1(f(x, u, v), φ_t(x, u, w))],    V_T = φ_T.

V is kept on a grid and is multilinear between nodes. Whatever J merely adds up is paid through
c_t, and takes no dimension of w.
"""

from .model import ControlProblem
from .objectives import Count, Final, Max, Objective, Representation, Sum, Variance, combine
from .policy import GridPolicy, Rollout
from .solver import GridSolution, solve
from .spaces import Gaussian, Interval, Noise

__all__ = [
    "ControlProblem",
    "Count",
    "Final",
    "Gaussian",
    "GridPolicy",
    "GridSolution",
    "Interval",
    "Max",
    "Noise",
    "Objective",
    "Representation",
    "Rollout",
    "Sum",
    "Variance",
    "combine",
    "solve",
]
