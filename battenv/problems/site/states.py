"""The limits of a site's states, and how a month's running totals hang together."""

import numpy as np

from ...arrays import Floats, Integers
from ...problem import Limits, StateChange
from ...tariff.charges import PER_KW, demand_cost, tiered_energy_cost
from . import kernels
from .kernels import Model


def peak_names(model: Model) -> list[str]:
    return [f"peak_{slot}_kw" for slot in range(model.floors_kw.shape[1])]


def period_names(model: Model) -> list[str]:
    return [f"period_{period}_kwh" for period in range(len(model.rates.energy_tiers))]


def state_limits(model: Model) -> dict[str, Limits]:
    """Only the months of the split can be reached."""
    first, last = int(model.months[0]), int(model.months[-1])
    totals = ("window_sum_kw", "unsettled_kwh", "tiered_cost", "demand_cost", "bill")
    return {
        "month": Limits(first, last, whole=True),
        "step": Limits(int(model.bounds[first]), int(model.bounds[last + 1]) - 1, whole=True),
        "charge_kwh": Limits(0.0, model.battery.capacity_kwh),
        "window_steps": Limits(low=0, whole=True),
        **dict.fromkeys(totals, Limits()),
        **dict.fromkeys(peak_names(model), Limits(low=0.0)),
        **dict.fromkeys(period_names(model), Limits() if model.nets_tiers else Limits(low=0.0)),
    }


def complete_state(model: Model, change: StateChange) -> None:
    """Totals that are not given are those of a month's start, or of an idle battery if open."""
    if "step" in change.given:
        change.default("month", np.searchsorted(model.bounds, change["step"], side="right") - 1)
    month = change.indices("month")
    first_step = model.bounds[month]
    change.default("step", first_step)
    change.limit("step", first_step, model.bounds[month + 1] - 1, " in this month")
    step = change.indices("step")

    window_start = _open_since(model, kernels.CLOSES_WINDOW, first_step, step)
    change.derive("window_steps", step - window_start, "step")
    _complete_open_total(model, change, "window_sum_kw", window_start, 1.0)
    unsettled_start = _open_since(model, kernels.SETTLES, first_step, step)
    _complete_open_total(model, change, "unsettled_kwh", unsettled_start, model.battery.step_hours)

    for slot, name in enumerate(peak_names(model)):
        change.default(name, model.floors_kw[month, slot])
        change.limit(name, model.floors_kw[month, slot], np.inf, " under this month's ratchet")

    # The first window or settlement to close bills all that the totals hold.
    demand, tiered = _charges(model, change)
    change.derive("demand_cost", np.where(window_start > first_step, demand, 0.0), "the peaks")
    tiered = np.where(unsettled_start > first_step, tiered, 0.0)
    if (model.rates.tier_basis & PER_KW).any() and (unsettled_start < step).any():
        change.default("tiered_cost", tiered)  # the peak may have risen since it was settled
    else:
        change.derive("tiered_cost", tiered, "the periods' energy")
    change.default("bill", change["demand_cost"] + change["tiered_cost"])


def _open_since(model: Model, column: int, first_step: Integers, step: Integers) -> Integers:
    """The first step of the window, or of the settlement, that `step` lies in."""
    starts = np.append(0, np.flatnonzero(model.table[:, column]) + 1)
    return np.maximum(starts[np.searchsorted(starts, step, side="right") - 1], first_step)


def _complete_open_total(
    model: Model, change: StateChange, name: str, start: Integers, per_kw: float
) -> None:
    """A sum of the grid's power since `start`, which the battery can have moved only so far."""
    step, net_kw = change.indices("step"), model.table[:, kernels.NET_KW]
    idle = per_kw * np.array([net_kw[a:b].sum() for a, b in zip(start, step, strict=True)])
    reach = per_kw * model.battery.power_kw * (step - start)
    change.default(name, idle)
    change.limit(name, idle - reach, idle + reach, " at this step")


def _charges(model: Model, change: StateChange) -> tuple[Floats, Floats]:
    """What each episode's peaks cost, and what its periods' energy does."""
    peaks = [change[name] for name in peak_names(model)]
    periods = [change[name] for name in period_names(model)]
    demand, tiered = np.zeros(len(change.keys)), np.zeros(len(change.keys))
    for row, month in enumerate(change.indices("month").tolist()):
        for slot, peak_kw in enumerate(peaks):
            demand[row] += demand_cost(model.rates, month, slot, peak_kw[row])
        if periods:
            period_kwh = np.array([kwh[row] for kwh in periods])
            first_peak_kw = peaks[0][row] if peaks else 0.0
            tiered[row] = tiered_energy_cost(model.rates, month, period_kwh, first_peak_kw)
    return demand, tiered
