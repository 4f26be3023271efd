"""The dispatch as a linear program.

Per step: charging c, discharging d, the charge e after it, and the grid's power g = net load + c −
d. Per netting period: imports i. And the peaks p, no lower than they are already.

    minimise    Σ hours (sell · g + (buy − sell) · i) + Σ demand price · p − Σ holding · e
    subject to  e = retention · previous e + hours (gain · c − loss · d)
                i ≥ g,  i ≥ 0,  and p ≥ g in the peak's window

Wear is paid on c + d. Power that would be spilled is caught by a variable of its own, which fills
the store as c does and passes no meter. An `Account` adds its variables and rows.

A negative price pays the program for charging and discharging at once, and a `sell` above `buy`
for importing and exporting at once. Its value is then only a lower bound. The plan that it gives
always runs one way in a step: the power that has the same effect on the charge.
"""

import numpy as np

from battenv.arrays import Floats

from ..highs import LinearProgram
from ..interior import InteriorProgram
from .shape import Shape
from .statement import Conditions, Dispatch, Layout, Prices

#: A plan counts as the cheapest when its bound is within this share of the money at stake,
#: which is what the battery's full power would cost in every step and peak.
TOLERANCE = 1e-7
#: The solver's unit of power is the battery's, unless that is below this share of the load.
_LEAST_SHARE_OF_LOAD = 1e-4
#: Past this many steps, an account that sums the grid's power is too slow for the simplex method.
MAX_SUMMED_SIMPLEX_STEPS = 10_000


