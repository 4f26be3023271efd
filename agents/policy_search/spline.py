"""Weights over time from their values at a few knots."""

import numpy as np
from scipy.interpolate import CubicSpline

from battenv.arrays import Floats


def spline_matrix(steps: int, tau: int) -> Floats:
    """The linear map from evenly spaced knots to a natural cubic spline through them.

    Args:
        steps: The spline is read at steps 0 to `steps` − 1, which the knots span.
        tau: There are τ + 1 knots. With 0, the spline is constant.

    Returns:
        The matrix, as steps × knots.
    """
    if tau == 0:
        return np.ones((steps, 1))
    knot_steps = np.linspace(0, steps - 1, tau + 1)
    matrix: Floats = CubicSpline(knot_steps, np.eye(tau + 1), bc_type="natural")(np.arange(steps))
    return matrix
