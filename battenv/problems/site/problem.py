"""The site problem: its months, what it shows, and the way back from observations."""

from dataclasses import replace
from functools import cached_property, reduce
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ...arrays import Floats, Integers, Observations
from ...errors import InputError
from ...problem import Episode, Limits, Problem, StateChange
from ...registry import Task
from ...tariff.billing import metered_kw, price_series, ratchet_floors_kw
from ...tariff.charges import PRICE
from ...tariff.terms import Terms, terms_of
from ..battery import Battery
from . import kernels, states
from .history import Calendar, History
from .parameters import SiteParameters
from .plot import plot_dispatch

if TYPE_CHECKING:
    from matplotlib.figure import Figure

#: The observation `month` rises by 1 in this many months, which keeps it small.
MONTH_SCALE = 300.0
FORECAST_HOURS = (1, 4, 12)
#: An observation of 1 in a period's energy is the largest net load for this long: half a month.
ENERGY_SCALE_HOURS = 360


class Situation(NamedTuple):
    """A batch of observations in physical units."""

    month: Integers
    #: The interval, counted from the first of the whole record.
    step: Integers
    charge_kwh: Floats
    net_kw: Floats
    peaks_kw: Floats


def _first_test_month(parameters: SiteParameters, months: int) -> int:
    if parameters.split == "all" and parameters.test_months is None:
        return max(months - max(round(months / 3), 1), 1)
    if months < 2:
        raise InputError(
            "the readings lie in one billing month, and it takes two: one to fit and one to test"
        )
    test_months = parameters.test_months or max(round(months / 3), 1)
    if test_months >= months:
        raise InputError(
            f"test_months must be below the {months} months of data, got {test_months}"
        )
    return months - test_months


def listed_prices(terms: Terms) -> tuple[Floats, Floats]:
    """Each interval's prices for import and export, with tiers at their first price."""
    tiers = terms.rates.energy_tiers
    first = tiers[terms.period, 0, PRICE] if len(tiers) else 0.0
    credited = first if terms.tariff.export == "net" else 0.0
    return terms.import_price + first, terms.export_price + credited


