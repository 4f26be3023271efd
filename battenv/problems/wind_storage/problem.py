"""The wind-and-storage problem: its model, its names, and the way back from observations."""

import math
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ...arrays import Floats, Integers, Observations
from ...errors import InputError
from ...jit import kernel
from ...problem import Episode, Limits, Problem, StateChange, index_below
from ...registry import Task
from . import kernels
from .factors import Factor, price_factor
from .kernels import Device, Farm, Scales, farm_output_mwh
from .parameters import MAX_LOG_PRICE_MOVE, WindStorageParameters
from .plot import plot_week

if TYPE_CHECKING:
    from matplotlib.figure import Figure

#: How far ahead the `price_outlook` and `closing` observations look.
OUTLOOK_HOURS = 12
_REWARD_FORMS = {"mean": kernels.MEAN, "cvar": kernels.CVAR, "var": kernels.VAR}


class Situation(NamedTuple):
    """A batch of observations in physical units."""

    hour: Integers
    charge_mwh: Floats
    price: Floats
    price_factor: Floats
    wind_factor: Floats
    #: Zero on the task that does not show it.
    cost_so_far: Floats


@kernel
def _farm_outputs_mwh(farm: Farm, wind_factors: Floats) -> Floats:
    outputs = np.empty_like(wind_factors)
    for row in range(len(outputs)):
        outputs[row] = farm_output_mwh(farm, wind_factors[row])
    return outputs


def _device(parameters: WindStorageParameters) -> Device:
    capacity_mwh = parameters.capacity_mwh
    return Device(
        min_mwh=parameters.min_level * capacity_mwh,
        max_mwh=parameters.max_level * capacity_mwh,
        charge_mwh=parameters.charge_rate * capacity_mwh,
        discharge_mwh=parameters.discharge_rate * capacity_mwh,
        charge_efficiency=parameters.charge_efficiency,
        discharge_efficiency=parameters.discharge_efficiency,
        retention=1.0 - parameters.leakage,
    )


def _farm(parameters: WindStorageParameters) -> Farm:
    swept_m2 = parameters.turbines * math.pi * parameters.rotor_radius_m**2
    watts = swept_m2 * parameters.air_density_kg_per_m3 * parameters.power_coefficient / 2
    rated_mw = parameters.turbines * parameters.rated_mw
    return Farm(watts * 1e-6, rated_mw, parameters.cut_out_m_per_s, parameters.wind_root_mean)


