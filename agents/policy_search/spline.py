"""Weights over time from their values at a few knots."""

import numpy as np
from scipy.interpolate import CubicSpline

from battenv.arrays import Floats


def spline_matrix(steps: int, tau: int) -> Floats:
    """The map from τ + 1 evenly spaced knots to a natural cubic spline's value at each step."""
    if tau == 0:
        return np.ones((steps, 1))
    knot_steps = np.linspace(0, steps - 1, tau + 1)
    matrix: Floats = CubicSpline(knot_steps, np.eye(tau + 1), bc_type="natural")(np.arange(steps))
    return matrix
