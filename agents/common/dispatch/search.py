"""The cheapest dispatch at any prices, by branch and bound over the peaks.

Without peaks the charge is the only state, and one pass of dynamic programming on piecewise linear
values is exact. With them, take a box low ≤ p ≤ high and any shares λ_t ≥ 0 of a demand price D.
Since p − low ≥ max(g_t − low, 0) in each step of the peak's window,

    D p  ≥  D low + Σ λ_t max(g_t − low, 0) − max(Σ λ_t − D, 0) (high − low).

The right side is a sum over steps, so a pass gives a lower bound for the box. The linear program
along that pass's directions gives a plan, and its duals are the shares for the box's two halves.
Integer variables for the directions would have to tell apart countless plans of nearly one cost.
"""

import heapq
from dataclasses import dataclass, field

import numpy as np

from battenv.arrays import Floats

from .piecewise import Piecewise, best_move, least_sum, through
from .program import DispatchProgram
from .statement import Conditions, Dispatch

#: By default, the search stops when its passes have this many steps in all.
MAX_SEARCHED_STEPS = 50_000
#: A value with more pieces than this ends its pass.
MAX_PIECES = 50_000
#: A pass with shares ends sooner, since it can be made again without them.
_MAX_SHARED_PIECES = 1000


class _TooManyPiecesError(Exception):
    pass


@dataclass(order=True)
class _Box:
    bound: float
    low_kw: Floats = field(compare=False)
    high_kw: Floats = field(compare=False)
    #: Steps × peaks.
    shares: Floats = field(compare=False)

    def halves(self, demand_prices: Floats) -> list["_Box"]:
        """Cut across the peak whose range is worth the most. Without peaks it stays whole."""
        if not len(demand_prices):
            return [self]
        peak = np.argmax(demand_prices * (self.high_kw - self.low_kw))
        low_kw, high_kw = self.low_kw.copy(), self.high_kw.copy()
        low_kw[peak] = high_kw[peak] = (self.low_kw[peak] + self.high_kw[peak]) / 2
        return [
            _Box(self.bound, self.low_kw, high_kw, self.shares),
            _Box(self.bound, low_kw, self.high_kw, self.shares),
        ]


def _step_costs(program: DispatchProgram, net_kw: Floats, box: _Box) -> list[Piecewise] | None:
    """Each step's cost by the energy that it stores, or None if one cannot stay in the box."""
    layout, prices = program.layout, program.prices
    most_in_kw, most_out_kw = layout.power_limits_kw()
    spilled_kw = layout.spilled_kw
    ceiling_kw = np.where(layout.in_window, box.high_kw, np.inf).min(axis=1, initial=np.inf)
    most_in_kw = np.minimum(most_in_kw, ceiling_kw - net_kw + spilled_kw)
    must_idle = (most_in_kw == 0) & (most_out_kw == 0)
    if ((most_in_kw <= -most_out_kw) & ~must_idle).any():
        return None
    kinks_kw = [-most_out_kw, most_in_kw, np.zeros_like(net_kw), spilled_kw]
    balancing_kw = spilled_kw - net_kw
    kinks_kw.append(balancing_kw)
    kinks_kw.extend(np.where(layout.in_window, box.low_kw + balancing_kw[:, None], 0.0).T)
    battery_kw = np.sort(np.clip(kinks_kw, -most_out_kw, most_in_kw), axis=0)
    grid_kw = net_kw + layout.metered_kw(battery_kw)
    costs = layout.hours * np.where(grid_kw > 0, prices.buy, prices.sell) * grid_kw
    costs += layout.hours * prices.wear * np.abs(battery_kw)
    costs += (box.shares * np.maximum(grid_kw[..., None] - box.low_kw, 0.0)).sum(axis=2)
    stored_kwh = layout.hours * layout.storage.stored_kw(battery_kw)
    return list(map(through, stored_kwh.T, costs.T))