class Site(Problem[SiteParameters, kernels.Model, Situation]):
    """Charge or discharge in each interval of a recorded month, and pay its bill."""

    parameters_type = SiteParameters
    start_kernel = kernels.start
    observe_kernel = kernels.observe
    step_kernel = kernels.step

    observation_limit = kernels.OBSERVATION_LIMIT
    action_names = ("battery_power",)
    info_names = (
        "cost",
        "energy_cost",
        "demand_cost",
        "standing_cost",
        "requested_kw",
        "applied_kw",
        "net_load_kw",
        "grid_kw",
        "charge_kwh",
    )
    state_info_names = ("charge_kwh",)

    def __init__(self, task: Task, parameters: SiteParameters) -> None:
        super().__init__(task, parameters)
        self.site, tariff = parameters.site(), parameters.made_tariff()
        frame, clock = self.site.frame, (self.site.frame.index, self.site.step_minutes)
        self.terms = terms = terms_of(tariff, self.site, price_series(tariff, self.site, []))
        self.net_kw, self.sold_kw = metered_kw(tariff, *frame[["load_kw", "solar_kw"]].to_numpy().T)
        self.calendar = Calendar(*clock)
        self.net_history = History(self.calendar, self.net_kw)
        self.price_history = (
            History(self.calendar, terms.series_price) if tariff.has_price_series else None
        )
        self.first_test_month = first = _first_test_month(parameters, len(terms.months))
        part = {"train": slice(first), "test": slice(first, None), "all": slice(None)}
        months = np.arange(len(terms.months))[part[parameters.split]].copy()
        self.slots = terms.in_window.shape[1]

        # Scales come from the training months alone, so that test data cannot move them.
        self._training = slice(terms.bounds[first])
        self.scale_kw = max(float(np.abs(self.net_kw[self._training]).max()), 1e-3)
        shown = self._shown()
        self.model = self._model(months, np.column_stack([*shown.values()]))
        self.horizon = int(np.diff(terms.bounds)[months].max())
        self.distinct_episodes = len(months)
        slots, periods = range(self.slots), range(self.model.shown_periods)
        self.state_names = (
            "month",
            "step",
            "charge_kwh",
            "window_sum_kw",
            "window_steps",
            "unsettled_kwh",
            "tiered_cost",
            "demand_cost",
            "bill",
            *states.peak_names(self.model),
            *states.period_names(self.model),
        )
        self.observation_names = (
            *shown,
            "charge",
            *(f"peak_{slot}" for slot in slots),
            *(f"period_{period}_energy" for period in periods),
        )
        if self.model.shows_window:
            self.observation_names += ("window_mean",)
        if self.model.shows_unsettled:
            self.observation_names += ("unsettled",)

    def _model(self, months: Integers, shown: Floats) -> kernels.Model:
        terms, given, limit = self.terms, self.parameters, self.observation_limit
        income = self.sold_kw * terms.export_price * terms.step_hours - terms.two_way_cost
        columns = {
            kernels.NET_KW: self.net_kw,
            kernels.IMPORT_PRICE: terms.import_price,
            kernels.EXPORT_PRICE: terms.export_price,
            kernels.FIXED_INCOME: income,
            kernels.TWO_WAY_KWH: terms.two_way_kwh,
            kernels.PERIOD: terms.period,
            kernels.CLOSES_WINDOW: terms.closes_window,
            kernels.SETTLES: terms.settles,
        }
        table = np.empty((len(self.net_kw), len(columns)))
        for column, values in columns.items():
            table[:, column] = values
        return kernels.Model(
            battery=Battery(
                capacity_kwh=given.capacity_kwh,
                power_kw=given.power_kw,
                charge_efficiency=given.charge_efficiency,
                discharge_efficiency=given.discharge_efficiency,
                retention=1.0,
                step_hours=terms.step_hours,
            ),
            initial_kwh=given.initial_kwh,
            rates=terms.rates,
            nets_tiers=terms.tariff.export == "net",
            months=months,
            bounds=terms.bounds,
            fixed=terms.fixed,
            minimum=terms.minimum,
            floors_kw=ratchet_floors_kw(terms, self.net_kw),
            table=table,
            in_window=terms.in_window,
            shown=shown.clip(-limit, limit).astype(np.float32, order="C"),
            scale_kw=self.scale_kw,
            scale_kwh=self.scale_kw * ENERGY_SCALE_HOURS,
            shown_periods=len(terms.rates.energy_tiers) if terms.tariff.is_tiered else 0,
            shows_unsettled=not terms.settles.all(),
            shows_window=not terms.closes_window.all(),
        )

    def _shown(self) -> dict[str, Floats]:
        terms, calendar, steps = self.terms, self.calendar, np.arange(len(self.net_kw))
        month = np.repeat(np.arange(len(terms.months)), np.diff(terms.bounds))
        buy, sell = listed_prices(terms)
        price_scale = float(np.abs(buy[self._training]).max()) or 1.0
        shown = {
            "month": month / MONTH_SCALE,
            "time_of_month": 2 * (steps - terms.bounds[month]) / np.diff(terms.bounds)[month] - 1,
            "time_of_day": 2 * calendar.slot / calendar.slots_per_day - 1,
            "weekend": 2.0 * calendar.weekend[calendar.day] - 1,
            "import_price": buy / price_scale,
            "export_price": sell / price_scale,
            "net_load": self.net_kw / self.scale_kw,
            "net_load_surprise": (self.net_kw - self.net_history.forecast(steps, steps))
            / self.scale_kw,
        }
        for hours in FORECAST_HOURS:
            leads = np.unique(np.linspace(1, hours / terms.step_hours, 12).round().astype(int))
            later = (np.minimum(steps + lead, steps[-1]) for lead in leads)
            total_kw = reduce(np.add, (self.net_history.forecast(steps, each) for each in later))
            shown[f"forecast_{hours}h"] = total_kw / (len(leads) * self.scale_kw)
        windows = enumerate(terms.in_window.T)
        return shown | {f"window_{slot}": 2.0 * applies - 1 for slot, applies in windows}

    @cached_property
    def load_history(self) -> History:
        return History(self.calendar, self.site.frame["load_kw"].to_numpy())

    def replays_records(self) -> bool:
        return True

    def state_limits(self) -> dict[str, Limits]:
        return states.state_limits(self.model)

    def complete_state(self, change: StateChange) -> None:
        states.complete_state(self.model, change)

    def for_training(self) -> "Site":
        if self.parameters.split != "test":
            return self
        return Site(self.task, replace(self.parameters, split="train"))

    def read(self, observations: Observations) -> Situation:
        """Undo the scaling of a batch of observations."""
        values, bounds = observations.astype(np.float64), self.terms.bounds
        column = self.observation_names.index
        month = (
            np.rint(values[:, column("month")] * MONTH_SCALE)
            .clip(0, len(bounds) - 2)
            .astype(np.int64)
        )
        length = bounds[month + 1] - bounds[month]
        elapsed = (values[:, column("time_of_month")] + 1) / 2
        into = np.rint(elapsed * length).clip(0, length - 1).astype(np.int64)
        charge = column("charge")
        return Situation(
            month=month,
            step=bounds[month] + into,
            charge_kwh=((values[:, charge] + 1) / 2).clip(0, 1) * self.parameters.capacity_kwh,
            net_kw=values[:, column("net_load")] * self.scale_kw,
            peaks_kw=values[:, charge + 1 : charge + 1 + self.slots].clip(0) * self.scale_kw,
        )

    def plot(self, episode: Episode, figure: "Figure") -> None:
        plot_dispatch(self, episode, figure)
