"""Playing candidate guards on many days side by side, in loops that the compiler can vectorise."""

from typing import NamedTuple

import numpy as np

from battenv.arrays import Flags, Floats, Integers
from battenv.jit import inlined, lean_kernel
from battenv.problems.battery import next_charge_kwh
from battenv.problems.site.v1.operation import Operation, applied_kw, curtailed_grid_kw

from .guard import find_needs, given_way_kw, guarded_kw, limit_kw, room_under_kw
from .habits import habitual_kw


class Days(NamedTuple):
    """Days of one kind, weekday or weekend, under the tariff of such a day in this month."""

    #: Slots × days.
    net_kw: Floats
    #: Each day's chance, as a share of days of both kinds.
    chances: Floats
    #: By slot.
    buy: Floats
    sell: Floats
    habits: Integers
    #: Slots × demand charges.
    charged: Flags


class Candidates(NamedTuple):
    """By candidate, the numbers of a `Guard`."""

    limits_kw: Floats
    give_kw: Floats
    kept_kwh: Floats


class Trials(NamedTuple):
    """By candidate, and on the last axis by day."""

    #: Of energy and wear, and the mean charge.
    cost: Floats
    held_kwh: Floats
    #: With an axis of demand charges between.
    peaks_kw: Floats


class _Room(NamedTuple):
    #: By slot.
    needed_kwh: Floats
    #: By day.
    usable_kwh: Floats
    given_kw: Floats
    grid_kw: Floats


@inlined
def _play(
    operation: Operation,
    days: Days,
    peaks_kw: Floats,
    candidates: Candidates,
    number: int,
    room: _Room,
    trials: Trials,
) -> None:
    """Play one candidate through the days, from the charge that is in `room`."""
    battery, count, slots = operation.battery, len(days.chances), len(days.net_kw)
    usable_kwh, given_kw, grid_kw = room.usable_kwh, room.given_kw, room.grid_kw
    cost, held_kwh, give_kw = (
        trials.cost[number],
        trials.held_kwh[number],
        candidates.give_kw[number],
    )
    for day in range(count):
        cost[day] = held_kwh[day] = 0.0
        for charge in range(len(peaks_kw)):
            trials.peaks_kw[number, charge, day] = peaks_kw[charge]
    for slot in range(slots):
        net_kw, habit, needed_kwh = days.net_kw[slot], days.habits[slot], room.needed_kwh[slot]
        buy, sell = days.buy[slot], days.sell[slot]
        held_to_kw = limit_kw(days.charged[slot], candidates.limits_kw[number], peaks_kw, 0.0)
        reserve_kwh = max(room.needed_kwh[slot + 1], candidates.kept_kwh[number])
        for day in range(count):
            given_kw[day] = np.inf
        for charge in range(len(peaks_kw)):
            if days.charged[slot, charge]:
                peak_kw, own_kw = peaks_kw[charge], candidates.limits_kw[number, charge]
                for day in range(count):
                    raised_kw = given_way_kw(give_kw, needed_kwh, usable_kwh[day])
                    given_kw[day] = min(given_kw[day], max(peak_kw, own_kw + raised_kw))
        for day in range(count):
            now_kwh, load_kw = usable_kwh[day], net_kw[day]
            wanted_kw = habitual_kw(operation, habit, now_kwh, load_kw, battery.capacity_kwh)
            room_kw = room_under_kw(held_to_kw, given_kw[day], load_kw)
            wanted_kw = guarded_kw(battery, now_kwh, wanted_kw, reserve_kwh, room_kw)
            battery_kw = applied_kw(operation, now_kwh, load_kw, wanted_kw)
            usable_kwh[day] = next_charge_kwh(battery, now_kwh, battery_kw)
            grid_kw[day] = metered_kw = curtailed_grid_kw(operation, load_kw, battery_kw)
            per_hour = buy * max(metered_kw, 0.0) + sell * min(metered_kw, 0.0)
            cost[day] += (per_hour + operation.wear_per_kwh * abs(battery_kw)) * battery.step_hours
            held_kwh[day] += now_kwh * (1.0 / slots)
        for charge in range(len(peaks_kw)):
            if days.charged[slot, charge]:
                highest_kw = trials.peaks_kw[number, charge]
                for day in range(count):
                    highest_kw[day] = max(highest_kw[day], grid_kw[day])


@lean_kernel
def _try_all(
    operation: Operation,
    days: Days,
    peaks_kw: Floats,
    candidates: Candidates,
    room: _Room,
    trials: Trials,
) -> None:
    usable_kwh, needed_kwh = room.usable_kwh, room.needed_kwh
    for number in range(len(candidates.give_kw)):
        limits_kw = candidates.limits_kw[number]
        find_needs(
            operation, days.net_kw, days.charged, limits_kw, peaks_kw, usable_kwh, needed_kwh
        )
        for day in range(len(usable_kwh)):
            usable_kwh[day] = max(candidates.kept_kwh[number], needed_kwh[0])
        for _ in range(2):
            left_kwh = usable_kwh[-1]
            for day in range(len(usable_kwh)):
                usable_kwh[day], left_kwh = left_kwh, usable_kwh[day]
            _play(operation, days, peaks_kw, candidates, number, room, trials)


def try_guards(
    operation: Operation, days: Days, peaks_kw: Floats, candidates: Candidates
) -> Trials:
    """Each candidate plays the days twice, the second time from what the day before left."""
    slots, count = days.net_kw.shape
    shape = len(candidates.give_kw), count
    room = _Room(np.empty(slots + 1), np.empty(count), np.empty(count), np.empty(count))
    trials = Trials(
        np.empty(shape), np.empty(shape), np.empty((*candidates.limits_kw.shape, count))
    )
    _try_all(operation, days, peaks_kw, candidates, room, trials)
    return trials
