"""The aging problem, one half-hour at a time."""

from typing import TYPE_CHECKING

import numpy as np

from ...arrays import Floats
from ...problem import Episode, Problem
from ...registry import Task
from . import kernels
from .parameters import AgingParameters
from .plot import plot_life

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def _inverse(scale: float) -> float:
    return 1.0 / max(float(scale), 1e-9)


def make_model(parameters: AgingParameters) -> kernels.Model:
    sizes_kwh = np.append(0.0, parameters.sizes_kwh)
    net_kw, net_probabilities = parameters.net_law()
    factors, price_probabilities = parameters.offer_law()
    forecast, recorded = parameters.battery_price.flatten(), parameters.recorded_net_kw
    new_health_kwh = parameters.initial_size_kwh * parameters.health_per_kwh
    season_days = parameters.season_days.astype(np.int64)
    return kernels.Model(
        days=parameters.days,
        step_hours=parameters.step_hours,
        daily_discount=(1.0 + parameters.discount_rate) ** (-1 / 365),
        power_per_kwh=parameters.power_per_kwh,
        charge_efficiency=parameters.charge_efficiency,
        discharge_efficiency=parameters.discharge_efficiency,
        health_per_kwh=parameters.health_per_kwh,
        initial_size=int(np.searchsorted(sizes_kwh, parameters.initial_size_kwh)),
        initial_health_kwh=parameters.initial_health * new_health_kwh,
        forecast_step_days=parameters.forecast_step_days,
        per_kw=_inverse(max(sizes_kwh[-1] * parameters.power_per_kwh, np.abs(net_kw).max() / 3)),
        per_tariff=_inverse(parameters.energy_price.max()),
        per_price=_inverse(forecast.max() * max(factors.max(), 1.0)),
        per_surprise=_inverse(np.abs(factors - 1.0).max()),
        sizes_kwh=sizes_kwh,
        per_size_kwh=np.append(0.0, 1.0 / parameters.sizes_kwh),
        tariff=parameters.energy_price.copy(),
        season_of_day=np.repeat(np.arange(len(season_days)), season_days),
        net_kw=net_kw,
        net_probabilities=net_probabilities,
        net_cumulative=net_probabilities.cumsum(axis=2),
        forecast=forecast,
        price_factors=factors,
        price_probabilities=price_probabilities,
        price_cumulative=price_probabilities.cumsum(),
        recorded_net_kw=np.empty((0, net_kw.shape[1])) if recorded is None else recorded.copy(),
        first_recorded_rows=parameters.first_recorded_rows(),
    )


class AgingProblem(Problem):
    """What the half-hourly and the daily problem share: parameters, state and observations."""

    parameters_type = AgingParameters
    parameters: AgingParameters
    observation_limit = kernels.OBSERVATION_LIMIT
    state_names = (
        "day", "step", "season", "size", "capacity_kwh", "charge_kwh", "health_kwh",
        "withdrawn_today_kwh", "net_load_kw", "forecast_price", "price_factor", "discount",
        "record",
    )  # fmt: skip
    observation_names = (
        "time_of_day", "day", "season", "energy_price", "size", "charge", "health",
        "withdrawn_today", "net_load", "renewal_open", "battery_price", "price_surprise",
    )  # fmt: skip

    def __init__(self, task: Task, parameters: AgingParameters) -> None:
        super().__init__(task, parameters)
        #: The half-hourly model, for both problems.
        self.site = make_model(parameters)
        self.draws_real_days = parameters.recorded_net_kw is not None

    def forecast_prices(self) -> Floats:
        """The forecast battery price per kWh, for each day."""
        site = self.site
        positions = np.arange(site.days) / site.forecast_step_days
        return np.interp(positions, np.arange(len(site.forecast)), site.forecast)

    def plot(self, episode: Episode, figure: "Figure") -> None:
        plot_life(self, episode, figure)


class BatteryAging(AgingProblem):
    """Charge or discharge each step; on a day's last step, also keep or replace the battery."""

    start_kernel = kernels.start
    observe_kernel = kernels.observe
    step_kernel = kernels.step

    model: kernels.Model
    action_names = ("battery_power", "renewal")
    info_names = (
        "cost", "energy_cost", "purchase_cost", "discount", "requested_kw", "applied_kw",
        "net_load_kw", "grid_kw", "charge_kwh", "health_kwh", "bought_kwh",
    )  # fmt: skip

    def __init__(self, task: Task, parameters: AgingParameters) -> None:
        super().__init__(task, parameters)
        self.model = self.site
        self.horizon = parameters.days * len(self.site.tariff)
