"""Book values of what is in store, for shaping rewards. None uses a solver's result.

A step's reward gains the change in the potential, which counts as zero once the episode has ended.
So a return changes only by the first state's potential, and the best policy stays the best.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from battenv.arrays import Floats
from battenv.problem import Problem
from battenv.problems.demand_charge.kernels import IMPORT_PRICE


@dataclass(frozen=True)
class Potential:
    #: The states that `value` takes after the problem, each as a column.
    state_names: tuple[str, ...]
    value: Callable[..., Floats]

    def suits(self, problem: Problem) -> bool:
        return set(self.state_names) <= set(problem.state_names)

    def __call__(self, problem: Problem, state: Floats) -> Floats:
        columns = (state[:, problem.state_names.index(name)] for name in self.state_names)
        return self.value(problem, *columns)


def _book_value(
    problem: Any,
    health_kwh: Floats,
    capacity_kwh: Floats,
    charge_kwh: Floats,
    day: Floats,
    price: Floats,
    discount: Floats,
) -> Floats:
    """The health that one cycle a day can still use, at today's forecast price; and the
    charge, halfway between the lowest and the highest tariff.
    """
    given = problem.parameters
    usable_kwh = np.minimum(health_kwh, 2.0 * capacity_kwh * (given.days - day))
    middle_tariff = (given.energy_price.min() + given.energy_price.max()) / 2
    return discount * (price * usable_kwh / given.health_per_kwh + middle_tariff * charge_kwh)


def _refill_cost(problem: Any, charge_kwh: Floats, _first_record: Floats) -> Floats:
    """A home battery's charge at what it costs to put in at the lowest rate."""
    lowest_price = problem.model.table[:, IMPORT_PRICE].min()
    return charge_kwh * (lowest_price / problem.parameters.charge_efficiency)


def _mean_price(problem: Any, charge_kwh: Floats, _bill: Floats) -> Floats:
    """A site's charge at the mean price of the months before the test."""
    terms = problem.terms
    return charge_kwh * terms.import_price[: terms.bounds[problem.first_test_month]].mean()


def _sale_value(problem: Any, charge_mwh: Floats) -> Floats:
    """A wind farm's store at what it sells for at the usual price."""
    device = problem.model.device
    price = problem.model.scales.price_centre * device.discharge_efficiency
    return (charge_mwh - device.min_mwh) * price


POTENTIALS = {
    "refill_cost": Potential(("charge_kwh", "first_record"), _refill_cost),
    "mean_price": Potential(("charge_kwh", "bill"), _mean_price),
    "sale_value": Potential(("charge_mwh",), _sale_value),
    "book_value": Potential(
        ("health_kwh", "capacity_kwh", "charge_kwh", "day", "forecast_price", "discount"),
        _book_value,
    ),
}
