"""The whole year as one nonlinear program, solved locally from many starts.

It needs no value function, so it checks the agents that do. With the heat drawn as the variable
in place of the pump's power, every constraint is linear, and only the cost is not convex.
"""

from typing import NamedTuple

import numpy as np

from battenv.arrays import Floats
from battenv.errors import InputError
from battenv.problems.borehole.kernels import COOLING, HEATING, Model
from battenv.problems.borehole.parameters import MONTHS

from ..common.highs import build_highs, require_optimum


class Plan(NamedTuple):
    """A year's cost, and its flows as months × boreholes."""

    cost: float
    heat_kw: Floats
    charge_kw: Floats


class _Year:
    """Variables are the heat drawn and then the heat put in, in units of the charge rating."""

    def __init__(self, model: Model, initial_c: Floats) -> None:
        self.model, count = model, len(model.recovery)
        self.size = MONTHS * count
        kept, ages = 1 - model.recovery, np.subtract.outer(np.arange(MONTHS + 1), np.arange(MONTHS))
        idle_c = model.ground_c + (initial_c - model.ground_c) * kept ** ages[:, :1]
        fading = np.where(ages[..., None] > 0, kept ** np.maximum(ages - 1, 0)[..., None], 0.0)
        warming = np.einsum("tsi,ij->tisj", fading, np.eye(count)).reshape(-1, self.size)
        moves_c = model.c_per_kw * model.charge_kw * np.hstack([-warming, warming])
        self.idle_cop = model.cop_at_0_c + model.cop_per_c * idle_c[:-1].ravel()
        self.cop_slopes = model.cop_per_c * moves_c[: self.size]

        demands = model.calendar[:MONTHS, [HEATING, COOLING]].T.ravel() / model.charge_kw
        rating = model.heat_pump_kw / model.charge_kw
        rows = [
            (demands, -np.kron(np.eye(2 * MONTHS), np.ones(count))),
            (rating * self.idle_cop, rating * self.cop_slopes - np.eye(self.size, 2 * self.size)),
            (idle_c[1:].ravel() - model.min_c, moves_c[count:]),
            (model.max_c - idle_c[1:].ravel(), -moves_c[count:]),
        ]
        self.offsets, self.slopes = (np.concatenate(part) for part in zip(*rows, strict=True))
        prices = (
            model.gas_per_kw * model.boiler_input,
            model.electricity_per_kw * model.chiller_input,
        )
        self.savings = np.repeat(prices, self.size)
        self.naive_cost = float(np.repeat(prices, MONTHS) @ demands)

        highest = np.repeat([np.inf, 1.0], self.size)
        zeros, unlimited = np.zeros(2 * self.size), np.full(len(self.offsets), np.inf)
        self._highs = build_highs(zeros, zeros, highest, self.slopes, -self.offsets, unlimited)

    def vertex(self, prices: Floats) -> Floats:
        """The feasible flows that are cheapest at these prices."""
        self._highs.changeColsCost(prices.size, np.arange(prices.size), prices)
        self._highs.run()
        require_optimum(self._highs, "a step of the year's plan")
        return np.array(self._highs.getSolution().col_value)

    def descend(self, flows: Floats) -> Floats:
        """Frank and Wolfe's method: move toward the best vertex for as long as that pays."""
        cost, gradient = self.cost(flows)
        for _ in range(100):
            way = self.vertex(gradient) - flows
            steps = (flows + way / 2**halvings for halvings in range(10))
            better = next((step for step in steps if self.cost(step)[0] < cost * (1 - 1e-7)), None)
            if better is None:
                break
            flows, (cost, gradient) = better, self.cost(better)
        return flows

    def cost(self, flows: Floats) -> tuple[float, Floats]:
        """The cost, for each kW of the charge rating, and its gradient."""
        heat, cop = flows[: self.size], np.maximum(self.idle_cop + self.cop_slopes @ flows, 0.5)
        pump_prices = self.model.electricity_per_kw / cop
        gradient = -self.savings - (pump_prices * heat / cop) @ self.cop_slopes
        gradient[: self.size] += pump_prices
        return self.naive_cost - self.savings @ flows + pump_prices @ heat, gradient


def best_plan(model: Model, initial_c: Floats, starts: int = 100, seed: int = 0) -> Plan:
    """The cheapest local optimum. Starts are vertices for the true prices, randomly disturbed."""
    if model.groundwater_share:
        raise InputError("a plan for the whole year needs groundwater_share=0")
    year, generator = _Year(model, initial_c), np.random.default_rng(seed)
    best = year.descend(np.zeros(2 * year.size))
    for start in range(1, starts):
        # Half of the starts explore afresh, and half look near the best plan so far.
        prices = year.cost(best)[1] if start % 2 else -year.savings
        noise = generator.uniform(0, 0.1) * year.savings.max() * generator.normal(size=prices.size)
        found = year.descend(year.vertex(prices + noise))
        best = min(best, found, key=lambda flows: year.cost(flows)[0])
    flows_kw = model.charge_kw * best.reshape(2, MONTHS, -1)
    return Plan(model.charge_kw * float(year.cost(best)[0]), *flows_kw)
