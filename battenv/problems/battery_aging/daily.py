"""The aging problem, one day at a time: a renewal, then a day under an aging price.

A step starts where the battery price has just been seen, in a day's last half-hour, and runs to
the same point of the next day. The first starts at midnight with no offer; the last runs on
to the horizon's end.
"""

from collections import OrderedDict
from typing import NamedTuple

import gymnasium
import numpy as np
from numpy.typing import ArrayLike

from ...arrays import Floats, Integers, Keys, Observations
from ...errors import InputError
from ...jit import inlined, lean_kernel
from ...parameters import check_memory, digest
from ...problem import clip, problem_of, report
from ...registry import Task
from ...simulation.batch import checked_action
from . import kernels
from .intraday import (
    CONTROLLER_PRICES,
    FILL,
    KEEP,
    controlled_kw,
    controller_levels,
    read,
    top_aging_price,
)
from .kernels import CAPACITY, CHARGE, DAY, HEALTH, NET, SEASON, SIZE, STEP
from .parameters import AgingParameters
from .problem import AgingProblem, BatteryAging

_KEPT_CONTROLLERS = 4
_CONTROLLERS: OrderedDict[str, Floats] = OrderedDict()


class DailyModel(NamedTuple):
    site: kernels.Model
    #: From `controller_levels`, for evenly spaced prices from 0 to `top_price`.
    levels: Floats
    top_price: float


def daily_model(problem: AgingProblem) -> DailyModel:
    """The problem with its intraday controller, which environments of one process share."""
    site, key = problem.site, digest(problem.parameters)
    top_price = top_aging_price(site)
    if key not in _CONTROLLERS:
        rows = len(site.net_kw) * len(site.sizes_kwh) * len(site.tariff)
        check_memory("season_days, sizes_kwh and energy_price", 16.0 * rows * CONTROLLER_PRICES)
        _CONTROLLERS[key] = controller_levels(site, np.linspace(0.0, top_price, CONTROLLER_PRICES))
        if len(_CONTROLLERS) > _KEPT_CONTROLLERS:
            _CONTROLLERS.popitem(last=False)
    return DailyModel(site, _CONTROLLERS[key], top_price)


@inlined
def _price_column(model: DailyModel, action: float) -> int:
    return int((clip(action, -1.0, 1.0) + 1.0) * 0.5 * (model.levels.shape[3] - 1) + 0.5)


@inlined
def _awaits_renewal(site: kernels.Model, day: int, step: int) -> bool:
    return step + 1 == len(site.tariff) and day + 1 < site.days


# These two run once an episode, so they are not worth compiling a second time.
def start(model: DailyModel, keys: Keys, tickets: Integers, state: Floats) -> None:
    kernels.start(model.site, keys, tickets, state)


def observe(model: DailyModel, state: Floats, observation: Observations) -> None:
    kernels.observe(model.site, state, observation)


@lean_kernel
def step(
    model: DailyModel,
    keys: Keys,
    state: Floats,
    action: Floats,
    observation: Observations,
    outcome: Floats,
) -> None:
    site, levels = model.site, model.levels
    for row in range(len(state)):
        column, wanted = _price_column(model, action[row, 0]), action[row, 1]
        size = kernels.chosen_size(site, wanted)
        energy = purchase = bought_kwh = wear_kwh = 0.0
        while True:
            season, now = int(state[row, SEASON]), int(state[row, STEP])
            level = levels[season, int(state[row, SIZE]), now, column]
            requested_kw = controlled_kw(
                site,
                state[row, CAPACITY],
                state[row, CHARGE],
                state[row, HEALTH],
                state[row, NET],
                level[FILL],
                level[KEEP],
            )
            spent, paid, battery_kw, new_kwh = kernels.advance(
                site, keys[row], state, row, requested_kw, size
            )
            energy, purchase, bought_kwh = energy + spent, purchase + paid, bought_kwh + new_kwh
            wear_kwh += abs(battery_kw) * site.step_hours
            day, size = int(state[row, DAY]), 0
            if day == site.days or _awaits_renewal(site, day, int(state[row, STEP])):
                break
        cost, aging_price = energy + purchase, model.top_price * column / (levels.shape[3] - 1)
        info = cost, energy, purchase, aging_price, wear_kwh, state[row, HEALTH], bought_kwh
        report(outcome, row, -cost, day == site.days, info)
    kernels.observe(site, state, observation)


