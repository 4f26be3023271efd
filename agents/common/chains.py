"""Putting a normal law on the nodes of a Markov chain."""

import numpy as np
from scipy.special import ndtr

from battenv.arrays import Floats


def normal_on_nodes(nodes: Floats, means: Floats, stds: Floats | float) -> Floats:
    """Each node's expected weight when a normal draw is shared between its two neighbours.

    Within the nodes' range this keeps the mean. It adds variance, about a sixth of the spacing
    squared, which a caller may take out of `stds` first.

    Args:
        nodes: Two or more, rising.
        means: One for each law.
        stds: Above zero: one for each law, or one for all.

    Returns:
        Probabilities, as laws × nodes.
    """
    spread = np.reshape(stds, (-1, 1))
    scores = (means[:, None] - nodes) / spread
    mean_excess = spread * (scores * ndtr(scores) + np.exp(-(scores**2) / 2) / np.sqrt(2 * np.pi))
    weight_above = -np.diff(mean_excess) / np.diff(nodes)
    return np.maximum(-np.diff(weight_above, prepend=1.0, append=0.0), 0.0)
