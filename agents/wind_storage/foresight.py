"""Each episode's cost with perfect foresight.

Exact where the device has a lattice of levels, as the default one has. Otherwise it is the value
of a linear program that may charge and discharge at once: a lower bound, which is exact for an
episode without negative prices.
"""

import numpy as np

from battenv.arrays import Floats, Keys
from battenv.jit import kernel
from battenv.problems.wind_storage.kernels import Device, Model, drawn_mwh, move_limits
from battenv.problems.wind_storage.problem import WindStorage

from ..common.dispatch import Conditions, DispatchProgram, Layout, Prices, Storage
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
    """The dispatch program's value for each column of prices, with MW for its kW."""
    device, hours, no_peaks = model.device, model.hours, np.empty(0)
    storage = Storage(
        lowest_kwh=device.min_mwh,
        highest_kwh=device.max_mwh,
        charge_kw=device.charge_mwh / device.charge_efficiency,
        discharge_kw=device.discharge_mwh * device.discharge_efficiency,
        gain=device.charge_efficiency,
        loss=1 / device.discharge_efficiency,
        retention=device.retention,
    )
    no_windows = np.empty((hours, 0), dtype=bool)
    layout = Layout(storage, np.ones(hours), no_windows, load_kw=0.0, has_one_price=True)
    program = DispatchProgram(layout, "the plan with foresight")
    conditions = Conditions(np.zeros(hours), model.initial_mwh, no_peaks)
    costs = []
    for path in prices.T:
        program.set_prices(Prices(buy=path, sell=path, demand=no_peaks))
        costs.append(program.bound(conditions))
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
