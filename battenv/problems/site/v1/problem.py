"""The problem of `Site-v1`, built round that of `Site-v0`."""

from collections.abc import Mapping
from dataclasses import fields, replace
from typing import TYPE_CHECKING, Self

import numpy as np

from ....arrays import Floats, Observations
from ....problem import Episode, Limits, Problem, StateChange
from ....registry import Task, get_task
from ..parameters import SiteParameters
from ..plot import plot_dispatch
from ..problem import Site, Situation, listed_prices
from . import kernels, windows
from .operation import operation_of
from .parameters import SiteV1Parameters
from .prices import KnownPrices

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def _v0_parameters(given: SiteV1Parameters) -> SiteParameters:
    values = {field.name: getattr(given, field.name) for field in fields(SiteParameters)}
    values["split"] = "train" if given.split == "auto" else given.split
    values["initial_kwh"] = max(given.initial_kwh, given.reserve_kwh)
    return SiteParameters(**values)


class SiteV1(Problem[SiteV1Parameters, kernels.Model, Situation]):
    """Charge or discharge in each interval of a recorded month, and pay its bill and the wear."""

    parameters_type = SiteV1Parameters
    start_kernel = kernels.start
    observe_kernel = kernels.observe
    step_kernel = kernels.step

    observation_limit = Site.observation_limit
    action_names = Site.action_names
    info_names = (
        "cost",
        "energy_cost",
        "demand_cost",
        "standing_cost",
        "wear_cost",
        "charge_cost",
        "requested_kw",
        "applied_kw",
        "net_load_kw",
        "grid_kw",
        "curtailed_kw",
        "charge_kwh",
    )
    state_info_names = ("charge_kwh",)
    option_names = windows.OPTION_NAMES

    def __init__(self, task: Task, parameters: SiteV1Parameters) -> None:
        super().__init__(task, parameters)
        #: The same site as `Site-v0` has it: the readings, their calendar and their forecasts.
        self.base = base = Site(get_task("Site-v0"), _v0_parameters(parameters))
        self.terms = terms = base.terms
        self.first_test_month = base.first_test_month
        self.operation = operation_of(parameters, base.model.battery)
        self.prices = KnownPrices(base, parameters)

        shown = self.prices.observations(slice(terms.bounds[base.first_test_month]))
        coming_prices = np.empty((len(base.net_kw), len(shown)), dtype=np.float32)
        for column, values in enumerate(shown.values()):
            coming_prices[:, column] = values.clip(-self.observation_limit, self.observation_limit)
        totals = np.add.reduceat(listed_prices(terms)[0], terms.bounds[:-1])
        mean_price = (totals / np.diff(terms.bounds)).clip(0)
        self.model = kernels.Model(
            site=base.model,
            operation=self.operation,
            charge_price=mean_price / parameters.charge_efficiency,
            coming_prices=coming_prices,
        )
        self.horizon, self.distinct_episodes = base.horizon, base.distinct_episodes
        self.state_names = (*base.state_names, *windows.EPISODE_STATES)
        self.observation_names = (*base.observation_names, *kernels.EPISODE_OBSERVATIONS, *shown)

    def _with_split(self, split: str) -> Self:
        return type(self)(self.task, replace(self.parameters, split=split))

    def for_training(self) -> Self:
        return self._with_split("auto") if self.parameters.split == "test" else self

    def for_evaluation(self) -> Self:
        return self._with_split("test") if self.parameters.split == "auto" else self

    def opening(self, month: int, charge_kwh: float, floors_kw: Floats) -> Self:
        """This problem with one episode: a month that begins as the months before it left off.

        It is for use in this process. A copy or a pickle of it is the problem that it came from.
        """
        opened = object.__new__(type(self))
        vars(opened).update(vars(self))
        all_floors_kw = self.model.site.floors_kw.copy()
        all_floors_kw[month] = floors_kw
        site = self.model.site._replace(
            months=np.array([month]), initial_kwh=float(charge_kwh), floors_kw=all_floors_kw
        )
        opened.model = self.model._replace(site=site)
        opened.horizon, opened.distinct_episodes = int(np.diff(site.bounds)[month]), 1
        return opened

    def replays_records(self) -> bool:
        return True

    def apply_options(self, state: Floats, options: Mapping[str, object]) -> None:
        windows.apply_options(self.base, self.model, self.state_names, state, options)

    def state_limits(self) -> dict[str, Limits]:
        return windows.state_limits(self.model)

    def complete_state(self, change: StateChange) -> None:
        windows.complete_state(self.model, change)

    def read(self, observations: Observations) -> Situation:
        """Undo the scaling of a batch of observations."""
        return self.base.read(observations)

    def plot(self, episode: Episode, figure: "Figure") -> None:
        plot_dispatch(self.base, episode, figure)
