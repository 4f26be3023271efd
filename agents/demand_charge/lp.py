"""The cheapest dispatch of a known net load, as a linear program.

Per step: charging c and discharging d, the charge e after it, imports i and exports x; and one
peak p, no lower than the peak so far.

    minimise    Σ Δt (import price · i − export price · x) + demand price · p
    subject to  e = retention · (previous e + Δt (η_c c − d / η_d))
                i − x = net load + c − d,    net load + c − d ≤ p on-peak

A negative price would pay for charging and discharging at once, and an export price above the
import price for importing and exporting at once. Such steps get a binary variable that forbids
it, so the optimum is always a physical one.
"""

import highspy
import numpy as np
from scipy import sparse

from battenv.arrays import Floats, Keys
from battenv.problems.demand_charge.kernels import EXPORT_PRICE, IMPORT_PRICE, ON_PEAK
from battenv.problems.demand_charge.problem import DemandCharge

from ..common.highs import build_highs, require_optimum
from .paths import net_load_paths_kw

TIME_LIMIT_SECONDS = 120.0


class DispatchProgram:
    """The program for a stretch of an episode, solved again quickly for each new net load."""

    def __init__(self, problem: DemandCharge, first_step: int, steps: int) -> None:
        self._battery = battery = problem.model.battery
        self._steps = steps
        self._demand_price = problem.model.demand_price
        schedule = problem.schedule(first_step, steps)
        import_price, export_price = schedule[:, IMPORT_PRICE], schedule[:, EXPORT_PRICE]
        self._on_peak = np.flatnonzero(schedule[:, ON_PEAK])
        self._wasteful = np.flatnonzero(np.minimum(import_price, export_price) < 0)
        self._two_way = np.flatnonzero(export_price > import_price)
        self._cost = np.concatenate(
            [
                np.zeros(3 * steps),
                battery.step_hours * import_price,
                -battery.step_hours * export_price,
                [self._demand_price],
            ]
        )
        limits = [battery.power_kw, battery.power_kw, battery.capacity_kwh, np.inf, np.inf]
        self._upper = np.append(np.repeat(limits, steps), np.inf)
        self._matrix = self._constraints()
        self._rows = np.arange(self._matrix.shape[0], dtype=np.int32)
        self._highs = self._new_highs()

    def _constraints(self) -> sparse.csr_array:
        battery, one = self._battery, sparse.eye_array(self._steps, format="csr")
        kept = battery.retention * battery.step_hours
        balance = one - battery.retention * sparse.eye_array(self._steps, k=-1)
        gain, loss = kept * battery.charge_efficiency, kept / battery.discharge_efficiency
        on_peak = one[self._on_peak]
        blocks = [
            [-gain * one, loss * one, balance, None, None, None],
            [-one, one, None, one, -one, None],
            [-on_peak, on_peak, None, None, None, sparse.csr_array(np.ones((on_peak.shape[0], 1)))],
        ]
        return sparse.block_array(blocks, format="csr")

    def _new_highs(self) -> highspy.Highs:
        zeros = np.zeros(len(self._rows))
        highs = build_highs(
            self._cost, np.zeros_like(self._cost), self._upper, self._matrix, zeros, zeros
        )
        highs.setOptionValue("mip_rel_gap", 0.0)
        return highs

    def _forbid_both(self, first: int, first_limit: float, second_limit: float) -> None:
        """At most one of column `first` and its twin a block later may be positive."""
        highs = self._highs
        switch = highs.getNumCol()
        highs.addVar(0.0, 1.0)
        highs.changeColIntegrality(switch, highspy.HighsVarType.kInteger)
        highs.addRow(-np.inf, 0.0, 2, [first, switch], [1.0, -first_limit])
        highs.addRow(-np.inf, second_limit, 2, [first + self._steps, switch], [1.0, second_limit])

    def _add_switches(self, net_kw: Floats) -> None:
        self._highs = self._new_highs()  # the switches' limits depend on the net load
        self._highs.setOptionValue("time_limit", TIME_LIMIT_SECONDS)
        power_kw = self._battery.power_kw
        for step in self._wasteful.tolist():
            self._forbid_both(step, power_kw, power_kw)
        for step in self._two_way.tolist():
            most_in_kw, most_out_kw = power_kw + net_kw[step], power_kw - net_kw[step]
            self._forbid_both(3 * self._steps + step, max(most_in_kw, 0.0), max(most_out_kw, 0.0))

    def solve(self, net_kw: Floats, charge_kwh: float, peak_kw: float) -> tuple[float, float]:
        """The least cost from here on, and the battery's power in the first step."""
        if self._wasteful.size or self._two_way.size:
            self._add_switches(net_kw)
        highs, steps = self._highs, self._steps
        lower = np.concatenate([np.zeros(steps), net_kw, net_kw[self._on_peak]])
        lower[0] = self._battery.retention * charge_kwh
        upper = lower.copy()
        upper[2 * steps :] = np.inf
        highs.changeRowsBounds(len(self._rows), self._rows, lower, upper)
        highs.changeColBounds(5 * steps, peak_kw, np.inf)
        highs.run()
        require_optimum(highs, "the dispatch program")
        values = highs.getSolution().col_value
        return highs.getObjectiveValue() - self._demand_price * peak_kw, self._net_power_kw(values)

    def _net_power_kw(self, values: list[float]) -> float:
        """The one-way power with the same effect on the charge; both ways tie at a zero price."""
        battery = self._battery
        round_trip = battery.charge_efficiency * battery.discharge_efficiency
        surplus_kw = values[0] - values[self._steps] / round_trip
        return surplus_kw if surplus_kw > 0 else surplus_kw * round_trip


def foresight_costs(problem: DemandCharge, seeds: Keys) -> Floats:
    """The exact least cost of each seed's episode, were its net load known in advance."""
    program = DispatchProgram(problem, 0, problem.horizon)
    paths_kw = net_load_paths_kw(problem, seeds)
    return np.array([program.solve(path, problem.model.initial_kwh, 0.0)[0] for path in paths_kw])
