"""The slow time scale of a problem, and tabulating the fast one."""

from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from battenv.arrays import Floats, Integers
from battenv.errors import InputError
from battenv.parallel import InlineExecutor
from battenv.parameters import Parameters, array, check_array, integer, number

MIN_FINAL_DISCOUNT = 1e-100


class Calendar(NamedTuple):
    """A `TwoScaleProblem` as the kernels read it."""

    classes: Integers
    full_stock: Floats
    renewal_costs: Floats
    offer_probabilities: Floats
    #: What money spent on each day, and on the one after the last, is worth at the start.
    weights: Floats


@dataclass(frozen=True, eq=False)
class TwoScaleProblem(Parameters):
    """Days, kinds of asset and offers. A kind with no stock means no asset, and is not for sale."""

    #: Each day's periodicity class, counted from 0.
    classes: Floats = array([0], at_least=0)
    #: Each kind's stock when new.
    full_stock: Floats = array([0.0], at_least=0)
    #: By day, offer and kind. The first axis may have length 1.
    renewal_costs: Floats = array([[[0.0]]], ndim=3)
    offer_probabilities: Floats = array([1.0], at_least=0)
    #: Per day.
    discount: float = number(1.0, above=0, at_most=1)
    start_kind: int = integer(0, at_least=0)
    start_stock: float = number(0.0, at_least=0)

    def check(self) -> None:
        days, offers, kinds = len(self.classes), len(self.offer_probabilities), len(self.full_stock)
        if not days or (self.classes % 1).any():
            raise InputError("classes must hold a whole number for each day")
        if abs(self.offer_probabilities.sum() - 1.0) > 1e-9:
            raise InputError("offer_probabilities must sum to 1")
        if self.renewal_costs.shape not in ((days, offers, kinds), (1, offers, kinds)):
            raise InputError(
                f"renewal_costs must have shape {(days, offers, kinds)} or {(1, offers, kinds)}, "
                f"got {self.renewal_costs.shape}"
            )
        if self.start_kind >= kinds:
            raise InputError(f"start_kind must be below {kinds}, got {self.start_kind}")
        if self.start_stock > self.full_stock[self.start_kind]:
            raise InputError("start_stock exceeds the full_stock of start_kind")
        if self.discount**days < MIN_FINAL_DISCOUNT:
            raise InputError(f"discount {self.discount:g} leaves day {days:,} without any weight")

    @property
    def class_count(self) -> int:
        return int(self.classes.max()) + 1

    def calendar(self) -> Calendar:
        days = len(self.classes)
        costs = np.broadcast_to(self.renewal_costs, (days, *self.renewal_costs.shape[1:]))
        return Calendar(
            classes=self.classes.astype(np.int64),
            full_stock=self.full_stock.copy(),
            renewal_costs=costs.copy(),
            offer_probabilities=self.offer_probabilities.copy(),
            weights=self.discount ** np.arange(days + 1.0),
        )

    def check_tables(self, tables: ArrayLike) -> Floats:
        """`tables` as an array by class, kind and price or budget."""
        checked = check_array("tables", tables, ndim=3)
        expected = self.class_count, len(self.full_stock)
        if checked.shape[:2] != expected or not checked.size:
            raise InputError(
                f"tables must have shape ({expected[0]}, {expected[1]}, n), got {checked.shape}"
            )
        return checked

    def check_per_kind(self, name: str, values: ArrayLike) -> Floats:
        """One number, or one for each kind, as one for each kind."""
        checked = check_array(name, values, ndim=(0, 1), at_least=0)
        if checked.ndim and checked.shape != self.full_stock.shape:
            raise InputError(f"{name} must be 1 or {len(self.full_stock)} numbers")
        return np.broadcast_to(checked, self.full_stock.shape).copy()


def intraday_tables(
    problem: TwoScaleProblem,
    solve_day: Callable[[int, int], ArrayLike],
    executor: Executor | None = None,
) -> Floats:
    """Solve the day of each periodicity class for each kind of asset, one job each.

    Args:
        problem: Gives the classes and the kinds.
        solve_day: Takes a class and a kind, and gives a row with a value for each price or budget.
        executor: Runs the jobs; by default, this process.

    Returns:
        The rows, by class and kind, as `solve_by_price` and `solve_by_resource` take them.
    """
    submit, kinds = (executor or InlineExecutor()).submit, range(len(problem.full_stock))
    jobs = [
        [submit(solve_day, day_class, kind) for kind in kinds]
        for day_class in range(problem.class_count)
    ]
    return np.array([[job.result() for job in row] for row in jobs], dtype=np.float64)
