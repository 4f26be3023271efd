"""The one-day stochastic DP that the daily environment needs here: its step runs this controller.

Call z = health + charge / η_c a battery's life. Charging leaves it alone, and withdrawing 1 kWh of
charge lowers it by η_d + 1 / η_c. So an aging price p on life falls on withdrawals only, and charge
is worth the same for every p that lets it be used, which is what lets a day be cut at midnight.

The cost still to come in a day, J(charge), is convex. A kWh of charge costs tariff / η_c to buy and
earns η_d · tariff − p (η_d + 1 / η_c) against demand, so the best action has two levels: buy up to
where J's slope meets the first, and serve demand down to where it meets the second. Surplus is
always stored. J is held as its tangents at evenly spaced charges, so it is never overestimated.
"""

from typing import NamedTuple

import numpy as np

from ...arrays import Floats, Observations
from ...jit import inlined, lean_kernel, uncompiled
from ...problem import clip
from . import kernels
from .kernels import Model

# Rows of an array of tangents, and the last axis of an array of levels.
HEIGHT, SLOPE = range(2)
FILL, KEEP = range(2)

CONTROLLER_PRICES = 33
CONTROLLER_NODES = 25
#: Worths of charge that differ by less than this share of the highest tariff are equal.
_TIE_SHARE = 4e-11


class Situation(NamedTuple):
    """One row of the state, as the controllers need it."""

    day: int
    step: int
    season: int
    size: int
    charge_kwh: float
    health_kwh: float
    withdrawn_kwh: float
    net_kw: float
    price_factor: float


class _Converter(NamedTuple):
    """The few numbers of a `Model` that a day's DP reads. They pass far quicker than all of it."""

    step_hours: float
    power_per_kwh: float
    charge_efficiency: float
    discharge_efficiency: float
    #: Worths of a kWh that differ by less are equal.
    tie: float


@inlined
def _index(seen: float, count: int, last: int) -> int:
    return min(max(int((seen + 1.0) * 0.5 * count + 0.5), 0), last)


@inlined
def read(model: Model, observations: Observations, row: int) -> Situation:
    """Undo the scaling of one observation."""
    seen, steps, sizes = observations[row], len(model.tariff), len(model.sizes_kwh) - 1
    size, seasons = _index(seen[kernels.SEEN_SIZE], sizes, sizes), len(model.net_kw)
    half_kwh = 0.5 * model.sizes_kwh[size]
    day_hours = steps * model.step_hours * model.power_per_kwh / model.discharge_efficiency
    return Situation(
        day=_index(seen[kernels.SEEN_DAY], model.days, model.days - 1),
        step=_index(seen[kernels.SEEN_STEP], steps, steps - 1),
        season=_index(seen[kernels.SEEN_SEASON] - 1.0 / seasons, seasons, seasons - 1),
        size=size,
        charge_kwh=clip(seen[kernels.SEEN_CHARGE] + 1.0, 0.0, 2.0) * half_kwh,
        health_kwh=clip(seen[kernels.SEEN_HEALTH] + 1.0, 0.0, 2.0)
        * half_kwh
        * model.health_per_kwh,
        withdrawn_kwh=max(seen[kernels.SEEN_WITHDRAWN], 0.0) * half_kwh * day_hours,
        net_kw=seen[kernels.SEEN_NET] * (1.0 / model.per_kw),
        price_factor=seen[kernels.SEEN_SURPRISE] * (1.0 / model.per_surprise) + 1.0,
    )


@inlined
def wear_per_kwh(model: Model | _Converter) -> float:
    """The life that withdrawing 1 kWh of charge takes."""
    return model.discharge_efficiency + 1.0 / model.charge_efficiency


@inlined
def usable_kwh(model: Model, charge_kwh: float, health_kwh: float) -> float:
    """The charge that the battery still has the health to give out."""
    return min(charge_kwh, health_kwh * (1.0 / model.discharge_efficiency))


@inlined
def life_kwh(model: Model, charge_kwh: float, health_kwh: float) -> float:
    return health_kwh + usable_kwh(model, charge_kwh, health_kwh) * (1.0 / model.charge_efficiency)


