"""Choosing the hyperplanes to keep: those that have lately set the cost of the future."""

from dataclasses import dataclass, field

import numpy as np

from battenv.arrays import Floats, Integers

#: A use counts half once this many more points have been solved, for each hyperplane to keep.
_HALF_LIFE = 0.5
#: A new hyperplane is taken to have had this much use, at the mean rate, so that it gets a trial.
_HEAD_START = 0.1


@dataclass(eq=False)
class Usage:
    """For each of an envelope's hyperplanes, its use and the points that it was on hand for."""

    budget: int
    uses: Floats = field(default_factory=lambda: np.empty(0))
    trials: Floats = field(default_factory=lambda: np.empty(0))

    def record(self, uses: Floats) -> None:
        """Count the uses of one round, whose last hyperplanes may be new."""
        points, new = uses.sum(), len(uses) - len(self.uses)
        fading = 0.5 ** (points / (_HALF_LIFE * self.budget))
        self.uses = fading * np.pad(self.uses, (0, new)) + uses
        self.trials = fading * np.pad(self.trials, (0, new)) + points

    def keep_most_used(self) -> Integers:
        """Forget the hyperplanes beyond the budget, and return the numbers of the rest."""
        rates = (self.uses + _HEAD_START) / (self.trials + _HEAD_START * self.budget)
        kept = np.sort(np.argsort(-rates, kind="stable")[: self.budget])
        self.uses, self.trials = self.uses[kept], self.trials[kept]
        return kept
