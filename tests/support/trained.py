"""Comparing trained agents."""

import numpy as np


def weights_of(agent):
    """Every number of a trained agent's network, in one row."""
    _, arrays = agent.network.stored()
    return np.concatenate([values.ravel() for values in arrays.values()]).tolist()
