"""The street: its model, its names, and the way back from observations."""

import math
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from gymnasium.spaces import Box

from ...arrays import Floats, Integers, Keys, Observations
from ...errors import InputError
from ...problem import COST, Episode, Limits, Problem, StateChange, index_below, problem_of
from ...registry import Task
from . import kernels
from .homes import Homes, Law, draw_street
from .parameters import StreetParameters
from .plot import plot_street

if TYPE_CHECKING:
    from matplotlib.figure import Figure

SHARED_OBSERVATIONS = ("time_of_day", "price", "peak", "shared_factor", "street_net_load")
#: What a home sees when it acts alone.
HOME_OBSERVATIONS = (*SHARED_OBSERVATIONS, "charge", "net_load")
#: Streets of one length have the same observation space, unless their parameters need a wider one.
_USUAL_LIMIT = 10.0
#: What a battery may hold, in hours of the largest net load.
_MAX_HOURS_OF_LOAD = 10_000


class Situation(NamedTuple):
    """A batch of observations in physical units."""

    hour: Integers
    peak_kw: Floats
    factor: Floats
    #: Episodes × homes.
    charge_kwh: Floats
    net_kw: Floats


def _reciprocal(sizes: Floats) -> Floats:
    """One over each size, or 0 where there is nothing to scale."""
    return np.divide(1.0, sizes, out=np.zeros_like(sizes), where=sizes > 1e-300)


def _high_street_load_kw(law: Law) -> float:
    """The largest net load in size that the homes' own noise gives, with the factor at 1."""
    return float((np.abs(law.own_kw.sum(axis=2)).max(axis=1) + law.exposure_kw.sum(axis=1)).max())


def _check_capacities(homes: Homes, law: Law) -> None:
    most_kwh = _MAX_HOURS_OF_LOAD * np.abs(law.own_kw).max()
    if 0 < most_kwh < homes.capacity_kwh.max():
        raise InputError(
            f"capacity_kwh must be at most {most_kwh:.3g} with these loads: beyond that, an "
            "observation in single precision hides an hour's change of charge"
        )


def _model(parameters: StreetParameters, homes: Homes, law: Law) -> kernels.Model:
    hours = parameters.load_kw.size
    # A large net load: the largest of a home's own, with the factor one deviation out.
    large_kw = np.abs(law.own_kw).max(axis=1) + law.exposure_kw
    by_home = {
        kernels.CAPACITY: homes.capacity_kwh,
        kernels.POWER: homes.power_kw,
        kernels.EFFICIENCY: homes.efficiency,
        kernels.PER_KWH: 2.0 * _reciprocal(homes.capacity_kwh),
        kernels.PER_KW: _reciprocal(large_kw.max(axis=0)),
    }
    import_price = np.full(hours, parameters.energy_price)
    by_hour = {
        kernels.IMPORT_PRICE: import_price,
        kernels.EXPORT_PRICE: np.full(hours, parameters.export_price),
        kernels.SEEN_IMPORT_PRICE: import_price / (import_price.max() or 1.0),
    }
    usable_kw = np.minimum(homes.power_kw, homes.capacity_kwh / homes.efficiency)
    return kernels.Model(
        law=law,
        homes=np.array([by_home[row] for row in sorted(by_home)]),
        prices=np.array([by_hour[row] for row in sorted(by_hour)]),
        demand_price=parameters.demand_price,
        street_scale_kw=max(_high_street_load_kw(law), float(usable_kw.sum())) or 1.0,
    )


