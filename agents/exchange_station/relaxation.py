"""The linear model's envelopes, in a unit of money in which a bar is worth about 1.

An LP's tolerances are absolute, so every LP is solved in that unit. It is a power of two, so
converting adds no rounding error.
"""

from dataclasses import replace

import numpy as np

from battenv.arrays import Floats
from battenv.certificate import Proved
from battenv.problems.exchange_station.problem import ExchangeStation

from .. import ace
from ..ace.solver import MAX_HYPERPLANES
from ..common.highs import power_of_two
from .statement import Scenarios, station_model
from .tangents import CompiledBackup

#: A penalty of more units than this would leave the LPs too badly scaled.
_LARGEST_PENALTY = 2.0**16
#: A backup is solved to this share of the error that calls for a hyperplane.
_BACKUP_SHARE = 0.25


def money_unit(problem: ExchangeStation) -> float:
    """About midway between what a bar costs and what it sells for."""
    model = problem.model
    bar_worth = (float(np.abs(model.prices).mean()) * model.kwh_per_bar + model.bar_price) / 2
    return power_of_two(max(bar_worth or model.penalty, model.penalty / _LARGEST_PENALTY))


def restated(solution: ace.Solution, model: ace.Model, factor: float) -> ace.Solution:
    """A copy of the envelopes for another model, with their costs multiplied by `factor`."""
    envelopes = [
        replace(
            each,
            values=each.values * factor,
            slopes=each.slopes * factor,
            error=each.error * factor,
        )
        for each in solution.envelopes
    ]
    return ace.Solution(model, envelopes, solution.converged)


class Relaxation:
    """Envelopes below the station's value functions, to refine and to take a lower bound from.

    Args:
        problem: The station.
        scenarios: Each stage's conditional means. They may differ from those behind `envelopes`:
            a hyperplane from any partition lies below the station's own value function.
        envelopes: To start from, in money. They are left as they are.
        max_hyperplanes: For each stage.
    """

    def __init__(
        self,
        problem: ExchangeStation,
        scenarios: list[Scenarios],
        envelopes: ace.Solution,
        max_hyperplanes: int = MAX_HYPERPLANES,
    ) -> None:
        self._problem, self._model_in_money = problem, envelopes.model
        self.unit = money_unit(problem)
        model = station_model(problem, scenarios, self.unit)
        self.in_units = restated(envelopes, model, 1 / self.unit)
        self._scenarios, self._max_hyperplanes = scenarios, max_hyperplanes
        self._backup = CompiledBackup(problem, self.unit)
        # Each price state's own function, and the expectations that the stage before it uses.
        mixtures = np.vstack([np.eye(problem.price_states), model.price_transitions])
        self._mixtures = np.unique(mixtures, axis=0)

    def in_money(self) -> ace.Solution:
        """A copy of the envelopes as they stand."""
        return restated(self.in_units, self._model_in_money, self.unit)

    def refine_stage(self, stage: int, levels: Floats, tolerance_units: float) -> float:
        """Add a hyperplane at each row of `levels` where the envelope is out by the tolerance.

        Returns the mean error that was met, in the money unit, or infinity if the stage was empty.
        """
        envelope, mixtures = self.in_units.envelopes[stage], self._mixtures
        levels, visits = np.unique(levels, axis=0, return_counts=True)
        scenarios, accuracy = self._scenarios[stage], _BACKUP_SHARE * tolerance_units
        found = [
            self._backup.tangents(
                price, scenarios, self.in_units.future(stage, state), levels, accuracy
            )
            for state, price in enumerate(self._problem.model.prices[stage])
        ]
        values, slopes = (np.array(part) for part in zip(*found, strict=True))
        points, mixed_values = levels[:, :-1], mixtures @ values
        mixed_slopes = np.tensordot(mixtures, slopes, axes=1)
        errors = np.full(mixed_values.shape, np.inf)
        if len(envelope):
            errors = mixed_values - [envelope.planes(mixture)(points) for mixture in mixtures]
        for row, point in enumerate(points):
            if errors[:, row].max() > tolerance_units and len(envelope) < self._max_hyperplanes:
                envelope.add(point, values[:, row], slopes[:, row])
                later = slice(row + 1, None)
                rises = mixed_slopes[:, row] @ (points[later] - point).T
                remaining = mixed_values[:, later] - mixed_values[:, row, None] - rises
                errors[:, later] = np.minimum(errors[:, later], remaining)
        return float(np.average(errors.clip(min=0.0).mean(axis=0), weights=visits))

    def refine(self, levels: Floats, tolerance_units: float) -> float:
        """`refine_stage` along episodes × stages × levels, from the last stage back."""
        stages = reversed(range(self._problem.horizon))
        errors = [self.refine_stage(stage, levels[:, stage], tolerance_units) for stage in stages]
        return float(np.mean(errors))

    def lower_side(self) -> Proved:
        """The first stage's LP at the start, against the envelopes that follow it."""
        start = self._problem.model.initial_levels[:-1]
        chances = self._problem.parameters.start_chances
        values = [self.in_units.backup(0, start, state).value for state in range(len(chances))]
        how = "a linear relaxation on conditional means of the Poisson law"
        return Proved(self.unit * float(chances @ values), how)
