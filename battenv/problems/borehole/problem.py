"""The borehole problem: its model, its names, and the way back from observations."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ...arrays import Floats, Integers, Observations
from ...errors import InputError
from ...parameters import check_array
from ...problem import Episode, Limits, Problem, index_below
from ...registry import Task
from . import kernels
from .parameters import HOURS_PER_MONTH, MONTHS, BoreholeParameters
from .plot import plot_year

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Situation(NamedTuple):
    """A batch of observations in physical units."""

    month: Integers
    #: Rows × boreholes.
    temperatures_c: Floats


def _calendar(parameters: BoreholeParameters) -> Floats:
    demands = [
        np.append(kw, 0.0) for kw in (parameters.site_heating_kw, parameters.site_cooling_kw)
    ]
    shown = [2 * kw / max(kw.max(), 1e-9) - 1 for kw in demands]
    return np.column_stack([*demands, np.linspace(-1.0, 1.0, MONTHS + 1), *shown])


def _model(parameters: BoreholeParameters) -> kernels.Model:
    c_per_kw = HOURS_PER_MONTH / parameters.inertia_kwh_per_c
    return kernels.Model(
        heat_pump_kw=parameters.heat_pump_kw,
        charge_kw=parameters.charge_kw,
        cop_at_0_c=parameters.cop_at_0_c,
        cop_per_c=parameters.cop_per_c,
        c_per_kw=c_per_kw,
        ground_c=parameters.ground_c,
        min_c=parameters.min_c,
        max_c=parameters.max_c,
        groundwater_share=parameters.groundwater_share,
        electricity_per_kw=HOURS_PER_MONTH * parameters.electricity_price_per_kwh,
        gas_per_kw=HOURS_PER_MONTH * parameters.gas_price_per_kwh,
        boiler_input=1.0 / parameters.boiler_efficiency,
        chiller_input=1.0 / parameters.chiller_cop,
        recovery=c_per_kw * parameters.conductivities_kw_per_c,
        calendar=_calendar(parameters),
    )


class Borehole(Problem[BoreholeParameters, kernels.Model, Situation]):
    """Heat and cool a site for a year, storing the summer's heat in the ground."""

    parameters_type = BoreholeParameters
    start_kernel = kernels.start
    observe_kernel = kernels.observe
    step_kernel = kernels.step

    horizon = MONTHS
    option_names = ("temperatures_c",)
    info_names = (
        "cost",
        "electricity_cost",
        "gas_cost",
        "requested_heat_pump_kw",
        "heat_pump_kw",
        "requested_charge_kw",
        "charge_kw",
        "ground_heat_kw",
        "boiler_kw",
        "chiller_kw",
    )

    def __init__(self, task: Task, parameters: BoreholeParameters) -> None:
        super().__init__(task, parameters)
        self.model = _model(parameters)
        self.state_names = ("month", *self._each("temperature_{}_c"))
        self.observation_names = ("time", "heating", "cooling", *self._each("temperature_{}"))
        self.action_names = (*self._each("heat_pump_{}"), *self._each("charge_{}"))

    def _each(self, pattern: str) -> list[str]:
        return [pattern.format(number + 1) for number in range(self.parameters.boreholes)]

    def apply_options(self, state: Floats, options: Mapping[str, object]) -> None:
        limits = {"at_least": self.model.min_c, "at_most": self.model.max_c}
        given = check_array("temperatures_c", options["temperatures_c"], ndim=(0, 1, 2), **limits)
        temperatures = state[:, kernels.FIRST_STATE :]
        if given.shape not in ((), temperatures.shape[1:], temperatures.shape):
            raise InputError(
                f"temperatures_c must be one number, one for each borehole ({temperatures.shape[1]}"
                f"), or a row of those for each environment; got shape {given.shape}"
            )
        temperatures[:] = given

    def state_limits(self) -> dict[str, Limits]:
        temperature = Limits(self.model.min_c, self.model.max_c)
        temperatures = dict.fromkeys(self._each("temperature_{}_c"), temperature)
        return {"month": index_below(MONTHS), **temperatures}

    def read(self, observations: Observations) -> Situation:
        """Undo the scaling of a batch of observations."""
        shares = (observations.astype(np.float64) + 1) / 2
        month = np.clip(np.rint(shares[:, kernels.SEEN_TIME] * MONTHS), 0, MONTHS - 1).astype(
            np.int64
        )
        span_c = self.model.max_c - self.model.min_c
        return Situation(month, self.model.min_c + span_c * shares[:, kernels.FIRST_OBSERVED :])

    def action_for(self, now: Situation, heat_kw: Floats, charge_kw: Floats) -> Floats:
        """The rows of actions that draw this heat from each borehole, and put this heat in."""
        model = self.model
        pump_kw = heat_kw / (model.cop_at_0_c + model.cop_per_c * now.temperatures_c)
        return 2 * np.hstack([pump_kw / model.heat_pump_kw, charge_kw / model.charge_kw]) - 1

    def plot(self, episode: Episode, figure: "Figure") -> None:
        plot_year(self, episode, figure)
