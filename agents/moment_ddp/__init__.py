"""Moment dual dynamic programming, for problems whose costs, dynamics and limits are polynomial.

After Hohmann, Warrington and Lygeros. A cut V is a polynomial in the state such that, for some
polynomial W that is nowhere above the largest of the next stage's cuts,

    V(x) <= cost(x, u) + E[W(f(x, u, v))]    for every allowed state x and action u.

By induction no cut is above the optimal cost to go. Sums of squares prove both inequalities, so
the cut with the highest mean over a law of states solves a semidefinite program: the backward
pass. The dual of that program moves the law's moments on by a stage: the forward pass.
"""

from .laws import Discrete, Law, Uniform
from .model import PolynomialProblem
from .settings import Settings
from .solution import MomentSolution
from .solver import solve

__all__ = ["Discrete", "Law", "MomentSolution", "PolynomialProblem", "Settings", "Uniform", "solve"]
