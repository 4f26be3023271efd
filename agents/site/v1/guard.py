"""Guarding the peaks: a limit on imports, and a reserve of charge with which to hold it."""

from typing import NamedTuple

import numpy as np

from battenv.arrays import Flags, Floats
from battenv.jit import inlined, lean_kernel
from battenv.problem import clip
from battenv.problems.battery import Battery, power_to_reach_kw
from battenv.problems.site.v1.operation import Operation, allowed_kw


class Guard(NamedTuple):
    #: By demand charge. A running peak that is higher takes its place.
    limits_kw: Floats
    #: (weekday, weekend) × the start of each slot and the day's end: what a heavy day needs.
    needed_kwh: Floats


@inlined
def guarded_kw(
    battery: Battery, usable_kwh: float, wanted_kw: float, reserve_kwh: float, room_kw: float
) -> float:
    """The nearest power that keeps the reserve, or before that, stays within the limit."""
    return min(max(wanted_kw, power_to_reach_kw(battery, usable_kwh, reserve_kwh)), room_kw)


@inlined
def limit_kw(charged: Flags, limits_kw: Floats, peaks_kw: Floats) -> float:
    """The most that may be imported while these charges apply."""
    lowest_kw = np.inf
    for slot in range(len(limits_kw)):
        if charged[slot]:
            lowest_kw = min(lowest_kw, max(peaks_kw[slot], limits_kw[slot]))
    return lowest_kw


@lean_kernel
def find_needs(
    operation: Operation,
    net_kw: Floats,
    charged: Flags,
    limits_kw: Floats,
    peaks_kw: Floats,
    by_day_kwh: Floats,
    needed_kwh: Floats,
) -> None:
    """Write, for each slot, the most charge that any of some days needs to hold the limits.

    `net_kw` is slots × days, and `by_day_kwh` is room for a value a day. Each day is followed by
    itself, so that the evening knows of the morning.
    """
    battery, slots = operation.battery, len(net_kw)
    gain = battery.step_hours * battery.charge_efficiency
    loss = battery.step_hours / battery.discharge_efficiency
    for day in range(len(by_day_kwh)):
        by_day_kwh[day] = 0.0
    for back in range(2 * slots):
        slot = slots - 1 - back % slots
        most_kw = limit_kw(charged[slot], limits_kw, peaks_kw)
        for day in range(len(by_day_kwh)):
            highest_kw = min(allowed_kw(operation, net_kw[slot, day])[1], battery.power_kw)
            room_kw = clip(most_kw - net_kw[slot, day], -battery.power_kw, highest_kw)
            stored_kwh = gain * max(room_kw, 0.0) + loss * min(room_kw, 0.0)
            by_day_kwh[day] = clip(by_day_kwh[day] - stored_kwh, 0.0, battery.capacity_kwh)
        if back >= slots - 1:
            most_kwh = 0.0
            for day in range(len(by_day_kwh)):
                most_kwh = max(most_kwh, by_day_kwh[day])
            needed_kwh[slot if back >= slots else slots] = most_kwh


def needs_of(
    operation: Operation, kinds: list[tuple[Floats, Flags]], limits_kw: Floats, peaks_kw: Floats
) -> Floats:
    """A guard's `needed_kwh`, from the net loads and the charges' hours of each kind of day."""
    needed_kwh = np.empty((len(kinds), len(kinds[0][0]) + 1))
    for (net_kw, charged), out in zip(kinds, needed_kwh, strict=True):
        find_needs(operation, net_kw, charged, limits_kw, peaks_kw, np.empty(net_kw.shape[1]), out)
    return needed_kwh
