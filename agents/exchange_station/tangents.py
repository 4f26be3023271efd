"""The linear model's backup, compiled: the hyperplanes that `ace` gets from one large LP.

A decision leaves batteries below full and a stock. Given those, each scenario's service is a small
LP, and their duals make a cut on the cost after the decision. The decision is a small LP over such
cuts, which serve every point of the stage. Both bounds are worked out in closed form from a mixture
of hyperplanes, so they hold even where an LP stops short.
"""

from typing import NamedTuple

import numpy as np

from battenv.arrays import Floats
from battenv.errors import SolverError
from battenv.jit import inlined, lean_kernel
from battenv.problems.exchange_station.problem import ExchangeStation

from ..ace.envelope import Planes
from .small_lp import SmallLp, mix_planes, settle
from .statement import Scenarios

#: The latest cuts are kept, and a point may add so many.
_KEPT_CUTS, _CUTS_PER_POINT = 1024, 200


class _Service(NamedTuple):
    """What follows a decision. The LP chooses whom to serve, at a cost of minus their worth."""

    lp: SmallLp
    probabilities: Floats
    customers: Floats
    #: The next stage's hyperplanes, as `settle` takes them, and scratch.
    planes: Floats
    heights: Floats
    mixed: Floats


@inlined
def _cut_after(service: _Service, decided: Floats, tolerance: float, cut: Floats) -> None:
    """Write a cut at `decided`, which is the batteries below full and then the stock.

    It leaves out the penalty on every customer, which serving one earns back.
    """
    lp, mixed, bars = service.lp, service.mixed, len(decided) - 1
    for axis in range(len(cut)):
        cut[axis] = 0.0
    lp.limits[0] = max(decided[bars], 0.0)
    for scenario in range(len(service.probabilities)):
        spare = lp.limits[0]
        for level in range(bars):
            lp.origin[level], lp.high[level] = decided[level], service.customers[scenario, level]
            served = min(lp.high[level], spare)
            lp.state[level] = decided[level] + served
            spare -= served
        settle(lp, service.planes, len(service.heights), service.heights, tolerance, True)
        stock_price, chance = mix_planes(lp, mixed), service.probabilities[scenario]
        # With the stock at a price, each level is served in full if that pays, or else not at all.
        intercept = mixed[bars]
        for level in range(bars):
            intercept += lp.high[level] * min(lp.cost[level] + mixed[level] + stock_price, 0.0)
            cut[level] += chance * mixed[level]
        cut[bars] -= chance * stock_price
        cut[bars + 1] += chance * intercept


@lean_kernel
def _mixed_cuts(
    lp: SmallLp,
    service: _Service,
    levels: Floats,
    tolerance: float,
    cuts: Floats,
    heights: Floats,
    found: Floats,
) -> None:
    """For each row of `levels`, the mixture of cuts that supports its best decision."""
    made, kept = 0, len(heights)
    for row in range(len(levels)):
        for level in range(len(lp.origin)):
            lp.origin[level] = lp.limits[level] = lp.state[level] = levels[row, level]
            for move in range(len(lp.cost)):
                if lp.rows[level, move] > 0:
                    lp.high[move] = levels[row, level]
        cut, is_new = found[row], True
        for _ in range(_CUTS_PER_POINT):
            if made > 0:
                settle(lp, cuts, min(made, kept), heights, tolerance / 2, is_new)
                is_new = False
            _cut_after(service, lp.state, tolerance / 2, cut)
            height = cut[-1]
            for axis in range(len(lp.state)):
                height += cut[axis] * lp.state[axis]
            if not is_new and height <= lp.point[-1] + tolerance:
                break
            for axis in range(len(cut)):
                cuts[axis, made % kept] = cut[axis]
            made += 1
        mix_planes(lp, cut)


class CompiledBackup:
    """Backs up any stage of one station, with costs as multiples of `unit`."""

    def __init__(self, problem: ExchangeStation, unit: float) -> None:
        self._model = model = problem.model
        self._unit, bars, moves = unit, model.bars, len(problem.action_names)
        # By level and move: where a battery comes from and goes to. One just filled is no stock.
        below, above = np.eye(bars + 1, bars), np.eye(bars + 1, bars, k=-1)
        self._sources = np.hstack([below, above])[:, :moves]
        targets = np.hstack([above, below])[:, :moves]
        targets[bars] = 0.0
        self._effect = targets - self._sources
        self._bars_bought = np.repeat([1.0, -model.sellback_share], bars)[:moves]
        worth = (model.bar_price * np.arange(bars, 0, -1) + model.penalty) / unit
        self._service_lp = SmallLp.of(-worth, np.ones((1, bars)), np.eye(bars))

    def tangents(
        self, price: float, scenarios: Scenarios, future: Planes, levels: Floats, tolerance: float
    ) -> tuple[Floats, Floats]:
        """A hyperplane below a stage's value function, for each row of `levels`.

        Args:
            price: Per kWh, in money.
            scenarios: The stage's customers.
            future: The expected cost after it.
            levels: Batteries at each level, from empty to full.
            tolerance: About how far below the stage's LP a value may lie.

        Returns:
            The values, and the slopes in the batteries below full.

        Raises:
            SolverError: If the arithmetic broke down.
        """
        model, levels = self._model, np.ascontiguousarray(levels)
        planes = np.ascontiguousarray(np.vstack([future.slopes.T, future.intercepts]))
        service = _Service(
            lp=self._service_lp,
            probabilities=scenarios.probabilities,
            customers=scenarios.customers,
            planes=planes,
            heights=np.empty(len(future.intercepts)),
            mixed=np.empty(len(planes)),
        )
        cost = price * model.kwh_per_bar / self._unit * self._bars_bought
        lp, width = SmallLp.of(cost, self._sources, self._effect), model.bars + 2
        cuts, found = np.empty((width, _KEPT_CUTS)), np.empty((len(levels), width))
        _mixed_cuts(lp, service, levels, tolerance, cuts, np.empty(_KEPT_CUTS), found)
        if not np.isfinite(found).all():
            raise SolverError("the station's backup is too badly scaled to solve")

        # Against one linear cost, each battery takes its own best move, or none.
        slopes, intercepts = found[:, :-1], found[:, -1]
        gains = np.minimum(cost + slopes @ self._effect, 0.0)
        per_battery = slopes + (gains[:, None, :] * self._sources).min(axis=2)
        customers = scenarios.probabilities @ scenarios.customers.sum(axis=1)
        values = intercepts + (per_battery * levels).sum(axis=1)
        values += model.penalty / self._unit * customers
        return values, per_battery[:, :-1] - per_battery[:, -1:]
