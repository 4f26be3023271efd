"""The limits of the aging problem's states, and how they hang together."""

import numpy as np

from ...errors import InputError
from ...problem import ROUNDING, Limits, StateChange, index_below
from . import kernels
from .kernels import Model


def state_limits(model: Model) -> dict[str, Limits]:
    not_negative = Limits(low=0.0)
    return {
        "day": index_below(model.days),
        "step": index_below(len(model.tariff)),
        "season": index_below(len(model.net_kw)),
        "size": index_below(len(model.sizes_kwh)),
        "capacity_kwh": Limits(0.0, float(model.sizes_kwh[-1])),
        "charge_kwh": not_negative,
        "health_kwh": not_negative,
        "withdrawn_today_kwh": not_negative,
        "net_load_kw": Limits(),
        "forecast_price": not_negative,
        "price_factor": not_negative,
        "discount": Limits(0.0, 1.0),
        "record": index_below(max(len(model.recorded_net_kw), 1)),
    }


def complete_battery(model: Model, change: StateChange, initial_health: float) -> None:
    """Size and capacity fix each other. A health that is not given is this share of a new one's."""
    if "capacity_kwh" in change.given and "size" not in change.given:
        capacity_kwh = change["capacity_kwh"]
        nearest = np.abs(capacity_kwh[:, None] - model.sizes_kwh).argmin(axis=1)
        unknown = ~np.isclose(capacity_kwh, model.sizes_kwh[nearest], rtol=ROUNDING, atol=0.0)
        if unknown.any():
            raise InputError(
                "state capacity_kwh must be 0 or one of sizes_kwh, "
                f"got {capacity_kwh[unknown][0]:g}"
            )
        change.default("size", nearest)
    change.derive("capacity_kwh", model.sizes_kwh[change.indices("size")], "size")

    capacity_kwh, reason = change["capacity_kwh"], " at this capacity_kwh"
    new_health_kwh = capacity_kwh * model.health_per_kwh
    day_hours = len(model.tariff) * model.step_hours
    most_withdrawn_kwh = capacity_kwh * model.power_per_kwh * day_hours / model.discharge_efficiency
    change.default("health_kwh", initial_health * new_health_kwh)
    change.limit("health_kwh", 0.0, new_health_kwh, reason)
    change.limit("charge_kwh", 0.0, capacity_kwh, reason)
    change.limit("withdrawn_today_kwh", 0.0, most_withdrawn_kwh, reason)


def complete_clock(model: Model, change: StateChange, state_names: tuple[str, ...]) -> None:
    """What follows from the day and the step. Noise that is not given is drawn for that step."""
    if "season" in change.given:  # its first day
        change.default("day", np.searchsorted(model.season_of_day, change["season"]))
        change.limit("day", 0, model.days - 1, " (it follows from season)")
    drawn = np.zeros((len(change.keys), len(state_names)))
    drawn[:, kernels.DAY], drawn[:, kernels.STEP] = change["day"], change["step"]
    kernels.start(model, change.keys, np.zeros(len(drawn), dtype=np.int64), drawn)

    change.derive("season", drawn[:, kernels.SEASON], "day")
    change.derive("forecast_price", drawn[:, kernels.FORECAST], "day")
    change.derive("discount", model.daily_discount ** change["day"], "day")

    has_offer = change["step"] + 1 == len(model.tariff)
    lowest = np.where(has_offer, model.price_factors.min(), 1.0)
    highest = np.where(has_offer, model.price_factors.max(), 1.0)
    change.default("price_factor", drawn[:, kernels.FACTOR])
    change.limit("price_factor", lowest, highest, " at this step")

    if not len(model.recorded_net_kw):
        change.default("net_load_kw", drawn[:, kernels.NET])
        return
    season, firsts = change.indices("season"), model.first_recorded_rows
    change.default("record", drawn[:, kernels.RECORD])
    change.limit("record", firsts[season], firsts[season + 1] - 1, " in this season")
    net_kw = model.recorded_net_kw[change.indices("record"), change.indices("step")]
    change.derive("net_load_kw", net_kw, "the record")
