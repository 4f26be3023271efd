"""A month's cheapest dispatch with its readings known in advance, as a linear program.

It is the least bill if no price is tiered or negative and no export earns more than an import
costs. Tiers are priced at the last plan's totals, in a few rounds, which proves nothing. In the
other two cases the program's value is a lower bound that a real battery may not reach.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from battenv.arrays import Flags, Floats, Keys
from battenv.problems.site.problem import Site
from battenv.tariff.billing import blocks_of, month_bill, month_peaks_kw, month_totals

from ..common.highs import build_highs, require_optimum
from .base import Margins, margins_at

_ROUNDS = 4


@dataclass(frozen=True, eq=False)
class Foresight:
    cost: float
    #: Positive when charging.
    battery_kw: Floats


def _block_sums(ends: Flags) -> sparse.csr_array:
    blocks = np.append(0, np.cumsum(ends[:-1]))
    return sparse.csr_array((np.ones(len(ends)), (blocks, np.arange(len(ends)))))


def _plan(problem: Site, month: int, margins: Margins) -> tuple[float, Floats]:
    """The least of the linear costs, and the power that gives its charge."""
    terms, battery, span = problem.terms, problem.model.battery, problem.terms.span(month)
    net_kw, hours = problem.net_kw[span], battery.step_hours
    steps, one = len(net_kw), sparse.eye_array(len(net_kw), format="csr")
    settled, settles = _block_sums(terms.settles[span]), terms.settles[span]
    firsts, lasts = blocks_of(terms.closes_window[span])
    windows, slots = np.nonzero(terms.in_window[span][lasts])
    means = (sparse.diags_array(1 / (lasts - firsts + 1)) @ _block_sums(terms.closes_window[span]))[
        windows
    ]
    peaks = sparse.csr_array(np.eye(problem.slots + 1)[slots])
    each = sparse.eye_array(settled.shape[0])
    gain, loss = hours * battery.charge_efficiency, hours / battery.discharge_efficiency
    # Columns: charging, discharging, charge, import, export, peaks (and one that is idle).
    matrix = sparse.block_array(
        [
            [-gain * one, loss * one, one - sparse.eye_array(steps, k=-1), None, None, None],
            [-settled, settled, None, each, -each, None],
            [-means, means, None, None, None, peaks],
        ]
    )
    balance = np.append(problem.model.initial_kwh, np.zeros(steps - 1))
    row_lower = np.concatenate([balance, settled @ net_kw, means @ net_kw])
    row_upper = np.concatenate([balance, settled @ net_kw, np.full(len(windows), np.inf)])
    tier = margins.energy[terms.period[span]]
    buy = terms.import_price[span] + tier
    sell = terms.export_price[span] + tier * (terms.tariff.export == "net")
    cost = np.concatenate(
        [np.zeros(3 * steps), hours * buy[settles], -hours * sell[settles], margins.demand, [0]]
    )
    upper = np.concatenate(
        [
            np.repeat([battery.power_kw, battery.power_kw, battery.capacity_kwh], steps),
            (settled @ (battery.power_kw + net_kw)).clip(0),
            (settled @ (battery.power_kw - net_kw)).clip(0),
            np.full(problem.slots + 1, np.inf),
        ]
    )
    lower = np.zeros(len(upper))
    lower[len(upper) - 1 - problem.slots : -1] = problem.model.floors_kw[month]
    highs = build_highs(cost, lower, upper, matrix, row_lower, row_upper)
    highs.run()
    require_optimum(highs, f"the dispatch of {terms.months[month]}")
    charge_kwh = np.array(highs.getSolution().col_value[2 * steps : 3 * steps])
    changes_kwh = np.diff(charge_kwh, prepend=problem.model.initial_kwh)
    return highs.getObjectiveValue(), np.where(
        changes_kwh > 0, changes_kwh / gain, changes_kwh / loss
    )


def has_tiers(problem: Site) -> bool:
    tariff = problem.terms.tariff
    return tariff.is_tiered or any(len(charge.tiers) > 1 for charge in tariff.demand)


def month_foresight(problem: Site, month: int) -> Foresight:
    terms, span, floors_kw = (
        problem.terms,
        problem.terms.span(month),
        problem.model.floors_kw[month],
    )
    net_kw, sold_kw = problem.net_kw[span], problem.sold_kw[span]

    def billed(battery_kw: Floats) -> Foresight:
        return Foresight(
            month_bill(terms, month, net_kw + battery_kw, sold_kw, floors_kw).total, battery_kw
        )

    plans = [billed(np.zeros(len(net_kw)))]
    for _ in range(_ROUNDS):
        grid_kw = net_kw + plans[-1].battery_kw
        peaks_kw = np.maximum(month_peaks_kw(terms, month, grid_kw)[:-1], floors_kw)
        margins = margins_at(problem, month, month_totals(terms, month, grid_kw)[1], peaks_kw)
        linear_cost, battery_kw = _plan(problem, month, margins)
        if not has_tiers(problem):
            least = (
                linear_cost
                + terms.fixed[month]
                - terms.step_hours * sold_kw @ terms.export_price[span]
                + terms.two_way_cost[span].sum()
            )
            return Foresight(float(max(least, terms.minimum[month] or -np.inf)), battery_kw)
        plans.append(billed(battery_kw))
        if np.isclose(plans[-1].cost, plans[-2].cost):
            break
    return min(plans, key=lambda plan: plan.cost)


def foresight_costs(problem: Site, seeds: Keys) -> Floats:
    months = problem.model.months[seeds % np.uint64(len(problem.model.months))].tolist()
    costs = {month: month_foresight(problem, month).cost for month in set(months)}
    return np.array([costs[month] for month in months])