class Street(Problem[StreetParameters, kernels.Model, Situation]):
    """Each home charges or discharges, and pays its meter. All pay for each rise of the peak."""

    parameters_type = StreetParameters
    start_kernel = kernels.start
    observe_kernel = kernels.observe
    step_kernel = kernels.step

    info_names = (
        "cost",
        "energy_cost",
        "demand_cost",
        "requested_kw",
        "applied_kw",
        "stored_kwh",
        "net_load_kw",
        "import_kw",
        "export_kw",
        "grid_kw",
        "peak_kw",
    )
    state_info_names = ("peak_kw",)

    def __init__(self, task: Task, parameters: StreetParameters) -> None:
        super().__init__(task, parameters)
        self.homes, self.law = draw_street(parameters)
        _check_capacities(self.homes, self.law)
        self.model = _model(parameters, self.homes, self.law)
        #: A high net load of the whole street, or 0 if it never has any.
        self.high_load_kw = _high_street_load_kw(self.law)
        self.horizon = parameters.load_kw.size
        self.import_price: Floats = self.model.prices[kernels.IMPORT_PRICE]
        self.export_price: Floats = self.model.prices[kernels.EXPORT_PRICE]
        self.action_names = self._for_each_home("battery_power")
        self._charge_names = self._for_each_home("charge_kwh")
        self._net_load_names = self._for_each_home("net_load_kw")
        self.state_names = (
            "hour",
            "peak_kw",
            "shared_factor",
            *self._charge_names,
            *self._net_load_names,
        )
        self.observation_names = (
            *SHARED_OBSERVATIONS,
            *self._for_each_home("charge"),
            *self._for_each_home("net_load"),
        )
        # No observation is ever clipped. A net load is within its scale times the larger of 1 and
        # the factor, and the batteries add at most 1 to the peak.
        persistence = (abs(parameters.correlation) ** np.arange(self.horizon)).sum()
        largest_factor = persistence * np.abs(self.law.factor_shocks).max()
        self.observation_limit = max(_USUAL_LIMIT, math.ceil(largest_factor) + 2.0)
        if not (np.ptp(self.law.own_kw, axis=1).any() or self.law.exposure_kw.any()):
            self.distinct_episodes = 1

    def _for_each_home(self, name: str) -> tuple[str, ...]:
        return tuple(f"{name}_{home}" for home in range(self.parameters.homes))

    def home_columns(self) -> dict[str, Integers]:
        """By each home's name, the columns of an observation that it sees when it acts alone."""
        homes, shared = self.parameters.homes, range(kernels.SEEN_CHARGE)
        own_charges = kernels.SEEN_CHARGE + np.arange(homes)
        return {
            name: np.array([*shared, charge, charge + homes])
            for name, charge in zip(self._for_each_home("home"), own_charges, strict=True)
        }

    def make_home_observation_space(self) -> Box:
        limit = self.observation_limit
        return Box(-limit, limit, (len(HOME_OBSERVATIONS),), np.float32)

    def state_limits(self) -> dict[str, Limits]:
        """Whatever can be observed without leaving the observation space."""
        model, limit = self.model, self.observation_limit
        largest_kw = (limit * _reciprocal(model.homes[kernels.PER_KW])).tolist()
        limits = {
            "hour": index_below(self.horizon),
            "peak_kw": Limits(0.0, limit * model.street_scale_kw),
            "shared_factor": Limits(2.0 - limit, limit - 2.0),
        }
        for name, capacity_kwh in zip(self._charge_names, self.homes.capacity_kwh, strict=True):
            limits[name] = Limits(0.0, float(capacity_kwh))
        for name, size_kw in zip(self._net_load_names, largest_kw, strict=True):
            limits[name] = Limits(-size_kw, size_kw)
        return limits

    def complete_state(self, change: StateChange) -> None:
        hour, law = change.indices("hour"), self.law
        drawn = self.outcomes_of(change.keys)[np.arange(len(hour)), hour]
        change.default("shared_factor", law.factor_shocks[drawn])
        net_kw = law.own_kw[hour, drawn] + change["shared_factor"][:, None] * law.exposure_kw[hour]
        for name, home_kw in zip(self._net_load_names, net_kw.T, strict=True):
            change.default(name, home_kw)
        street_kw = np.sum([change[name] for name in self._net_load_names], axis=0)
        largest_kw = (self.observation_limit - 1.0) * self.model.street_scale_kw
        if (np.abs(street_kw) > largest_kw).any():
            raise InputError(f"the states net_load_kw must sum to within ±{largest_kw:.6g}")

    def outcomes_of(self, keys: Keys) -> Integers:
        """The outcome that each episode meets in each hour."""
        drawn = np.empty((len(keys), self.horizon), dtype=np.int64)
        kernels.fill_outcomes(np.array(keys), self.parameters.outcomes, drawn)
        return drawn

    def net_loads_kw(self, outcomes: Integers, first_hour: int = 0) -> Floats:
        """Net loads along paths of outcomes (paths × hours), from a factor of 0 before them."""
        law, factor = self.law, np.zeros(len(outcomes))
        net_kw = np.empty((*outcomes.shape, self.parameters.homes))
        for step, drawn in enumerate(outcomes.T):
            hour = first_hour + step
            factor = law.correlation * factor + law.factor_shocks[drawn]
            net_kw[:, step] = law.own_kw[hour, drawn] + np.outer(factor, law.exposure_kw[hour])
        return net_kw

    def read(self, observations: Observations) -> Situation:
        """Undo the scaling of a batch of observations."""
        model, seen = self.model, observations.astype(np.float64)
        charges, net_loads = np.split(seen[:, kernels.SEEN_CHARGE :], 2, axis=1)
        hour = np.rint((seen[:, kernels.SEEN_TIME] + 1) / 2 * self.horizon)
        return Situation(
            hour=np.clip(hour, 0, self.horizon - 1).astype(np.int64),
            peak_kw=np.maximum(seen[:, kernels.SEEN_PEAK], 0.0) * model.street_scale_kw,
            factor=seen[:, kernels.SEEN_FACTOR] * kernels.FACTOR_SCALE,
            charge_kwh=np.clip((charges + 1) / 2, 0, 1) * self.homes.capacity_kwh,
            net_kw=net_loads * _reciprocal(model.homes[kernels.PER_KW]),
        )

    def step_from(self, now: Situation, actions: Floats) -> tuple[Floats, Situation]:
        """What each action costs, and its situation with the charges and peak that it leaves."""
        rows = len(actions)
        state = np.column_stack([now.hour, now.peak_kw, now.factor, now.charge_kwh, now.net_kw])
        observation = np.empty((rows, len(self.observation_names)), dtype=np.float32)
        outcome = np.empty((COST + len(self.info_names), rows))
        kernels.step(self.model, np.zeros(rows, np.uint64), state, actions, observation, outcome)
        charge_kwh, _ = np.split(state[:, kernels.CHARGE :], 2, axis=1)
        return outcome[COST], now._replace(charge_kwh=charge_kwh, peak_kw=state[:, kernels.PEAK])

    def action_for_power(self, battery_kw: Floats) -> Floats:
        """The actions that ask each battery for this power, positive when charging."""
        return battery_kw * _reciprocal(self.homes.power_kw)

    def action_for_change(self, change_kwh: Floats) -> Floats:
        """The actions that change each battery's charge by this much."""
        efficiency = self.homes.efficiency
        return self.action_for_power(np.maximum(change_kwh / efficiency, change_kwh * efficiency))

    def plot(self, episode: Episode, figure: "Figure") -> None:
        charges_kwh = np.array([episode.states[name] for name in self._charge_names])
        shares = charges_kwh * _reciprocal(self.homes.capacity_kwh)[:, None]
        plot_street(episode, shares, self.horizon, figure)


def street_of(env: object) -> Street:
    """The street behind an environment or its id, or an `InputError` for another problem."""
    problem = problem_of(env)
    if not isinstance(problem, Street):
        raise InputError(f"env must be a street, got {problem.task.name}")
    return problem
