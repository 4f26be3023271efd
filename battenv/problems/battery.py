"""A battery with losses, for the problems that have one. Power is positive when charging.

Sums of `max` and `min` stand in for branches, which random actions would mispredict.
"""

from typing import NamedTuple

from ..jit import inlined
from ..problem import clip


class Battery(NamedTuple):
    capacity_kwh: float
    power_kw: float
    charge_efficiency: float
    discharge_efficiency: float
    #: The share of its charge that the battery keeps over one step.
    retention: float
    step_hours: float


@inlined
def next_charge_kwh(battery: Battery, charge_kwh: float, battery_kw: float) -> float:
    """The charge after a step at a feasible power."""
    gained_kw = max(battery_kw, 0.0) * battery.charge_efficiency
    lost_kw = min(battery_kw, 0.0) * (1.0 / battery.discharge_efficiency)
    stored_kwh = charge_kwh + battery.step_hours * (gained_kw + lost_kw)
    return clip(battery.retention * stored_kwh, 0.0, battery.capacity_kwh)


@inlined
def power_to_reach_kw(battery: Battery, charge_kwh: float, target_kwh: float) -> float:
    """The power, feasible or not, that ends the step at `target_kwh`."""
    change_kwh = target_kwh * (1.0 / battery.retention) - charge_kwh
    rise_kw = max(change_kwh, 0.0) * (1.0 / (battery.step_hours * battery.charge_efficiency))
    return rise_kw + min(change_kwh, 0.0) * (battery.discharge_efficiency / battery.step_hours)


@inlined
def feasible_kw(battery: Battery, charge_kwh: float, requested_kw: float) -> float:
    """The nearest power that the converter and the charge allow."""
    lowest_kw = max(-battery.power_kw, power_to_reach_kw(battery, charge_kwh, 0.0))
    highest_kw = min(battery.power_kw, power_to_reach_kw(battery, charge_kwh, battery.capacity_kwh))
    return clip(requested_kw, lowest_kw, highest_kw)