def _pass(
    program: DispatchProgram, conditions: Conditions, box: _Box
) -> tuple[float, Floats] | None:
    """A lower bound for the box and the powers that give it, or None if it holds no plan."""
    storage, demand = program.layout.storage, program.prices.demand
    steps = _step_costs(program, conditions.net_kw, box)
    if steps is None:
        return None
    retention, max_pieces = (
        storage.retention,
        _MAX_SHARED_PIECES if box.shares.any() else MAX_PIECES,
    )
    # By the end of each step, the charge cannot be higher than this.
    most_added_kwh = np.cumsum(program.layout.hours) * storage.gain * storage.charge_kw
    tops_kwh = np.minimum(conditions.charge_kwh + most_added_kwh, storage.highest_kwh)
    last_nodes = np.array([storage.lowest_kwh, tops_kwh[-1]])
    values_after = [Piecewise(last_nodes, np.zeros(2), np.zeros(1))]
    for at in range(len(steps) - 1, 0, -1):
        low, high = retention * storage.lowest_kwh, retention * tops_kwh[at - 1]
        later = values_after[-1]
        by_kept: Piecewise | None = later._replace(values=later.values + steps[at].values[0])
        if len(steps[at].nodes) > 1:  # the step has more to choose than idling
            by_kept = least_sum(steps[at], later, low, high)
        if by_kept is None:
            return None
        if len(by_kept.nodes) > max_pieces:
            raise _TooManyPiecesError
        values_after.append(
            Piecewise(by_kept.nodes / retention, by_kept.values, by_kept.slopes * retention)
        )
    least = best_move(steps[0], values_after[-1], retention * conditions.charge_kwh)[1]
    if least == np.inf:
        return None
    charge_kwh, stored_kwh = conditions.charge_kwh, np.empty(len(steps))
    for at, (step, later) in enumerate(zip(steps, reversed(values_after), strict=True)):
        stored_kwh[at] = best_move(step, later, retention * charge_kwh)[0]
        charge_kwh = retention * charge_kwh + stored_kwh[at]
    overpriced = np.maximum(box.shares.sum(axis=0) - demand, 0.0)
    bound = least + demand @ box.low_kw - overpriced @ (box.high_kw - box.low_kw)
    return float(bound), storage.battery_kw(stored_kwh / program.layout.hours)


def cheapest_dispatch(
    program: DispatchProgram, conditions: Conditions, max_passes: int | None = None
) -> Dispatch:
    """The cheapest plan that a battery can run, or a good one with a lower bound.

    Args:
        program: With its prices set.
        conditions: The net load, and the state at the start.
        max_passes: Of dynamic programming. None allows `MAX_SEARCHED_STEPS` steps.

    Returns:
        A plan that `is_exact`, unless the passes ran out or none could be made. A pass needs a
        stepwise layout, and prices with no `in_window` or `holding` of their own.

    Raises:
        SolverError: If HiGHS fails on a linear program.
    """
    best, layout, prices = program.solve(conditions), program.layout, program.prices
    if best.is_exact or max_passes == 0 or layout.account is not None:
        return best
    if not layout.is_stepwise or prices.in_window is not None or prices.holding is not None:
        found = program.solve_along(conditions, best.battery_kw)
        return found._replace(bound=program.closed(best.bound, found.cost))

    most_kw = conditions.net_kw + layout.power_limits_kw()[0]
    highest_kw = np.where(layout.in_window, most_kw[:, None], conditions.peaks_kw).max(axis=0)
    highest_kw = np.maximum(highest_kw, conditions.peaks_kw)
    boxes = [_Box(best.bound, conditions.peaks_kw, highest_kw, program.peak_shares())]
    for _ in range(max_passes or max(MAX_SEARCHED_STEPS // len(layout.hours), 1)):
        box = boxes[0]
        try:
            passed = _pass(program, conditions, box)
        except _TooManyPiecesError:
            if not box.shares.any():
                break
            # A linear program's duals can make all orders of the steps tie, each with a piece.
            box.shares = np.zeros_like(box.shares)
            continue
        heapq.heappop(boxes)
        if passed is not None and passed[0] < best.cost - program.tolerance:
            bound, battery_kw = passed
            found = program.solve_along(conditions, battery_kw, (box.low_kw, box.high_kw))
            box.bound, box.shares = max(box.bound, bound), program.peak_shares()
            best = min(best, found, key=lambda plan: plan.cost)
            for half in box.halves(prices.demand):
                heapq.heappush(boxes, half)
        if not boxes or boxes[0].bound >= best.cost - program.tolerance:
            return best._replace(bound=best.cost)
    return best._replace(bound=boxes[0].bound)
