"""The street as a linear dynamic program with the same optimum.

The state is every charge, the peak so far, and the last hour's factor. An hour's outcome is seen
before the batteries move, so all that they do is recourse. The program lets a home waste energy,
which no price rewards, and is otherwise the environment itself.
"""

import numpy as np

from battenv.arrays import Floats, Integers
from battenv.problems.street.problem import Situation, Street

from .. import ace


class Statement:
    """The model, in units that make its numbers of about size 1, and the way in and out of them."""

    def __init__(self, problem: Street) -> None:
        self.problem, self.homes = problem, problem.parameters.homes
        #: Of power and, since a step is an hour, of energy.
        self.unit_kw = (problem.high_load_kw or problem.model.street_scale_kw) / self.homes
        self.unit_price = float(max(problem.import_price.max(), problem.model.demand_price)) or 1.0
        self.unit_cost = self.unit_kw * self.unit_price
        stages = [self._stage(hour) for hour in range(problem.horizon)]
        self.model = ace.Model(stages, corners=None, compiled=True)

    def _stage(self, hour: int) -> ace.Stage:
        problem, homes, law = self.problem, self.homes, self.problem.law
        # Each name is the rows that pick its variables out of v.
        sizes = [homes, 1, 1, homes, homes, homes, 1]
        charge, peak, factor, next_charge, bought, sold, next_peak = np.split(
            np.eye(sum(sizes)), np.cumsum(sizes[:-1])
        )
        efficiency, change = problem.homes.efficiency[:, None], next_charge - charge
        inherited_kw = law.correlation * law.exposure_kw[hour, :, None] / self.unit_kw * factor
        unmet = inherited_kw - bought + sold
        constraints = [
            unmet + change / efficiency,
            unmet + change * efficiency,
            change,
            -change,
            peak - next_peak,
            (bought - sold).sum(axis=0) - next_peak,
        ]
        cost = problem.import_price[hour] * bought - problem.export_price[hour] * sold
        cost = cost.sum(axis=0) + problem.model.demand_price * (next_peak - peak)
        net_kw = law.own_kw[hour] + np.outer(law.factor_shocks, law.exposure_kw[hour])
        return ace.Stage(
            decisions=0,
            cost=cost / self.unit_price,
            transition=np.vstack([next_charge, next_peak, law.correlation * factor]),
            shift=self._shifts(law.factor_shocks),
            constraints=np.vstack(constraints),
            limits=self._limits(net_kw),
            upper=np.append(problem.homes.capacity_kwh / self.unit_kw, [np.inf] * (2 * homes + 1)),
            probabilities=np.full(len(net_kw), 1 / len(net_kw)),
        )

    def _limits(self, net_kw: Floats) -> Floats:
        """The constraints' limits, for rows of the net loads that the state does not explain."""
        homes = self.problem.homes
        gain_kwh, loss_kwh = homes.power_kw * homes.efficiency, homes.power_kw / homes.efficiency
        fixed = np.tile(np.concatenate([gain_kwh, loss_kwh, np.zeros(2)]), (len(net_kw), 1))
        return np.hstack([-net_kw, -net_kw, fixed]) / self.unit_kw

    def _shifts(self, factors: Floats) -> Floats:
        return np.column_stack([np.zeros((len(factors), self.homes + 1)), factors])

    def states(self, charge_kwh: Floats, peak_kw: Floats, factor: Floats) -> Floats:
        """The model's states that an hour with these at its end hands on."""
        return np.column_stack([charge_kwh / self.unit_kw, peak_kw / self.unit_kw, factor])

    def respond(self, envelopes: ace.Solution, now: Situation) -> tuple[Floats, Floats]:
        """The changes of charge that are best by the envelopes, and the costs to go after all."""
        # What has been observed stands in for the scenario, so nothing is left to inherit.
        states = self.states(now.charge_kwh, now.peak_kw, np.zeros(len(now.hour)))
        limits, shifts = self._limits(now.net_kw), self._shifts(now.factor)
        next_kwh, values = np.empty(now.charge_kwh.shape), np.empty(len(states))
        for hour in np.unique(now.hour):
            rows = now.hour == hour
            best = envelopes.recourse_program(hour).respond(
                states[rows], limits[rows], shifts[rows]
            )
            next_kwh[rows] = best.next_states[:, : self.homes] * self.unit_kw
            values[rows] = best.values * self.unit_cost
        return next_kwh - now.charge_kwh, values

    def paths(self, envelopes: ace.Solution, outcomes: Integers) -> Floats:
        """The states that the envelopes' policy visits, on rows of each hour's outcome."""
        states = np.zeros((*outcomes.shape, self.model.state_size))
        for hour, stage in enumerate(self.model.stages[:-1]):
            limits, shifts = stage.limits[outcomes[:, hour]], stage.shift[outcomes[:, hour]]
            best = envelopes.recourse_program(hour).respond(states[:, hour], limits, shifts)
            states[:, hour + 1] = best.next_states
        return states

    def lower_bound(self, envelopes: ace.Solution) -> float:
        """The first hour's cost and the envelope after it, from empty batteries."""
        return envelopes.backup(0, np.zeros(self.model.state_size)).value * self.unit_cost
