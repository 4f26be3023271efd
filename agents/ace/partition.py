"""Recursive partitioning (Algorithms 3.1 and 3.2): add hyperplanes where the error may be large."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from battenv.arrays import Floats, Integers

from .envelope import Envelope
from .sections import lower_hull, worst_points

#: In two or more dimensions, depth-first goes this deep before the sections are drawn anew.
_DIVE = 3
#: A worst point with less weight on a vertex lies on the opposite face.
_LEAST_WEIGHT = 1e-7
#: An error that fell by less than this share of the tolerance has not changed.
_UNCHANGED_SHARE = 1e-3


class _Doubt(NamedTuple):
    """A section whose error may exceed the tolerance, and its worst point as vertex weights."""

    error: float
    section: Integers
    weights: Floats


class Partition:
    """Brings one mixture of an envelope's price states within a tolerance."""

    def __init__(self, envelope: Envelope, mixture: Floats, tolerance: float) -> None:
        self._envelope, self._mixture, self._tolerance = envelope, mixture, tolerance
        #: More hyperplanes only lower a section's error, so a settled one is never looked at again.
        self._settled: dict[bytes, float] = {}
        #: The largest error of any section, at the last survey.
        self.error = np.inf

    def _doubts(self, sections: Integers) -> list[_Doubt]:
        envelope, mixture = self._envelope, self._mixture
        errors, weights = worst_points(
            sections,
            envelope.points,
            mixture @ envelope.values,
            envelope.planes(mixture),
            self._tolerance,
        )
        doubtful = errors > self._tolerance
        settled = (section.tobytes() for section in sections[~doubtful])
        self._settled.update(zip(settled, errors[~doubtful].tolist(), strict=True))
        return [
            _Doubt(errors[row], sections[row], weights[row]) for row in np.flatnonzero(doubtful)
        ]

    def survey(self) -> list[_Doubt]:
        """Draw the sections anew, and find those in doubt, the worst first."""
        envelope = self._envelope
        sections = lower_hull(envelope.points, self._mixture @ envelope.values)
        keys = [section.tobytes() for section in sections]
        doubts = self._doubts(sections[[key not in self._settled for key in keys]])
        doubts.sort(key=lambda doubt: -doubt.error)
        errors = [doubt.error for doubt in doubts] or [self._settled[key] for key in keys]
        self.error = float(max(0.0, *errors))
        return doubts

    def split(
        self, doubts: list[_Doubt], add: Callable[[Floats], None], depth_first: bool, budget: int
    ) -> None:
        """Add a hyperplane at each worst point that the ones before it have not dealt with."""
        envelope = self._envelope
        deepest = 1
        if depth_first:
            deepest = budget if envelope.points.shape[1] == 1 else _DIVE
        waiting = [(doubt, 1) for doubt in reversed(doubts)]
        planes, values = envelope.planes(self._mixture), self._mixture @ envelope.values
        while waiting and len(envelope) < budget:
            doubt, depth = waiting.pop()
            point = doubt.weights @ envelope.points[doubt.section]
            error = doubt.weights @ values[doubt.section] - planes(point)
            # A point that a new neighbour has mended waits for the next survey.
            if error < doubt.error - _UNCHANGED_SHARE * self._tolerance:
                continue
            add(point)
            planes, values = envelope.planes(self._mixture), self._mixture @ envelope.values
            if depth < deepest:
                replaced = np.eye(len(doubt.section), dtype=bool)[doubt.weights > _LEAST_WEIGHT]
                parts = np.sort(np.where(replaced, len(envelope) - 1, doubt.section), axis=1)
                waiting += [(part, depth + 1) for part in self._doubts(parts)]
