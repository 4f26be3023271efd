"""The demand-charge problem with a known net load, as a dispatch program."""

import numpy as np

from battenv.arrays import Floats, Keys
from battenv.certificate import Certificate
from battenv.problems.demand_charge.kernels import (
    EXPORT_PRICE,
    IMPORT_PRICE,
    MEAN_KW,
    ON_PEAK,
    STD_KW,
)
from battenv.problems.demand_charge.problem import DemandCharge

from ..common.dispatch import (
    Conditions,
    Dispatch,
    DispatchProgram,
    Layout,
    Prices,
    Storage,
    cheapest_dispatch,
)
from .paths import net_load_paths_kw


def dispatch_program(problem: DemandCharge, stretch: range, scenarios: int = 1) -> DispatchProgram:
    """The program for these steps of an episode, with its prices set."""
    model, schedule = problem.model, problem.schedule(stretch.start, len(stretch))
    buy, sell = schedule[:, IMPORT_PRICE], schedule[:, EXPORT_PRICE]
    layout = Layout(
        storage=Storage.of_battery(model.battery),
        hours=np.full(len(stretch), model.battery.step_hours),
        in_window=schedule[:, [ON_PEAK]] > 0,
        load_kw=(np.abs(model.table[:, MEAN_KW]) + model.table[:, STD_KW]).max(),
        has_one_price=np.array_equal(buy, sell),
        scenarios=scenarios,
    )
    program, demand = DispatchProgram(layout), np.array([model.demand_price])
    program.set_prices(Prices(buy, sell, demand))
    return program


def episode_dispatches(problem: DemandCharge, paths_kw: Floats) -> list[Dispatch]:
    """The cheapest dispatch of each row of net loads, over a whole episode."""
    program, initial_kwh = (
        dispatch_program(problem, range(problem.horizon)),
        problem.model.initial_kwh,
    )
    return [
        cheapest_dispatch(program, Conditions(path_kw, initial_kwh, np.zeros(1)))
        for path_kw in paths_kw
    ]


def mean_dispatch(problem: DemandCharge) -> Dispatch:
    """The cheapest dispatch of a whole episode's mean net load."""
    return episode_dispatches(problem, problem.schedule()[None, :, MEAN_KW])[0]


def plan_certificate(plan: Dispatch) -> Certificate:
    """What a dispatch proves about the episode that it was planned for."""
    if plan.is_exact:
        return Certificate(plan.cost, plan.cost, "exact", note="the optimum of a linear program")
    note = "a search over the peak, stopped at its budget, below; its best plan above"
    return Certificate(plan.bound, plan.cost, "bounded", converged=False, note=note)


def foresight_costs(problem: DemandCharge, seeds: Keys) -> Floats:
    """Each seed's least cost were its net load known in advance, or else a bound below that."""
    plans = episode_dispatches(problem, net_load_paths_kw(problem, seeds))
    return np.array([plan.bound for plan in plans])
