"""Each episode's cost with perfect foresight.

Exact where the device has a lattice of levels, as the default one has. Otherwise it is the value
of a linear program that may charge and discharge at once: a lower bound, which is exact for an
episode without negative prices.
"""

import numpy as np
from scipy import sparse

from battenv.arrays import Floats, Keys
from battenv.jit import kernel
from battenv.problems.wind_storage.kernels import Device, Model, drawn_mwh, move_limits
from battenv.problems.wind_storage.problem import WindStorage

from ..common.highs import build_highs, require_optimum
from .levels import lattice_size
from .paths import sample_paths

MAX_LEVELS = 81
_PATHS_AT_ONCE = 256


@kernel
def _lattice_values(device: Device, levels: Floats, prices: Floats) -> Floats:
    """The least cost of trading from each level, as levels × paths."""
    after = np.zeros((len(levels), prices.shape[1]))
    rounding = 1e-6 * (levels[1] - levels[0])
    for hour in range(len(prices) - 1, -1, -1):
        before = after.copy()
        for level in range(len(levels)):
            lowest, highest = move_limits(device, levels[level])
            for target in range(len(levels)):
                move = levels[target] - levels[level]
                if lowest - rounding <= move <= highest + rounding:
                    drawn = drawn_mwh(device, move)
                    for path in range(prices.shape[1]):
                        total = prices[hour, path] * drawn + after[target, path]
                        before[level, path] = min(before[level, path], total)
        after = before
    return after


def relaxed_trading_costs(model: Model, prices: Floats) -> Floats:
    """The linear program's value for each column of prices. Its variables: in, out and charge."""
    device, hours = model.device, model.hours
    identity = sparse.eye_array(hours)
    carried = identity - device.retention * sparse.eye_array(hours, k=-1)
    kept = np.append(device.retention * model.initial_mwh, np.zeros(hours - 1))
    lower = np.repeat([0.0, 0.0, device.min_mwh], hours)
    upper = np.repeat([device.charge_mwh, device.discharge_mwh, device.max_mwh], hours)
    balance = sparse.hstack([-identity, identity, carried])
    highs = build_highs(np.zeros(3 * hours), lower, upper, balance, kept, kept)
    drawn = 1 / device.charge_efficiency, -device.discharge_efficiency
    costs = []
    for path in prices.T:
        highs.changeColsCost(2 * hours, np.arange(2 * hours), np.outer(drawn, path).ravel())
        highs.run()
        require_optimum(highs, "the plan with foresight")
        costs.append(highs.getObjectiveValue())
    return np.array(costs)


def _trading_costs(model: Model, prices: Floats) -> Floats:
    size = lattice_size(model, MAX_LEVELS)
    if size is None:
        return relaxed_trading_costs(model, prices)
    levels = np.linspace(model.device.min_mwh, model.device.max_mwh, size)
    start = np.abs(levels - model.initial_mwh).argmin()
    return _lattice_values(model.device, levels, prices)[start]


def foresight_costs(problem: WindStorage, seeds: Keys) -> Floats:
    costs = np.empty(len(seeds))
    for first in range(0, len(seeds), _PATHS_AT_ONCE):
        part = slice(first, first + _PATHS_AT_ONCE)
        paths = sample_paths(problem, seeds[part])
        costs[part] = _trading_costs(problem.model, paths.price) - paths.wind_revenue.sum(axis=0)
    return costs
