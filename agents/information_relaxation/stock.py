"""A ready inner problem: one stock, bought and sold at prices that each path knows."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from battenv.arrays import Floats
from battenv.errors import InputError
from battenv.jit import kernel
from battenv.parameters import Parameters, array, number
from battenv.problem import clip

from ..common.interpolation import value_at
from .minorant import below_at, on_grid

#: A point within this share of the range from a level is that level, but for rounding.
_SAME_LEVEL = 1e-12


@kernel
def _least_costs(
    levels: Floats,
    kept: Floats,
    most_in: float,
    most_out: float,
    after: Floats,
    buying: Floats,
    selling: Floats,
) -> Floats:
    """A move's cost plus `after` is piecewise linear: least at a level, a limit or no move."""
    least = np.full((len(after), len(kept)), np.inf)
    for point in range(len(kept)):
        lowest = max(-most_out, levels[0] - kept[point])
        highest = min(most_in, levels[-1] - kept[point])
        first = np.searchsorted(levels, kept[point] + lowest)
        end = np.searchsorted(levels, kept[point] + highest)
        for path in range(len(after)):
            best = np.inf
            for move in (lowest, clip(0.0, lowest, highest), highest):
                price = buying[path] if move > 0 else selling[path]
                best = min(best, price * move + value_at(levels, after[path], kept[point] + move))
            for level in range(first, end):
                move = levels[level] - kept[point]
                price = buying[path] if move > 0 else selling[path]
                best = min(best, price * move + after[path, level])
            least[path, point] = best
    return least


@dataclass(frozen=True, eq=False)
class Stock(Parameters):
    """A level x that becomes `retention` · x + move, and stays within the range of `levels`.

    A move is from −`most_out` to `most_in`. It costs a buying price for each unit in, and earns a
    selling price for each unit out. Either price may be the higher, and either may be negative.
    """

    levels: Floats = array([0.0, 1.0])
    most_in: float = number(1.0, at_least=0)
    most_out: float = number(1.0, at_least=0)
    retention: float = number(1.0, at_least=0, at_most=1)

    def check(self) -> None:
        if self.levels.size < 2 or (np.diff(self.levels) <= 0).any():
            raise InputError("levels must be two or more numbers that rise")
        lost = (1 - self.retention) * self.levels
        rounding = _SAME_LEVEL * np.ptp(self.levels)
        if lost[0] > self.most_in + rounding or -lost[-1] > self.most_out + rounding:
            raise InputError("most_in and most_out are too small to stay within levels")

    @cached_property
    def _kinks(self) -> Floats:
        """Off the grid, the x from which a full move, or none, ends on a level.

        Between neighbours among these and the levels, the least cost is concave.
        """
        if self.retention == 0:
            return np.empty(0)
        moves = np.array([-self.most_out, 0.0, self.most_in])
        starts = np.unique(np.subtract.outer(self.levels, moves)) / self.retention
        starts = starts[(self.levels[0] < starts) & (starts < self.levels[-1])]
        above = np.searchsorted(self.levels, starts)
        distances = np.minimum(self.levels[above] - starts, starts - self.levels[above - 1])
        return starts[distances > _SAME_LEVEL * np.ptp(self.levels)]

    def least_costs(
        self, starts: Floats, after: Floats, buying: ArrayLike, selling: ArrayLike
    ) -> Floats:
        """The least cost of a move plus the interpolated cost after it, as paths × starts.

        Args:
            starts: The values of x before the move.
            after: The cost from each level after the move, as paths × levels.
            buying: One price for each path, or one for all.
            selling: Likewise.
        """
        if after.ndim != 2 or after.shape[1] != self.levels.size:
            raise InputError(f"after must be paths × {self.levels.size}, got shape {after.shape}")
        return _least_costs(
            self.levels,
            self.retention * starts,
            self.most_in,
            self.most_out,
            np.ascontiguousarray(after, dtype=np.float64),
            np.full(len(after), buying, dtype=np.float64),
            np.full(len(after), selling, dtype=np.float64),
        )

    def back_up(self, after: Floats, buying: ArrayLike, selling: ArrayLike) -> Floats:
        """A table whose interpolant is nowhere above `least_costs`, between the levels too.

        Nothing is lost where full moves go from level to level. The arguments are as there.
        """
        table = self.least_costs(self.levels, after, buying, selling)
        if not self._kinks.size:
            return table
        at_kinks = self.least_costs(self._kinks, after, buying, selling)
        return below_at(table, on_grid([self.levels], self._kinks), at_kinks)
