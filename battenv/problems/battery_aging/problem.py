"""The aging problem, one half-hour at a time."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from typing_extensions import TypeVar

from ...arrays import Floats, Integers, Observations
from ...errors import InputError
from ...jit import lean_kernel
from ...problem import Episode, Limits, Problem, StateChange
from ...registry import Task
from . import intraday, kernels, states
from .parameters import AgingParameters
from .plot import plot_life

if TYPE_CHECKING:
    from matplotlib.figure import Figure


ModelT = TypeVar("ModelT", bound=tuple[object, ...], default=tuple[object, ...], covariant=True)


class Situation(NamedTuple):
    """A batch of observations in physical units: the columns of `intraday.Situation`."""

    day: Integers
    step: Integers
    season: Integers
    #: An index into `Model.sizes_kwh`, where 0 is no battery.
    size: Integers
    charge_kwh: Floats
    health_kwh: Floats
    withdrawn_kwh: Floats
    net_kw: Floats
    price_factor: Floats


@lean_kernel
def _read_rows(model: kernels.Model, observations: Observations, rows: Situation) -> None:
    for row in range(len(observations)):
        seen = intraday.read(model, observations, row)
        rows.day[row], rows.step[row] = seen.day, seen.step
        rows.season[row], rows.size[row] = seen.season, seen.size
        rows.charge_kwh[row], rows.health_kwh[row] = seen.charge_kwh, seen.health_kwh
        rows.withdrawn_kwh[row], rows.net_kw[row] = seen.withdrawn_kwh, seen.net_kw
        rows.price_factor[row] = seen.price_factor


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


class AgingProblem(Problem[AgingParameters, ModelT, Situation]):
    """What the half-hourly and the daily problem share: parameters, state and observations."""

    parameters_type = AgingParameters
    observation_limit = kernels.OBSERVATION_LIMIT
    state_names = (
        "day",
        "step",
        "season",
        "size",
        "capacity_kwh",
        "charge_kwh",
        "health_kwh",
        "withdrawn_today_kwh",
        "net_load_kw",
        "forecast_price",
        "price_factor",
        "discount",
        "record",
    )
    observation_names = (
        "time_of_day",
        "day",
        "season",
        "energy_price",
        "size",
        "charge",
        "health",
        "withdrawn_today",
        "net_load",
        "renewal_open",
        "battery_price",
        "price_surprise",
    )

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

    def replays_records(self) -> bool:
        return self.draws_real_days

    def state_limits(self) -> dict[str, Limits]:
        return states.state_limits(self.site)

    def complete_state(self, change: StateChange) -> None:
        states.complete_battery(self.site, change, self.parameters.initial_health)
        states.complete_clock(self.site, change, self.state_names)

    def read(self, observations: Observations) -> Situation:
        """Undo the scaling of a batch of observations."""
        observations = np.ascontiguousarray(observations, dtype=np.float32)
        if observations.shape[1:] != (len(self.observation_names),):
            raise InputError(
                f"observations must be rows of {len(self.observation_names)} values, "
                f"got shape {observations.shape}"
            )
        size = len(observations)
        rows = Situation(
            day=np.empty(size, dtype=np.int64),
            step=np.empty(size, dtype=np.int64),
            season=np.empty(size, dtype=np.int64),
            size=np.empty(size, dtype=np.int64),
            charge_kwh=np.empty(size),
            health_kwh=np.empty(size),
            withdrawn_kwh=np.empty(size),
            net_kw=np.empty(size),
            price_factor=np.empty(size),
        )
        _read_rows(self.site, observations, rows)
        return rows

    def plot(self, episode: Episode, figure: "Figure") -> None:
        plot_life(self, episode, figure)


class BatteryAging(AgingProblem[kernels.Model]):
    """Charge or discharge each step; on a day's last step, also keep or replace the battery."""

    start_kernel = kernels.start
    observe_kernel = kernels.observe
    step_kernel = kernels.step

    state_info_names = ("charge_kwh", "health_kwh")
    action_names = ("battery_power", "renewal")
    info_names = (
        "cost",
        "energy_cost",
        "purchase_cost",
        "discount",
        "requested_kw",
        "applied_kw",
        "net_load_kw",
        "grid_kw",
        "charge_kwh",
        "health_kwh",
        "bought_kwh",
    )

    def __init__(self, task: Task, parameters: AgingParameters) -> None:
        super().__init__(task, parameters)
        self.model = self.site
        self.horizon = parameters.days * len(self.site.tariff)