def top_aging_price(model: Model) -> float:
    """The price at which no discharge pays any more."""
    best_saving = model.discharge_efficiency * float(model.tariff.max())
    return max(best_saving / uncompiled(wear_per_kwh)(model), 1e-12)


@inlined
def reach_kwh(
    model: Model | _Converter, capacity_kwh: float, net_kw: float
) -> tuple[float, float, float]:
    """How far a step can raise the charge, raise it for nothing, and lower it to some use."""
    power_kw, hours = capacity_kwh * model.power_per_kwh, model.step_hours
    surplus_kw, demand_kw = clip(-net_kw, 0.0, power_kw), clip(net_kw, 0.0, power_kw)
    stored = hours * model.charge_efficiency
    return power_kw * stored, surplus_kw * stored, demand_kw * (hours / model.discharge_efficiency)


@inlined
def change_to_kw(model: Model, change_kwh: float) -> float:
    """The power that changes the charge by this much in a step."""
    rise_kw = max(change_kwh, 0.0) * (1.0 / (model.step_hours * model.charge_efficiency))
    return rise_kw + min(change_kwh, 0.0) * (model.discharge_efficiency / model.step_hours)


@inlined
def controlled_kw(
    model: Model,
    capacity_kwh: float,
    charge_kwh: float,
    health_kwh: float,
    net_kw: float,
    fill_kwh: float,
    keep_kwh: float,
) -> float:
    """Store surplus, buy up to `fill_kwh`, and serve demand down to `keep_kwh`."""
    up, free, down = reach_kwh(model, capacity_kwh, net_kw)
    # Charge that the health left could not give out again would only wear the battery.
    ceiling = min(life_kwh(model, charge_kwh, health_kwh) / wear_per_kwh(model), capacity_kwh)
    rise = min(max(free, min(fill_kwh - charge_kwh, up)), max(ceiling - charge_kwh, 0.0))
    fall = clip(charge_kwh - keep_kwh, 0.0, down)
    return change_to_kw(model, rise if rise > 0.0 else -fall)


@inlined
def tangent_at(tangents: Floats, nodes_per_kwh: float, charge_kwh: float) -> tuple[float, float]:
    """The height and slope of the highest tangent."""
    node = min(int(charge_kwh * nodes_per_kwh), tangents.shape[1] - 2)
    left = tangents[HEIGHT, node] + tangents[SLOPE, node] * charge_kwh
    right = tangents[HEIGHT, node + 1] + tangents[SLOPE, node + 1] * charge_kwh
    return max(left, right), tangents[SLOPE, node + 1 if right >= left else node]


@inlined
def corner_kwh(tangents: Floats, capacity_kwh: float, node: int) -> float:
    """Where the tangent at `node` takes over from the one before."""
    spacing_kwh = capacity_kwh / (tangents.shape[1] - 1)
    turn = max(tangents[SLOPE, node] - tangents[SLOPE, node - 1], 1e-300)
    crossing = (tangents[HEIGHT, node - 1] - tangents[HEIGHT, node]) / turn
    return clip(crossing, (node - 1) * spacing_kwh, node * spacing_kwh)


@inlined
def _level_kwh(tangents: Floats, capacity_kwh: float, worth: float) -> float:
    """The charge past which one more kWh is worth no more than `worth`."""
    for node in range(tangents.shape[1]):
        if -tangents[SLOPE, node] <= worth:
            return corner_kwh(tangents, capacity_kwh, node) if node else 0.0
    return capacity_kwh


