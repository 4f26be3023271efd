"""The exchange station: its model, its names, and the way back from observations."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ...arrays import Floats, Integers, Observations
from ...errors import InputError
from ...problem import Episode, Limits, Problem, StateChange, index_below
from ...registry import Task
from . import kernels
from .arrivals import poisson_chances
from .parameters import StationParameters
from .plot import plot_inventory

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Situation(NamedTuple):
    """A batch of observations as counts."""

    stage: Integers
    price_state: Integers
    #: Batteries at each level, from empty to full.
    levels: Integers


def _model(parameters: StationParameters) -> kernels.Model:
    rates, laws = np.unique(parameters.stage_rates.ravel(), return_inverse=True)
    cumulative = poisson_chances(rates).cumsum(axis=1)
    cumulative[:, -1] = np.inf
    slices = np.arange(kernels.GUIDE_SIZE) / kernels.GUIDE_SIZE
    prices = np.outer(parameters.prices, parameters.price_factors)
    chances = np.vstack([parameters.transitions, parameters.start_chances])
    return kernels.Model(
        batteries=parameters.batteries,
        bars=parameters.bars,
        kwh_per_bar=parameters.kwh_per_bar,
        bar_price=parameters.bar_price,
        penalty=parameters.penalty,
        sellback_share=parameters.sellback_share,
        first_come=parameters.service == "first-come",
        per_price=1.0 / max(float(np.abs(prices).max()), 1e-12),
        initial_levels=parameters.start_levels,
        prices=prices,
        price_cumulative=chances.cumsum(axis=1),
        arrival_law=laws.reshape(len(prices), parameters.bars).astype(np.int64),
        arrival_cumulative=cumulative,
        arrival_guide=np.array([np.searchsorted(law, slices) for law in cumulative], np.int16),
        queue=np.zeros(parameters.bars, dtype=np.int64),
    )


class ExchangeStation(Problem[StationParameters, kernels.Model, Situation]):
    """Choose the share of each level to charge or discharge; then the customers come."""

    parameters_type = StationParameters
    start_kernel = kernels.start
    observe_kernel = kernels.observe
    step_kernel = kernels.step

    info_names = (
        "cost",
        "energy_cost",
        "penalty_cost",
        "revenue",
        "price_per_kwh",
        "requested_charging",
        "charged",
        "requested_discharging",
        "discharged",
        "served",
        "lost",
    )

    def __init__(self, task: Task, parameters: StationParameters) -> None:
        super().__init__(task, parameters)
        self.model = _model(parameters)
        self.horizon, self.price_states = self.model.prices.shape
        self.is_selling = parameters.sellback_share > 0
        self.level_names = tuple(f"level_{level}" for level in range(parameters.bars + 1))
        self.state_names = ("stage", "price_state", *self.level_names)
        self.observation_names = ("stage", "price", *self.level_names)
        if self.price_states > 1:
            self.observation_names += ("price_state",)
        self.action_names = (
            *(f"charge_{name}" for name in self.level_names[:-1]),
            *(f"discharge_{name}" for name in self.level_names[1:] if self.is_selling),
        )

    def state_limits(self) -> dict[str, Limits]:
        return {
            "stage": index_below(self.horizon),
            "price_state": index_below(self.price_states),
            **dict.fromkeys(self.level_names, Limits(0, self.model.batteries, whole=True)),
        }

    def complete_state(self, change: StateChange) -> None:
        totals = np.sum([change[name] for name in self.level_names], axis=0)
        wrong = totals[totals != self.model.batteries]
        if wrong.size:
            raise InputError(
                f"states {self.level_names[0]} to {self.level_names[-1]} must sum to batteries "
                f"({self.model.batteries}), got {wrong[0]:g}: give every level that changes"
            )

    def read(self, observations: Observations) -> Situation:
        """Undo the scaling of a batch of observations."""
        shares = (observations.astype(np.float64) + 1) / 2
        stage = np.rint(shares[:, kernels.SEEN_STAGE] * self.horizon).clip(0, self.horizon - 1)
        price_state = (shares[:, -1] * self.price_states).clip(0, self.price_states - 1)
        # Rounding the running total keeps the count right, whatever was observed.
        batteries = self.model.batteries
        below_full = shares[:, kernels.SEEN_LEVEL : kernels.SEEN_LEVEL + self.model.bars]
        totals = np.rint(below_full.cumsum(axis=1) * batteries)
        levels = np.diff(totals.clip(0, batteries), axis=1, prepend=0, append=batteries)
        return Situation(
            stage=stage.astype(np.int64),
            price_state=price_state.astype(np.int64),
            levels=levels.astype(np.int64),
        )

    def action_for(self, levels: Integers, charged: Integers, discharged: Integers) -> Floats:
        """The action that charges so many of levels 0 to M − 1 and discharges so many of 1 to M."""
        shares = charged / np.maximum(levels[:, :-1], 1)
        if self.is_selling:
            idle = levels[:, 1:] - np.pad(charged[:, 1:], ((0, 0), (0, 1)))
            shares = np.hstack([shares, discharged / np.maximum(idle, 1)])
        return 2.0 * shares - 1.0

    def plot(self, episode: Episode, figure: "Figure") -> None:
        plot_inventory(self, episode, figure)
