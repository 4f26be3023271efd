"""A street's optimum by two other methods, written without the street's agents."""

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from battenv.agents import grid_dp as dp


def tree_optimum(street):
    """The whole tree of outcomes as one linear program."""
    homes, law, outcomes = street.homes, street.law, street.parameters.outcomes
    costs, bounds, entries, limits = [], [], [], []

    def variable(cost=0.0, low=0.0, high=None):
        costs.append(cost), bounds.append((low, high))
        return len(costs) - 1

    def at_most(limit, *terms):
        entries.extend((weight, len(limits), column) for column, weight in terms)
        limits.append(limit)

    def grow(hour, charges, peak, factor, chance):
        if hour == street.horizon:
            costs[peak] += chance * street.parameters.demand_price
            return
        for outcome in range(outcomes):
            now = law.correlation * factor + law.factor_shocks[outcome]
            net_kw = law.own_kw[hour, outcome] + now * law.exposure_kw[hour]
            after, flows = [], []
            for home, efficiency in enumerate(homes.efficiency):
                up, down = (variable(high=homes.power_kw[home]) for _ in range(2))
                after.append(variable(high=homes.capacity_kwh[home]))
                gain = (up, -efficiency), (down, 1 / efficiency)
                at_most(0, (after[home], 1), (charges[home], -1), *gain)
                bill = variable(chance / outcomes, low=None)
                for price in (street.import_price[hour], street.export_price[hour]):
                    at_most(-price * net_kw[home], (up, price), (down, -price), (bill, -1))
                flows += [(up, 1), (down, -1)]
            higher = variable()
            at_most(0, (peak, 1), (higher, -1))
            at_most(-net_kw.sum(), *flows, (higher, -1))
            grow(hour + 1, after, higher, now, chance / outcomes)

    grow(0, [variable(high=0.0) for _ in homes.efficiency], variable(), 0.0, 1.0)
    weights, rows, columns = zip(*entries, strict=True)
    matrix = sparse.coo_array((weights, (rows, columns)), (len(limits), len(costs)))
    return linprog(costs, matrix, limits, bounds=bounds).fun


def grid_optimum(street, levels):
    """One home's optimum on a grid, which overstates it, since its value functions are convex.

    The state is the charge, the factor and the hour's outcome, and the action is the import to aim
    for. Stage 0 only draws the first outcome.
    """
    law, outcomes = street.law, street.parameters.outcomes
    homes = street.homes
    (capacity_kwh,), (power_kw,), (efficiency,) = (
        homes.capacity_kwh,
        homes.power_kw,
        homes.efficiency,
    )

    def flows_kw(x, u, t):
        net_kw = law.own_kw[t - 1, x[2].astype(int), 0] + x[1] * law.exposure_kw[t - 1, 0]
        lowest_kw = -np.minimum(power_kw, x[0] * efficiency)
        highest_kw = np.minimum(power_kw, (capacity_kwh - x[0]) / efficiency)
        battery_kw = np.clip(u - net_kw, lowest_kw, highest_kw)
        return (battery_kw, net_kw + battery_kw) if t else (0 * battery_kw, 0 * battery_kw)

    def dynamics(x, u, v, t):
        battery_kw = flows_kw(x, u, t)[0]
        charge_kwh = x[0] + np.minimum(battery_kw * efficiency, battery_kw / efficiency)
        factor = law.correlation * x[1] + law.factor_shocks[v.astype(int)]
        return [np.clip(charge_kwh, 0, capacity_kwh), factor, v]

    def bill(x, u, t):
        grid_kw = flows_kw(x, u, t)[1]
        return np.maximum(
            street.import_price[t - 1] * grid_kw, street.export_price[t - 1] * grid_kw
        )

    largest_kw = law.own_kw.max() + 3 * law.exposure_kw.max()
    home = dp.ControlProblem(
        horizon=street.horizon + 1,
        initial_state=[0.0, 0.0, 0.0],
        states=[dp.Interval(0, capacity_kwh, levels), dp.Interval(-3, 3, levels), range(outcomes)],
        bounded=[True, False, True],
        actions=np.append(-largest_kw, np.linspace(0, largest_kw, levels)),
        noise=dp.Noise(range(outcomes), np.full(outcomes, 1 / outcomes)),
        dynamics=dynamics,
        objective=dp.Sum(bill)
        + street.parameters.demand_price * dp.Max(lambda x, u, t: flows_kw(x, u, t)[1]),
    )
    return dp.solve(home, memory_levels=levels).value