@lean_kernel
def _back_up_day(
    converter: _Converter,
    tariffs: Floats,
    atoms_kw: Floats,
    probabilities: Floats,
    capacity_kwh: float,
    aging_price: float,
    by_step: Floats,
    levels: Floats,
) -> None:
    """Fill `levels`, and the zeroed tangents of each step in `by_step` from the last ones."""
    steps, nodes = len(tariffs), by_step.shape[2]
    spacing_kwh = capacity_kwh / (nodes - 1)
    per_kwh = 1.0 / spacing_kwh if spacing_kwh > 0 else 0.0
    rounding = 0.5 * converter.tie
    for step in range(steps - 1, -1, -1):
        tariff, tangents, later = tariffs[step], by_step[step], by_step[step + 1]
        buying = tariff / converter.charge_efficiency
        serving = tariff * converter.discharge_efficiency - aging_price * wear_per_kwh(converter)
        fill_kwh = _level_kwh(later, capacity_kwh, buying + converter.tie)
        keep_kwh = capacity_kwh
        if serving > converter.tie:
            keep_kwh = _level_kwh(later, capacity_kwh, serving + converter.tie)
        levels[step, FILL], levels[step, KEEP] = fill_kwh, keep_kwh
        for atom in range(atoms_kw.shape[1]):
            net_kw, probability = atoms_kw[step, atom], probabilities[step, atom]
            if probability == 0:
                continue
            up, free, down = reach_kwh(converter, capacity_kwh, net_kw)
            idle_cost = tariff * converter.step_hours * max(net_kw, 0.0)
            for node in range(nodes):
                charge = node * spacing_kwh
                stored = min(charge + free, capacity_kwh)
                # A tangent of the next step gives one of this step's only if, at its slope, the
                # move is the best. A move that ends on a corner may find the tangent on the far
                # side, so each case limits the slope to those at which its move is the best.
                if stored < fill_kwh:
                    reached = min(charge + up, fill_kwh)
                    move_cost = buying * (reached - stored)
                    steepest, gentlest = -np.inf, rounding - buying
                    if reached == fill_kwh:
                        steepest = gentlest = -buying
                elif down > 0 and charge > keep_kwh:
                    reached = max(charge - down, keep_kwh)
                    move_cost = -serving * min(down, charge - keep_kwh)
                    steepest, gentlest = -serving - rounding, 0.0
                    if reached == keep_kwh:
                        steepest = gentlest = -serving
                else:
                    reached, move_cost = stored, 0.0
                    steepest = 0.0 if charge + free > capacity_kwh else -buying
                    gentlest = min(-serving, 0.0) if down > 0 else 0.0
                value, slope = tangent_at(later, per_kwh, reached)
                value, slope = value + move_cost, clip(slope, steepest, gentlest)
                tangents[HEIGHT, node] += probability * (idle_cost + value - slope * charge)
                tangents[SLOPE, node] += probability * slope


def priced_day(
    model: Model, season: int, capacity_kwh: float, aging_price: float, midnight: Floats
) -> tuple[Floats, Floats]:
    """Tangents of J at the day's start, given those at its end, and each step's two levels."""
    steps = len(model.tariff)
    by_step, levels = np.zeros((steps + 1, *midnight.shape)), np.empty((steps, 2))
    by_step[steps] = midnight
    converter = _Converter(
        model.step_hours,
        model.power_per_kwh,
        model.charge_efficiency,
        model.discharge_efficiency,
        tie=_TIE_SHARE * float(model.tariff.max()),
    )
    law = model.net_kw[season], model.net_probabilities[season]
    _back_up_day(
        converter, model.tariff, *law, float(capacity_kwh), float(aging_price), by_step, levels
    )
    return by_step[0].copy(), levels


def settled_day(
    model: Model, season: int, capacity_kwh: float, aging_price: float, morning: Floats, days: int
) -> tuple[Floats, Floats]:
    """`priced_day` for the first of several like days, with J(0) taken off its tangents."""
    levels = np.empty((0, 2))
    for _ in range(days):
        midnight = morning * model.daily_discount
        morning, levels = priced_day(model, season, capacity_kwh, aging_price, midnight)
        morning[HEIGHT] -= morning[HEIGHT, 0]
    return morning, levels


def controller_levels(model: Model, aging_prices: Floats) -> Floats:
    """Levels in kWh by season, size, step, aging price and FILL or KEEP."""
    seasons, sizes = len(model.net_kw), len(model.sizes_kwh)
    levels = np.zeros((seasons, sizes, len(model.tariff), len(aging_prices), 2))
    for season in range(seasons):
        for size in range(1, sizes):
            morning = np.zeros((2, CONTROLLER_NODES))
            for column, price in enumerate(aging_prices):  # each starts from the one before
                morning, levels[season, size, :, column] = settled_day(
                    model, season, model.sizes_kwh[size], price, morning, 2 if column else 4
                )
    return levels
