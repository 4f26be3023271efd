"""Book values of what is in store, for shaping rewards. None uses a solver's result.

A step's reward gains the change in the potential, which counts as zero once the episode has ended.
So a return changes only by the first state's potential, and the best policy stays the best.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from battenv.arrays import Floats
from battenv.problem import Problem
from battenv.problems.demand_charge.kernels import IMPORT_PRICE
from battenv.registry import load_entry

if TYPE_CHECKING:
    from battenv.problems.battery_aging.problem import AgingProblem
    from battenv.problems.demand_charge.problem import DemandCharge
    from battenv.problems.site.problem import Site
    from battenv.problems.site.v1.problem import SiteV1
    from battenv.problems.wind_storage.problem import WindStorage


@dataclass(frozen=True)
class Potential:
    #: "module:Class" of the problems that it is for, so that listing it imports none of them.
    #: Several are parted by spaces.
    problem_type: str
    #: Of such a problem and a batch of its states.
    value: Callable[[Any, Floats], Floats]

    def suits(self, problem: Problem) -> bool:
        return isinstance(problem, tuple(map(load_entry, self.problem_type.split())))


def _column(problem: Problem, state: Floats, name: str) -> Floats:
    return state[:, problem.state_names.index(name)]


def _book_value(problem: "AgingProblem", state: Floats) -> Floats:
    """The health that one cycle a day can still use, at today's forecast price; and the
    charge, halfway between the lowest and the highest tariff.
    """
    given = problem.parameters
    days_left = given.days - _column(problem, state, "day")
    cycled_kwh = 2.0 * _column(problem, state, "capacity_kwh") * days_left
    usable_kwh = np.minimum(_column(problem, state, "health_kwh"), cycled_kwh)
    health_value = _column(problem, state, "forecast_price") * usable_kwh / given.health_per_kwh
    middle_tariff = (given.energy_price.min() + given.energy_price.max()) / 2
    charge_value = middle_tariff * _column(problem, state, "charge_kwh")
    return _column(problem, state, "discount") * (health_value + charge_value)


def _refill_cost(problem: "DemandCharge", state: Floats) -> Floats:
    """A home battery's charge at what it costs to put in at the lowest rate."""
    lowest_price = problem.model.table[:, IMPORT_PRICE].min()
    price = lowest_price / problem.parameters.charge_efficiency
    return _column(problem, state, "charge_kwh") * price


def _mean_price(problem: "Site | SiteV1", state: Floats) -> Floats:
    """A site's charge at the mean price of the months before the test."""
    terms = problem.terms
    price = terms.import_price[: terms.bounds[problem.first_test_month]].mean()
    return _column(problem, state, "charge_kwh") * price


def _sale_value(problem: "WindStorage", state: Floats) -> Floats:
    """A wind farm's store at what it sells for at the usual price."""
    device = problem.model.device
    price = problem.model.scales.price_centre * device.discharge_efficiency
    return (_column(problem, state, "charge_mwh") - device.min_mwh) * price


POTENTIALS = {
    "refill_cost": Potential("battenv.problems.demand_charge.problem:DemandCharge", _refill_cost),
    "mean_price": Potential(
        "battenv.problems.site.problem:Site battenv.problems.site.v1.problem:SiteV1", _mean_price
    ),
    "sale_value": Potential("battenv.problems.wind_storage.problem:WindStorage", _sale_value),
    "book_value": Potential("battenv.problems.battery_aging.problem:AgingProblem", _book_value),
}
