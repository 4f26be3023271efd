"""The months run on: charge, ratchets and credit pass from each to the next."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ....arrays import Floats
from ....jit import lean_kernel
from ....tariff.carried import month_floors_kw, opening
from ....tariff.ledger import MonthBill, bill_month
from ...battery import next_charge_kwh
from .operation import Operation, applied_kw, curtailed_grid_kw
from .problem import SiteV1


class Opening(NamedTuple):
    """How a month begins."""

    month: int
    #: The charge above the reserve.
    usable_kwh: float
    #: By slot: the least demand that ratchets bill.
    floors_kw: Floats
    #: Net-metering credit, by energy period.
    credit_kwh: Floats
    #: The step after the last, beyond which charge is worth nothing.
    end_step: int


#: Gives the power that is wanted in each interval of a month.
PlayMonth = Callable[[Opening], Floats]


class Flows(NamedTuple):
    """By interval. The charge is that after it, and includes the reserve."""

    battery_kw: Floats
    charge_kwh: Floats
    grid_kw: Floats


@dataclass(frozen=True, eq=False)
class Run:
    """A dispatch from the first reading on, with each month's bill and wear."""

    flows: Flows
    openings: list[Opening]
    bills: list[MonthBill]
    wear: Floats

    @property
    def billed(self) -> Floats:
        return np.array([bill.total for bill in self.bills])

    @property
    def costs(self) -> Floats:
        """Each month's bill and wear."""
        return self.billed + self.wear


class Foresight(NamedTuple):
    """The cheapest run that was found with the future known."""

    run: Run
    #: No run costs less in all. It is the run's own cost if that is proved least. None if unknown.
    bound: float | None


@lean_kernel
def _carry_out(
    operation: Operation, usable_kwh: float, net_kw: Floats, wanted_kw: Floats, flows: Flows
) -> float:
    for step in range(len(net_kw)):
        battery_kw = applied_kw(operation, usable_kwh, net_kw[step], wanted_kw[step])
        usable_kwh = next_charge_kwh(operation.battery, usable_kwh, battery_kw)
        flows.battery_kw[step] = battery_kw
        flows.charge_kwh[step] = operation.reserve_kwh + usable_kwh
        flows.grid_kw[step] = curtailed_grid_kw(operation, net_kw[step], battery_kw)
    return usable_kwh


def carried_out(problem: SiteV1, start: Opening, wanted_kw: Floats) -> tuple[Flows, float]:
    """What comes of a month's wanted powers, and the usable charge that is left."""
    net_kw = np.array(problem.base.net_kw[problem.terms.span(start.month)])
    wanted_kw = np.array(np.broadcast_to(wanted_kw, net_kw.shape), dtype=np.float64)
    flows = Flows(np.empty_like(net_kw), np.empty_like(net_kw), np.empty_like(net_kw))
    return flows, _carry_out(problem.operation, start.usable_kwh, net_kw, wanted_kw, flows)


def episode_opening(problem: SiteV1, month: int) -> Opening:
    """How a month begins as an episode of the environment."""
    site = problem.model.site
    return Opening(
        month=month,
        usable_kwh=site.initial_kwh - problem.operation.reserve_kwh,
        floors_kw=site.floors_kw[month],
        credit_kwh=np.zeros(len(problem.terms.tariff.periods)),
        end_step=int(site.bounds[month + 1]),
    )


def run_on(problem: SiteV1, play: PlayMonth) -> Run:
    """Play and bill every month. It starts at the reserve, so the bills pay for all charge."""
    terms, usable_kwh = problem.terms, 0.0
    carried, months, starts, bills = opening(terms), [], [], []
    for month in range(len(terms.months)):
        floors_kw = month_floors_kw(terms, carried.peaks_kw)
        start = Opening(month, usable_kwh, floors_kw, carried.credit_kwh, int(terms.bounds[-1]))
        flows, usable_kwh = carried_out(problem, start, play(start))
        sold_kw = problem.base.sold_kw[terms.span(month)]
        bill, carried = bill_month(terms, carried, flows.grid_kw, sold_kw)
        months.append(flows)
        starts.append(start)
        bills.append(bill)
    flows = Flows(
        battery_kw=np.concatenate([month.battery_kw for month in months]),
        charge_kwh=np.concatenate([month.charge_kwh for month in months]),
        grid_kw=np.concatenate([month.grid_kw for month in months]),
    )
    moved_kwh = np.add.reduceat(np.abs(flows.battery_kw), terms.bounds[:-1]) * terms.step_hours
    return Run(flows, starts, bills, problem.operation.wear_per_kwh * moved_kwh)


def run_of(problem: SiteV1, wanted_kw: Floats) -> Run:
    """The run in which these powers are wanted, one for each interval of the record."""
    return run_on(problem, lambda start: wanted_kw[problem.terms.span(start.month)])