class DispatchProgram:
    """One layout's program. Call `set_prices` first; HiGHS starts from the last solve's basis.

    Args:
        layout: The store, the steps and the meter.
        name: What error messages call the program.
    """

    def __init__(self, layout: Layout, name: str = "the dispatch program") -> None:
        self.layout, storage = layout, layout.storage
        self._shape = shape = Shape(layout)
        self._most_in_kw, self._most_out_kw = (kw[shape.steps] for kw in layout.power_limits_kw())
        self._lower, self._upper = np.zeros(shape.columns), np.full(shape.columns, np.inf)
        self._upper[shape.charging] = self._most_in_kw
        caught_kw = np.minimum(self._most_in_kw, layout.spilled_kw[shape.steps])
        self._upper[shape.charging] -= caught_kw
        self._upper[shape.catching] = caught_kw[shape.spilling_steps]
        self._upper[shape.discharging] = self._most_out_kw
        self._lower[shape.charge] = storage.lowest_kwh
        self._upper[shape.charge] = storage.highest_kwh
        self._row_lower, self._row_upper = np.zeros(shape.rows), np.zeros(shape.rows)
        self._row_upper[shape.metered_rows] = np.inf
        if layout.account is not None:
            self._row_lower[shape.account_rows] = layout.account.lower
        power_kw = max(self._most_in_kw.max(), self._most_out_kw.max())
        self._size_kw = max(power_kw, _LEAST_SHARE_OF_LOAD * layout.load_kw)
        has_sums = layout.account is not None and layout.account.on_grid.nnz > 0
        is_long = len(shape.steps) > MAX_SUMMED_SIMPLEX_STEPS
        solver = InteriorProgram if has_sums and is_long else LinearProgram
        self._program = solver(name, shape.matrix(), self._size_kw)

    def set_prices(self, prices: Prices) -> None:
        """Use these prices from here on."""
        self.prices, layout, shape = prices, self.layout, self._shape
        self._buy = prices.buy[shape.period_ends]
        self._sell = self._buy if layout.has_one_price else prices.sell[shape.period_ends]
        spread = (self._buy - self._sell)[shape.split_periods]
        self._rewards_waste = (np.minimum(self._buy, self._sell) < 0)[shape.period_of_step]
        self._rewards_resale = spread < 0
        self._allows_resale = self._rewards_resale.any()
        self._is_convex = not (self._allows_resale or self._rewards_waste.any())
        self._cost = cost = np.zeros(shape.columns)
        self._grid_cost = self._sell[shape.period_of_step] * shape.hours / layout.scenarios
        self._wear_cost = prices.wear * shape.hours / layout.scenarios
        cost[shape.charging] = self._wear_cost + self._grid_cost
        cost[shape.discharging] = self._wear_cost - self._grid_cost
        cost[shape.catching] = self._wear_cost[shape.spilling_steps]
        if prices.account is not None:
            cost[shape.account] = prices.account
        if prices.holding is not None:
            cost[shape.charge] = -prices.holding[shape.steps] / layout.scenarios
        cost[shape.imports] = spread * shape.period_hours[shape.split_periods]
        cost[shape.peaks] = prices.demand
        self._program.set_costs(cost)
        # Rows that can cost nothing are lifted.
        self._row_lower[shape.import_rows] = np.where(spread == 0, -np.inf, 0.0)
        in_window = layout.in_window if prices.in_window is None else prices.in_window
        self._counts = in_window[shape.window_ends, shape.window_peaks]
        self._row_lower[shape.peak_rows] = np.where(self._counts, 0.0, -np.inf)

    @property
    def tolerance(self) -> float:
        """The gap between a plan's cost and its bound that is put down to rounding."""
        per_kw = np.maximum(np.abs(self._buy), np.abs(self._sell)) @ self._shape.period_hours
        return float(TOLERANCE * self._size_kw * (per_kw + self.prices.demand.sum()))

    def bound(self, conditions: Conditions) -> float:
        """The program's value, which no plan can beat."""
        return self._run(conditions, self._lower, self._upper.copy(), self._row_upper.copy())

    def solve(self, conditions: Conditions) -> Dispatch:
        """The program's plan and value. It is exact if 0 ≤ sell ≤ buy, and often otherwise."""
        bound = self.bound(conditions)
        battery_kw, charge_kwh = self._plan()
        if self._is_convex:
            return Dispatch(battery_kw, charge_kwh, bound, bound)
        if self.layout.account is not None:  # only a solve can tell what the account comes to
            found = self.solve_along(conditions, battery_kw)
            return found._replace(bound=self.closed(bound, found.cost))
        cost = self._cost_of(conditions, battery_kw, charge_kwh)
        return Dispatch(battery_kw, charge_kwh, cost, self.closed(bound, cost))

    def closed(self, bound: float, cost: float) -> float:
        """The bound, or the plan's cost if only rounding lies between them."""
        return cost if abs(cost - bound) <= self.tolerance else bound

    def solve_along(
        self,
        conditions: Conditions,
        battery_kw: Floats,
        peak_range_kw: tuple[Floats, Floats] | None = None,
    ) -> Dispatch:
        """The cheapest plan in which battery and meter run the same way as under `battery_kw`.

        Peaks are free up to the first of `peak_range_kw`, and may not pass the second, which
        `battery_kw` must keep to as well. The plan comes with no bound.
        """
        shape, upper, row_upper = self._shape, self._upper.copy(), self._row_upper.copy()
        lowest_kw, upper[shape.peaks] = peak_range_kw or (conditions.peaks_kw, np.inf)
        # The meter sees charging only once all that would be spilled is caught.
        lower, spilling = self._lower.copy(), shape.spilling_steps
        is_drawing = battery_kw >= self.layout.spilled_kw[shape.steps]
        upper[shape.charging][self._rewards_waste & ~is_drawing] = 0.0
        catches_all = (self._rewards_waste & is_drawing)[spilling]
        lower[shape.catching] = np.where(catches_all, upper[shape.catching], 0.0)
        upper[shape.discharging][self._rewards_waste & (battery_kw >= 0)] = 0.0
        netted_kw = shape.netted @ (conditions.net_kw.ravel() + self.layout.metered_kw(battery_kw))
        is_importing = netted_kw[shape.split_periods] > 0
        upper[shape.imports][self._rewards_resale & ~is_importing] = 0.0
        row_upper[shape.import_rows][self._rewards_resale & is_importing] = 0.0
        self._run(conditions._replace(peaks_kw=lowest_kw), lower, upper, row_upper)
        found_kw, charge_kwh = self._plan()
        cost = self._cost_of(conditions, found_kw, charge_kwh)
        if self.layout.account is not None:
            cost += float(self._cost[shape.account] @ self._program.values(shape.account))
        return Dispatch(found_kw, charge_kwh, cost, -np.inf)

    def peak_shares(self) -> Floats:
        """Steps × peaks: the part of each demand price that the last solve lays on each step."""
        shape, shares = self._shape, np.zeros(self.layout.in_window.shape)
        row_prices = self._program.row_prices()[shape.peak_rows]
        np.add.at(shares, (shape.window_ends, shape.window_peaks), np.maximum(row_prices, 0.0))
        return shares

    def _run(
        self, conditions: Conditions, lower: Floats, upper: Floats, row_upper: Floats
    ) -> float:
        """Solve within these bounds. Those of metered rows are counted from the net load."""
        shape, net_kw = self._shape, conditions.net_kw.ravel()
        if self._allows_resale:
            self._limit_resale(net_kw, upper[shape.imports], row_upper[shape.import_rows])
        row_lower, metered_kw = self._row_lower.copy(), shape.metered @ net_kw
        kept_kwh = self.layout.storage.retention * conditions.charge_kwh
        row_lower[shape.first_rows] = row_upper[shape.first_rows] = kept_kwh
        row_lower[shape.metered_rows] += metered_kw
        row_upper[shape.metered_rows] += metered_kw
        lower[shape.peaks] = conditions.peaks_kw
        self._program.set_bounds(lower, upper)
        self._program.set_row_bounds(row_lower, row_upper)
        return self._program.solve() + float(self._grid_cost @ net_kw)

    def _limit_resale(self, net_kw: Floats, imports_kw: Floats, exports_kw: Floats) -> None:
        """Lower the limits on imports and exports to what load and battery can bring about."""
        most_imports_kw = np.maximum(self._shape.netted @ (self._most_in_kw + net_kw), 0.0)
        most_exports_kw = np.maximum(self._shape.netted @ (self._most_out_kw - net_kw), 0.0)
        np.minimum(imports_kw, most_imports_kw, out=imports_kw, where=self._rewards_resale)
        np.minimum(exports_kw, most_exports_kw, out=exports_kw, where=self._rewards_resale)

    def _plan(self) -> tuple[Floats, Floats]:
        storage, shape = self.layout.storage, self._shape
        values = self._program.values(slice(shape.catching.stop))
        gained_kw = storage.gain * values[shape.charging]
        gained_kw[shape.spilling_steps] += storage.gain * values[shape.catching]
        stored_kw = gained_kw - storage.loss * values[shape.discharging]
        return storage.battery_kw(stored_kw), values[shape.charge]

    def _cost_of(self, conditions: Conditions, battery_kw: Floats, charge_kwh: Floats) -> float:
        shape, grid_kw = self._shape, conditions.net_kw.ravel() + self.layout.metered_kw(battery_kw)
        netted_kw, peaks_kw = shape.netted @ grid_kw, conditions.peaks_kw.astype(np.float64)
        energy = (np.where(netted_kw > 0, self._buy, self._sell) * netted_kw) @ shape.period_hours
        energy += self._wear_cost @ np.abs(battery_kw)
        counted_kw = np.where(self._counts, shape.windows @ grid_kw, -np.inf)
        np.maximum.at(peaks_kw, shape.window_peaks, counted_kw)
        return float(energy + self.prices.demand @ peaks_kw + self._cost[shape.charge] @ charge_kwh)
