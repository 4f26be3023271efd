"""Trading by rule of thumb: fill when power is cheap, and serve the site when it is dear."""

import numpy as np

from battenv.arrays import Floats, Integers
from battenv.jit import inlined
from battenv.problems.battery import power_to_reach_kw
from battenv.problems.site.v1.operation import Operation

#: Bits of a step's habit: charge from the grid, store surplus solar, serve the load, and export.
FILLS, STORES, SERVES, SELLS = 1, 2, 4, 8
#: A price is cheap, or dear, within this share of the day's range from its end.
_END_OF_RANGE = 0.25


def habits_at(
    operation: Operation, buy: Floats, sell: Floats, day_buy: Floats, day_sell: Floats
) -> Integers:
    """What pays at these prices, after losses and wear, on a day with those prices."""
    battery, wear = operation.battery, operation.wear_per_kwh
    round_trip = battery.charge_efficiency * battery.discharge_efficiency

    def delivered(price: Floats) -> Floats:
        """What a kWh out of the battery costs, if it went in at this price."""
        return (price + wear) / round_trip + wear

    lowest, highest = day_buy.min(), day_buy.max()
    near = _END_OF_RANGE * (highest - lowest)
    best = max(highest, day_sell.max()) if operation.discharging_export_kw else highest
    fills = (buy <= lowest + near) & (delivered(buy) < best)
    is_dear = (buy >= highest - near) & (buy > delivered(lowest))
    # What is sold for less than the dearest import may have to be bought back at that price.
    sells = (sell >= best - near) & (sell > delivered(lowest)) & ~fills
    stores = (delivered(sell) < best) & ~sells
    serves = is_dear | (buy > delivered(day_sell.min()))
    habits = np.zeros(len(buy), dtype=np.int64)
    for bit, applies in ((FILLS, fills), (STORES, stores), (SERVES, serves), (SELLS, sells)):
        habits[applies] |= bit
    return habits


@inlined
def habitual_kw(
    operation: Operation, habit: int, usable_kwh: float, net_kw: float, fill_kwh: float
) -> float:
    """The power that a habit wants. It fills to `fill_kwh` from the grid, and beyond from solar."""
    target_kwh = fill_kwh if habit & FILLS else 0.0
    lowest_kw = min(-net_kw, 0.0) if habit & SERVES else 0.0
    if habit & SELLS:
        lowest_kw = -np.inf
    wanted_kw = max(power_to_reach_kw(operation.battery, usable_kwh, target_kwh), lowest_kw)
    surplus_kw = -net_kw if habit & STORES else -net_kw - operation.export_limit_kw
    return max(wanted_kw, surplus_kw) if surplus_kw > 0.0 else wanted_kw
