"""The demand-charge problem: its model, its names, and the way back from observations."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ...arrays import Floats, Integers, Observations
from ...problem import Episode, Limits, Problem, StateChange, index_below
from ...registry import Task
from ..battery import Battery
from . import kernels
from .parameters import DemandChargeParameters
from .plot import plot_dispatch

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Situation(NamedTuple):
    """A batch of observations in physical units."""

    #: Steps since the episode began.
    clock: Integers
    charge_kwh: Floats
    #: Zero where `augment` is off.
    peak_kw: Floats
    net_kw: Floats
    factors: Floats


def _day_table(parameters: DemandChargeParameters) -> Floats:
    on_peak = np.zeros(parameters.load_kw.size)
    on_peak[parameters.on_peak_steps.astype(int)] = 1.0
    import_price = parameters.energy_price
    if import_price is None:
        import_price = np.where(on_peak, parameters.on_peak_price, parameters.off_peak_price)
    columns: dict[int, Floats] = {
        kernels.MEAN_KW: parameters.load_kw - parameters.solar_kw,
        kernels.STD_KW: parameters.net_std_kw,
        kernels.IMPORT_PRICE: import_price,
        kernels.EXPORT_PRICE: (
            import_price if parameters.export_price is None else parameters.export_price
        ),
        kernels.ON_PEAK: on_peak,
        kernels.ON_PEAK_LEFT: np.cumsum(on_peak[::-1])[::-1] / max(on_peak.sum(), 1.0),
    }
    table = np.empty((on_peak.size, len(columns)))
    for column, values in columns.items():
        table[:, column] = values
    return table


def _model(parameters: DemandChargeParameters) -> kernels.Model:
    table = _day_table(parameters)
    spread_kw = kernels.FACTOR_SCALE * table[:, kernels.STD_KW]
    largest_net_kw = float((np.abs(table[:, kernels.MEAN_KW]) + spread_kw).max())
    transition, noise = parameters.weather_matrices()
    recorded = parameters.recorded_net_kw
    return kernels.Model(
        battery=Battery(
            capacity_kwh=parameters.capacity_kwh,
            power_kw=parameters.power_kw,
            charge_efficiency=parameters.charge_efficiency,
            discharge_efficiency=parameters.discharge_efficiency,
            retention=parameters.retention,
            step_hours=parameters.step_hours,
        ),
        initial_kwh=parameters.initial_kwh,
        demand_price=parameters.demand_price,
        days=parameters.days,
        augment=parameters.augment,
        scale_kw=max(largest_net_kw, parameters.power_kw, 1e-9),
        table=table,
        weather_transition=transition,
        weather_noise=noise,
        weather_scratch=np.empty(len(noise)),
        recorded_net_kw=np.empty((0, len(table))) if recorded is None else recorded.copy(),
    )


class DemandCharge(Problem[DemandChargeParameters, kernels.Model, Situation]):
    """Charge or discharge each step, paying for energy and for each rise of the on-peak peak."""

    parameters_type = DemandChargeParameters
    start_kernel = kernels.start
    observe_kernel = kernels.observe
    step_kernel = kernels.step

    observation_limit = kernels.OBSERVATION_LIMIT
    action_names = ("battery_power",)
    info_names = (
        "cost",
        "energy_cost",
        "demand_cost",
        "requested_kw",
        "applied_kw",
        "net_load_kw",
        "grid_kw",
        "charge_kwh",
        "peak_kw",
    )
    state_info_names = ("charge_kwh", "peak_kw")

    def __init__(self, task: Task, parameters: DemandChargeParameters) -> None:
        super().__init__(task, parameters)
        self.model = _model(parameters)
        self.steps_per_day = len(self.model.table)
        self.horizon = self.steps_per_day * parameters.days
        others = range(1, len(self.model.weather_transition))
        factors = ("net_load_factor", *(f"weather_factor_{index}" for index in others))
        self.state_names = (
            "day",
            "step",
            "charge_kwh",
            "peak_kw",
            "net_load_kw",
            "first_record",
            *factors,
        )
        self.observation_names = (
            "time_of_day",
            "on_peak",
            "on_peak_left",
            "charge",
            "net_load",
            *factors,
        )
        if parameters.days > 1:
            self.observation_names += ("day",)
        if parameters.augment:
            self.observation_names += ("peak",)
        self.is_markov = parameters.augment
        self.is_noisy = bool(parameters.net_std_kw.any() and self.model.weather_noise.any())
        if parameters.recorded_net_kw is not None:
            self.distinct_episodes = len(parameters.recorded_net_kw) // parameters.days
        elif not self.is_noisy:
            self.distinct_episodes = 1

    def replays_records(self) -> bool:
        return self.parameters.recorded_net_kw is not None

    def state_limits(self) -> dict[str, Limits]:
        model = self.model
        spare_records = max(len(model.recorded_net_kw) - model.days, 0)
        return {
            **dict.fromkeys(self.state_names, Limits()),
            "day": index_below(model.days),
            "step": index_below(self.steps_per_day),
            "charge_kwh": Limits(0.0, model.battery.capacity_kwh),
            "peak_kw": Limits(low=0.0),
            "first_record": Limits(0, spare_records, whole=True),
        }

    def complete_state(self, change: StateChange) -> None:
        step, table = change.indices("step"), self.model.table
        mean_kw, std_kw = table[step, kernels.MEAN_KW], table[step, kernels.STD_KW]
        if self.replays_records():
            record = change.indices("first_record") + change.indices("day")
            change.derive("net_load_kw", self.model.recorded_net_kw[record, step], "the record")
        surprise_kw = change["net_load_kw"] - mean_kw
        factor = np.divide(surprise_kw, std_kw, out=np.zeros(len(step)), where=std_kw > 0)
        if self.replays_records():
            change.derive("net_load_factor", factor, "the record")
            return
        if "net_load_kw" in change.given:
            change.default("net_load_factor", factor)
        net_kw = mean_kw + std_kw * change["net_load_factor"]
        change.derive("net_load_kw", net_kw, "step, net_load_factor and net_std_kw")

    def schedule(self, first_step: int = 0, steps: int | None = None) -> Floats:
        """Rows of the day's table for a stretch of the episode, by default all of it."""
        clock = first_step + np.arange(self.horizon if steps is None else steps)
        return self.model.table[clock % self.steps_per_day]

    def read(self, observations: Observations) -> Situation:
        """Undo the scaling of a batch of observations."""
        model, values = self.model, observations.astype(np.float64)
        shown = dict(zip(self.observation_names, values.T, strict=True))
        step = np.rint((shown["time_of_day"] + 1) / 2 * self.steps_per_day)
        day = np.rint((shown.get("day", -1.0) + 1) / 2 * model.days)
        first_factor = self.observation_names.index("net_load_factor")
        factors = values[:, first_factor : first_factor + len(model.weather_transition)]
        now = Situation(
            clock=np.clip(day * self.steps_per_day + step, 0, self.horizon - 1).astype(np.int64),
            charge_kwh=np.clip((shown["charge"] + 1) / 2, 0, 1) * model.battery.capacity_kwh,
            peak_kw=np.maximum(shown.get("peak", np.zeros(len(values))), 0) * model.scale_kw,
            net_kw=shown["net_load"] * model.scale_kw,
            factors=factors * kernels.FACTOR_SCALE,
        )
        is_cut_off = np.abs(factors[:, 0]) >= self.observation_limit
        if is_cut_off.any():  # a factor of large variance still shows in the net load
            rows = model.table[now.clock % self.steps_per_day]
            surprise_kw, std_kw = now.net_kw - rows[:, kernels.MEAN_KW], rows[:, kernels.STD_KW]
            np.divide(surprise_kw, std_kw, out=now.factors[:, 0], where=is_cut_off & (std_kw > 0))
        return now

    def plot(self, episode: Episode, figure: "Figure") -> None:
        plot_dispatch(self, episode, figure)
