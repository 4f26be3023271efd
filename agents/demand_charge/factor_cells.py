"""Expectations of cuts over the weather's shock, exact for the normal law.

The next factors fall in one of a lattice's cells, and that cell's cut lies below the cost to go
there, as it does everywhere. A cut is linear, so its mean over the cell is its value at the cell's
conditional mean. The sum over cells is again a cut: this is Jensen's inequality, cell by cell.
"""

from functools import reduce
from itertools import product

import numpy as np
from scipy.special import ndtr

from battenv.arrays import Floats, Integers

from .cuts import LEVEL, PER_FACTOR
from .factor_grid import FactorLaw

#: How many standard deviations the nodes reach. High net loads set the peak, and low ones do not.
NET_LOAD_SPAN = -2.6, 4.2
OTHER_SPAN = -3.0, 3.0
#: Far below rounding error. Smaller terms would make subnormal numbers, which are slow.
_NEGLIGIBLE = 1e-30


def _axis(span: tuple[float, float], std: float, levels: int) -> Floats:
    """Evenly spaced nodes over about this span, with one at zero."""
    spacing = (span[1] - span[0]) / (levels - 1)
    places = np.arange(levels, dtype=np.float64) + round(span[0] / spacing)
    return std * spacing * places


def _edges(axis: Floats) -> Floats:
    edges: Floats = (axis[:-1] + axis[1:]) / 2
    return edges


def _cell_moments(axis: Floats, means: Floats, std: float) -> tuple[Floats, Floats]:
    """Means × cells: each cell's chance, and that times its mean offset from its node."""
    scores = (_edges(axis) - means[:, None]) / std
    chances = np.diff(ndtr(scores), prepend=0.0, append=1.0)
    densities = np.exp(-(scores**2) / 2) / np.sqrt(2 * np.pi)
    offsets = chances * (means[:, None] - axis) - std * np.diff(densities, prepend=0.0, append=0.0)
    offsets[chances < _NEGLIGIBLE] = 0.0
    chances[chances < _NEGLIGIBLE] = 0.0
    return chances, offsets


def _joint(by_axis: list[Floats]) -> Floats:
    """Products over independent axes, as means × cells in C order."""
    return reduce(lambda a, b: (a[:, :, None] * b[:, None, :]).reshape(len(a), -1), by_axis)


class FactorCells:
    """A cell round each node of a lattice with `levels[i]` nodes on axis i of the law."""

    def __init__(self, law: FactorLaw, levels: list[int]) -> None:
        self.law = law
        spans = [NET_LOAD_SPAN, *[OTHER_SPAN] * (len(levels) - 1)]
        self._axes = list(map(_axis, spans, law.stds, levels))
        #: One row for each node, in C order.
        self.nodes: Floats = np.array(list(product(*self._axes)))
        means = self.nodes @ law.transition.T
        moments = list(map(_cell_moments, self._axes, means.T, law.shock_stds))
        chances = [chance for chance, _ in moments]
        self._chances = _joint(chances)
        self._offsets = [
            _joint([*chances[:axis], offsets, *chances[axis + 1 :]])
            for axis, (_, offsets) in enumerate(moments)
        ]

    def cell_of(self, points: Floats) -> Integers:
        """The cell of each row of points on the law's axes."""
        places = [np.searchsorted(_edges(axis), points[:, i]) for i, axis in enumerate(self._axes)]
        return np.ravel_multi_index(places, [len(axis) for axis in self._axes])

    def expected(self, cuts: Floats) -> Floats:
        """Cuts on the expectation, a step earlier, of what these cuts lie below."""
        flat = cuts.reshape(len(cuts), len(self.nodes), -1)
        means = self._chances @ flat
        for offsets, slopes in zip(self._offsets, flat[PER_FACTOR:], strict=True):
            means[LEVEL] += offsets @ slopes
        means[PER_FACTOR:] = np.tensordot(self.law.transition.T, means[PER_FACTOR:], axes=1)
        return means.reshape(cuts.shape)
