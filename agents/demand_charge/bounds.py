"""A backward pass of cuts, which gives a lower bound and the luck of a policy's episodes.

A step's luck is the next cuts' value under the shock that was drawn, less its exact mean. It has
mean zero whatever the cuts and the policy, and takes most of the spread out of an episode's cost.
"""

import math
from typing import NamedTuple

import numpy as np

from battenv.agent import Policy
from battenv.arrays import Floats, Integers, Keys
from battenv.evaluation.rollout import play, started_batch
from battenv.problem import COST
from battenv.problems.demand_charge.kernels import CHARGE, FACTOR, PEAK
from battenv.problems.demand_charge.problem import DemandCharge
from battenv.proof import Unproved

from ..common.interpolation import corners
from .cuts import LEVEL, PER_CHARGE, PER_FACTOR, PER_PEAK, Lattice, cut_back
from .factor_cells import FactorCells
from .factor_grid import FactorLaw
from .paths import cost_scale

#: Nodes of charge, peak and each factor, by the number of factors, if the budget allows.
FINEST_LEVELS = {1: (49, 49, 91), 2: (33, 33, 49, 21), 3: (25, 25, 31, 11, 11)}
FEWEST_LEVELS = 5
#: A pass may take the work of making this many cuts.
MAX_CUTS = 100_000_000
#: Making a cut takes about as long as this many multiplications in a product of matrices.
_MULTIPLICATIONS_PER_CUT = 1500
_SHRINKING = 0.97
#: What searches that stop early may lose over a whole pass, as a share of the costs' size.
_SEARCH_TOLERANCE = 1e-5


class Paths(NamedTuple):
    """Played episodes. States are those before each step, as steps × episodes."""

    costs: Floats
    charge_kwh: Floats
    peak_kw: Floats
    factors: Floats


def played_paths(policy: Policy, problem: DemandCharge, seeds: Keys) -> Paths:
    """The policy's episodes, stepped as the environment steps them."""
    batch, shape = started_batch(problem, seeds), (problem.horizon, len(seeds))
    factors = np.empty((*shape, len(problem.model.weather_transition)))
    paths = Paths(np.zeros(len(seeds)), np.empty(shape), np.empty(shape), factors)
    steps = play(policy, batch)
    for clock in range(problem.horizon):
        paths.charge_kwh[clock], paths.peak_kw[clock] = batch.state[:, CHARGE], batch.state[:, PEAK]
        paths.factors[clock] = batch.state[:, FACTOR:]
        next(steps)
        paths.costs[:] += batch.outcome[COST]
    return paths


def affordable_levels(problem: DemandCharge) -> list[int]:
    """The finest lattice within the budget. Raises `Unproved` if there is none."""
    factors, share = len(problem.model.weather_transition), 1.0
    while True:
        levels = [round(share * count) for count in FINEST_LEVELS[factors]]
        if min(levels) < FEWEST_LEVELS:
            raise Unproved(f"the episode is too long for cuts, at {problem.horizon:,} steps")
        multiplications = math.prod(levels[2:]) * (PER_FACTOR + 2 * factors)
        work = 1 + multiplications / _MULTIPLICATIONS_PER_CUT
        if problem.horizon * math.prod(levels) * work <= MAX_CUTS:
            return levels
        share *= _SHRINKING


def _luck(
    cells: FactorCells, axes: list[Floats], paths: Paths, clock: int, cuts: Floats, means: Floats
) -> Floats:
    """Of the shock that leads to step `clock`, from that step's cuts and their `means`."""
    law, peak_kw, charge_kwh = cells.law, paths.peak_kw[clock], paths.charge_kwh[clock]
    earlier, later = paths.factors[clock - 1 : clock + 1] @ law.to_axes.T
    # The shock is applied to the node nearest the earlier factors, where its mean is known.
    origin = cells.cell_of(earlier)
    reached = later + (cells.nodes[origin] - earlier) @ law.transition.T
    cell = cells.cell_of(reached)
    points, weights = corners(axes, np.column_stack([peak_kw, charge_kwh]))

    def blended(table: Floats, factor_nodes: Integers) -> Floats:
        places = factor_nodes[:, None] * table[0, 0].size + points
        around = table.reshape(len(table), -1).take(places, axis=1)
        terms: Floats = np.einsum("tec,ec->te", around, weights)
        return terms

    drawn = blended(cuts, cell)
    change = drawn[:PER_FACTOR] - blended(means[:PER_FACTOR], origin)
    within_cell = (drawn[PER_FACTOR:] * (reached - cells.nodes[cell]).T).sum(axis=0)
    from_slopes = change[PER_CHARGE] * charge_kwh + change[PER_PEAK] * peak_kw
    luck: Floats = change[LEVEL] + from_slopes + within_cell
    return luck


def bound_and_luck(
    problem: DemandCharge, levels: list[int], peaks_kw: Floats, paths: Paths
) -> tuple[float, Floats]:
    """Make the pass. The problem must be convex.

    Args:
        problem: The problem.
        levels: Nodes of charge, peak and each factor.
        peaks_kw: Rising from 0, and crowded where the peak's nodes should be.
        paths: Any policy's episodes.

    Returns:
        A number below every policy's expected cost, and each episode's luck.
    """
    model, battery = problem.model, problem.model.battery
    law = FactorLaw(model.weather_transition, model.weather_noise, problem.horizon)
    cells = FactorCells(law, levels[2:])
    most_added_kwh = problem.horizon * battery.step_hours * battery.power_kw
    top_kwh = min(battery.capacity_kwh, model.initial_kwh + most_added_kwh)
    charges_kwh = np.linspace(0.0, top_kwh, levels[0] if top_kwh else 2)
    places = np.linspace(0, len(peaks_kw) - 1, levels[1])
    lattice = Lattice(
        charge_step_kwh=charges_kwh[1] or 1.0,
        peaks_kw=np.interp(places, np.arange(len(peaks_kw)), peaks_kw),
        net_factors=cells.nodes[:, 0].copy(),
        tolerance=_SEARCH_TOLERANCE * cost_scale(problem) / problem.horizon,
    )
    axes = [lattice.peaks_kw, charges_kwh if top_kwh else np.array([0.0, lattice.charge_step_kwh])]
    after = np.zeros((PER_FACTOR + len(law.stds), len(cells.nodes), levels[1], len(charges_kwh)))
    after[PER_PEAK] = model.demand_price
    before, luck = np.empty_like(after), np.zeros(len(paths.costs))
    for clock in range(problem.horizon - 1, 0, -1):
        row = model.table[clock % problem.steps_per_day]
        cut_back(battery, row, lattice, charges_kwh, after, before)
        after = cells.expected(before)
        luck += _luck(cells, axes, paths, clock, before, after)
    cut_back(battery, model.table[0], lattice, np.array([model.initial_kwh]), after, before)
    first_cut = before[:, cells.cell_of(np.zeros((1, len(law.stds))))[0], 0, 0]
    return float(first_cut[LEVEL] + first_cut[PER_CHARGE] * model.initial_kwh), luck