@lean_kernel
def _power_action(model: DailyModel, observations: Observations, price_action: float) -> float:
    site, seen = model.site, read(model.site, observations, 0)
    capacity_kwh = site.sizes_kwh[seen.size]
    levels = model.levels[seen.season, seen.size, seen.step, _price_column(model, price_action)]
    requested_kw = controlled_kw(
        site,
        capacity_kwh,
        seen.charge_kwh,
        seen.health_kwh,
        seen.net_kw,
        levels[FILL],
        levels[KEEP],
    )
    return requested_kw * site.per_size_kwh[seen.size] / site.power_per_kwh


class BatteryAgingDaily(AgingProblem[DailyModel]):
    """Keep or replace the battery, and set the aging price that the next day is run under."""

    start_kernel = start
    observe_kernel = observe
    step_kernel = step

    state_info_names = ("health_kwh",)
    action_names = ("aging_price", "renewal")
    info_names = (
        "cost",
        "energy_cost",
        "purchase_cost",
        "aging_price",
        "wear_kwh",
        "health_kwh",
        "bought_kwh",
    )

    def __init__(self, task: Task, parameters: AgingParameters) -> None:
        super().__init__(task, parameters)
        _check_steps(self)
        self.model = daily_model(self)
        self.horizon = parameters.days


def _check_steps(problem: AgingProblem) -> None:
    if len(problem.site.tariff) < 2:
        raise InputError("energy_price must have at least 2 steps for a day to be stepped whole")


class DailyWrapper(gymnasium.Wrapper[Observations, ArrayLike, Observations, ArrayLike]):
    """The daily problem over any half-hourly aging environment, which it steps in Python.

    It goes outside wrappers that watch half-hours, and inside any that change observations.
    """

    def __init__(self, env: gymnasium.Env[Observations, ArrayLike]) -> None:
        problem = problem_of(env)
        if not isinstance(problem, BatteryAging):
            raise InputError(f"env must be a half-hourly aging environment, got {problem.task.id}")
        _check_steps(problem)
        super().__init__(env)
        self.action_names = BatteryAgingDaily.action_names
        self._model = daily_model(problem)
        self._seen = np.zeros((1, len(problem.observation_names)), dtype=np.float32)

    def reset(
        self, *, seed: int | None = None, options: dict[str, object] | None = None
    ) -> tuple[Observations, dict[str, float]]:
        observation, part = self.env.reset(seed=seed, options=options)
        self._seen[0] = observation
        info = dict.fromkeys(BatteryAgingDaily.info_names, 0.0)
        info["health_kwh"] = part["health_kwh"]
        return observation, info

    def step(self, action: ArrayLike) -> tuple[Observations, float, bool, bool, dict[str, float]]:
        price_action, renewal = checked_action(action, (2,)).astype(np.float64)
        model, site, total = self._model, self._model.site, 0.0
        info = dict.fromkeys(BatteryAgingDaily.info_names, 0.0)
        while True:
            power = _power_action(model, self._seen, price_action)
            observation, reward, ended, truncated, part = self.env.step(np.array([power, renewal]))
            self._seen[0], renewal, total = observation, -1.0, total + float(reward)
            for name in ("cost", "energy_cost", "purchase_cost", "bought_kwh"):
                info[name] += part[name]
            info["wear_kwh"] += abs(part["applied_kw"]) * site.step_hours
            if ended or truncated or _offer_is_open(model, self._seen):
                break
        share = _price_column(model, price_action) / (CONTROLLER_PRICES - 1)
        info.update(aging_price=model.top_price * share, health_kwh=part["health_kwh"])
        return observation, total, ended, truncated, info


@lean_kernel
def _offer_is_open(model: DailyModel, observations: Observations) -> bool:
    seen = read(model.site, observations, 0)
    return _awaits_renewal(model.site, seen.day, seen.step)