def _seasonal(parameters: WindStorageParameters, pattern: str, clock: Integers) -> Floats:
    by_hour, by_day, by_month = (
        np.broadcast_to(getattr(parameters, pattern.format(period)), length)
        for period, length in (("hour", 24), ("day", 7), ("month", 12))
    )
    return by_hour[clock % 24] + by_day[clock // 24 % 7] + by_month[parameters.month - 1]


def _calendar(parameters: WindStorageParameters) -> Floats:
    clock = np.arange(parameters.hours + 1)
    price = _seasonal(parameters, "price_by_{}", clock)
    coming = clock[:, None] + np.arange(1, OUTLOOK_HOURS + 1)
    rise = _seasonal(parameters, "price_by_{}", coming).mean(axis=1) - price
    columns = {
        kernels.SEASONAL_PRICE: price,
        kernels.SEASONAL_DEMAND: _seasonal(parameters, "demand_by_{}_mwh", clock),
        kernels.DAY_SINE: np.sin(clock * math.tau / 24),
        kernels.DAY_COSINE: np.cos(clock * math.tau / 24),
        kernels.OUTLOOK: rise / max(np.abs(rise).max(), 1e-9),
        kernels.CLOSING: np.maximum(1 - (parameters.hours - clock) / OUTLOOK_HOURS, 0.0),
    }
    return np.column_stack([columns[column] for column in sorted(columns)])


def _jump_table(factor: Factor) -> Floats:
    more = np.append(factor.more_jumps_than(), [0.0, 0.0])
    counts = np.arange(len(more))
    stds = np.sqrt(factor.shock_std**2 + counts * factor.jump_std**2)
    return np.column_stack([more, counts * factor.jump_mean, stds])


class WindStorage(Problem[WindStorageParameters, kernels.Model, Situation]):
    """Charge or discharge a store each hour, beside a wind farm, at a price with spikes."""

    parameters_type = WindStorageParameters
    start_kernel = kernels.start
    observe_kernel = kernels.observe
    step_kernel = kernels.step

    observation_limit = kernels.OBSERVATION_LIMIT
    action_names = ("storage_move",)
    state_names = (
        "hour",
        "charge_mwh",
        "cost_so_far",
        "price_factor",
        "wind_factor",
        "demand_factor",
        "price",
        "wind_mwh",
        "demand_mwh",
    )
    info_names = (
        "cost",
        "requested_mwh",
        "applied_mwh",
        "grid_to_demand_mwh",
        "grid_to_storage_mwh",
        "wind_to_grid_mwh",
        "wind_to_storage_mwh",
        "storage_to_demand_mwh",
        "storage_to_grid_mwh",
        "curtailed_mwh",
    )

    def __init__(self, task: Task, parameters: WindStorageParameters) -> None:
        super().__init__(task, parameters)
        self.horizon = parameters.hours
        self.risk_level = parameters.risk_level
        self.price_factor = price_factor(vars(parameters))
        self.wind_factor = Factor(parameters.wind_correlation, parameters.wind_shock)
        self.model = self._model()
        self.observation_names = (
            "time",
            "closing",
            "day_sine",
            "day_cosine",
            "price_outlook",
            "charge",
            "price",
            "price_factor",
            "wind_factor",
            "demand",
        )
        if task.objective != "mean":
            self.observation_names += ("cost_over_threshold",)
        steady_price = not self.price_factor.std(1)
        if steady_price and not parameters.wind_shock and not parameters.demand_shock_mwh:
            self.distinct_episodes = 1

    def _model(self) -> kernels.Model:
        parameters = self.parameters
        device, farm, calendar = _device(parameters), _farm(parameters), _calendar(parameters)
        level = parameters.initial_level
        return kernels.Model(
            device=device,
            farm=farm,
            scales=self._scales(device, farm, calendar),
            initial_mwh=device.min_mwh if level is None else level * parameters.capacity_mwh,
            hours=parameters.hours,
            price_log_mean=parameters.price_log_mean,
            price_persistence=self.price_factor.persistence,
            wind_correlation=parameters.wind_correlation,
            wind_shock=parameters.wind_shock,
            demand_correlation=parameters.demand_correlation,
            demand_shock_mwh=parameters.demand_shock_mwh,
            reward_form=_REWARD_FORMS[self.task.objective],
            threshold=parameters.threshold,
            tail_weight=1.0 / (1.0 - parameters.risk_level),
            calendar=calendar,
            jumps=_jump_table(self.price_factor),
        )

    def _scales(self, device: Device, farm: Farm, calendar: Floats) -> Scales:
        """Wide enough that the values which agents read back are all but never clipped."""
        hours, limit = self.horizon, self.observation_limit
        level = math.exp(self.parameters.price_log_mean + self.price_factor.cumulant(1.0, hours))
        typical_prices = calendar[:, kernels.SEASONAL_PRICE] + level
        factor_std = self.price_factor.std(hours)
        price_std = math.hypot(level * factor_std, typical_prices.std())
        low, high = self.price_factor.span(hours, tail=1e-12)
        # A quarter of the farm's rating, and a cycle of the store each day.
        cycled_mwh = (device.max_mwh - device.min_mwh) * (1 + hours / 24)
        traded_mwh = hours * farm.rated_mw / 4 + cycled_mwh
        cost = traded_mwh * (np.abs(typical_prices).mean() + price_std) / 4
        return Scales(
            price_centre=float(typical_prices.mean()),
            price=max(price_std, 1e-6),
            price_factor=max(2 * factor_std, -low / limit, high / limit),
            wind_factor=max(3 * self.wind_factor.std(hours), 1e-6),
            demand_mwh=max(float(np.abs(calendar[:, kernels.SEASONAL_DEMAND]).mean()), 1e-6),
            cost=max(float(cost), abs(self.parameters.threshold) / 2, 1e-6),
        )

    def state_limits(self) -> dict[str, Limits]:
        device = self.model.device
        return {
            **dict.fromkeys(self.state_names, Limits()),
            "hour": index_below(self.horizon),
            "charge_mwh": Limits(device.min_mwh, device.max_mwh),
            "price_factor": Limits(-2 * MAX_LOG_PRICE_MOVE, 2 * MAX_LOG_PRICE_MOVE),
            "wind_mwh": Limits(0.0, self.model.farm.rated_mw),
            "demand_mwh": Limits(low=0.0),
        }

    def complete_state(self, change: StateChange) -> None:
        hour, farm, calendar = change.indices("hour"), self.model.farm, self.model.calendar
        if "price" in change.given and "price_factor" not in change.given:
            change.default("price_factor", self._factor_of_price(hour, change["price"]))
        change.derive("price", self.price(hour, change["price_factor"]), "hour and price_factor")

        if "wind_mwh" in change.given and farm.mw_per_speed_cubed > 0:
            speed = np.cbrt(change["wind_mwh"] / farm.mw_per_speed_cubed)
            change.default("wind_factor", np.sqrt(speed) - farm.root_mean)
        change.derive("wind_mwh", self.wind_mwh(change["wind_factor"]), "wind_factor")

        seasonal_mwh = calendar[hour, kernels.SEASONAL_DEMAND]
        if "demand_mwh" in change.given:
            change.default("demand_factor", change["demand_mwh"] - seasonal_mwh)
        demand_mwh = np.maximum(seasonal_mwh + change["demand_factor"], 0.0)
        change.derive("demand_mwh", demand_mwh, "hour and demand_factor")

    def _factor_of_price(self, hour: Integers, price: Floats) -> Floats:
        seasonal = self.model.calendar[hour, kernels.SEASONAL_PRICE]
        too_low = price <= seasonal
        if too_low.any():
            raise InputError(
                f"state price must be above the hour's seasonal part, {seasonal[too_low][0]:.12g}, "
                f"got {price[too_low][0]:.12g}"
            )
        return np.log(price - seasonal) - self.model.price_log_mean

    def price(self, hour: int | Integers, factor: float | Floats) -> Floats:
        """The price at these hours and values of its factor."""
        seasonal = self.model.calendar[hour, kernels.SEASONAL_PRICE]
        return seasonal + np.exp(self.model.price_log_mean + factor)

    def expected_next_price(self, hour: int | Integers, factor: float | Floats) -> Floats:
        """The next hour's price, expected from this hour's factor, in closed form."""
        dynamics = self.price_factor
        return self.price(hour + 1, dynamics.persistence * factor + dynamics.step_cumulant(1.0))

    def wind_mwh(self, factor: Floats) -> Floats:
        """What the farm can make in an hour at these values of the wind's factor."""
        outputs = _farm_outputs_mwh(self.model.farm, np.array(factor, dtype=np.float64).ravel())
        return outputs.reshape(np.shape(factor))

    def read(self, observations: Observations) -> Situation:
        """Undo the scaling of a batch of observations."""
        device, scales = self.model.device, self.model.scales
        shown = dict(zip(self.observation_names, observations.T.astype(np.float64), strict=True))
        hour = np.rint((shown["time"] + 1) / 2 * self.horizon).astype(np.int64)
        hour = np.clip(hour, 0, self.horizon - 1)
        filled = np.clip((shown["charge"] + 1) / 2, 0, 1)
        factor = shown["price_factor"] * scales.price_factor
        excess = shown.get("cost_over_threshold")
        return Situation(
            hour=hour,
            charge_mwh=device.min_mwh + filled * (device.max_mwh - device.min_mwh),
            price=self.price(hour, factor),  # the observed price is clipped in spikes
            price_factor=factor,
            wind_factor=shown["wind_factor"] * scales.wind_factor,
            cost_so_far=(
                np.zeros(len(hour))
                if excess is None
                else excess * scales.cost + self.model.threshold
            ),
        )

    def action_for(self, move_mwh: Floats) -> Floats:
        """The rows of actions that ask for these moves."""
        device = self.model.device
        return (move_mwh / np.where(move_mwh > 0, device.charge_mwh, device.discharge_mwh))[:, None]

    def plot(self, episode: Episode, figure: "Figure") -> None:
        plot_week(self, episode, figure)
