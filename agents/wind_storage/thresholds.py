"""Policies that charge below one price and discharge above another, and their simulation.

The paper's policy minimises P (charged - discharged) + θ φ over four flows. Both terms are linear
in what is charged and in what is discharged, so the minimum is to charge fully if
P < θ η_c η_d E[P'], to discharge fully if P > θ E[P'], and else to wait. Where both pay, which
takes a negative price, the better one is done.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from battenv.agent import SettingsT
from battenv.arrays import Floats, Keys
from battenv.jit import inlined, kernel, lean_kernel
from battenv.problem import clip
from battenv.problems.wind_storage.kernels import Device, drawn_mwh, move_limits, next_charge_mwh
from battenv.problems.wind_storage.problem import Situation, WindStorage

from .base import WindStorageAgent
from .paths import sample_paths

# A policy is a table with a row for each hour: each threshold is slope · E[P'] + offset.
LINE_COLUMNS = 4
BUY_SLOPE, BUY_OFFSET, SELL_SLOPE, SELL_OFFSET = range(LINE_COLUMNS)
#: Paths simulated side by side. A week of them stays in the processor's cache between policies.
LANES = 128


def lines_of_weights(device: Device, weights: Floats) -> Floats:
    """The tables of the paper's policies, from θ with hours as its last axis."""
    lines = np.zeros((*weights.shape, LINE_COLUMNS))
    lines[..., BUY_SLOPE] = weights * device.charge_efficiency * device.discharge_efficiency
    lines[..., SELL_SLOPE] = weights
    return lines


@inlined
def _threshold_move(
    device: Device, charge_mwh: float, price: float, buy_below: float, sell_above: float
) -> float:
    lowest, highest = move_limits(device, charge_mwh)
    waiting = clip(0.0, lowest, highest)
    buying_gain = (buy_below - price) * (highest - waiting) * (1.0 / device.charge_efficiency)
    selling_gain = (price - sell_above) * (waiting - lowest) * device.discharge_efficiency
    better = highest if buying_gain > selling_gain else lowest
    return better if max(buying_gain, selling_gain) > 0.0 else waiting


@kernel
def _moves(device: Device, lines: Floats, charges: Floats, prices: Floats, ahead: Floats) -> Floats:
    moves = np.empty(len(lines))
    for row in range(len(lines)):
        buy_below = lines[row, BUY_SLOPE] * ahead[row] + lines[row, BUY_OFFSET]
        sell_above = lines[row, SELL_SLOPE] * ahead[row] + lines[row, SELL_OFFSET]
        moves[row] = _threshold_move(device, charges[row], prices[row], buy_below, sell_above)
    return moves


class ThresholdAgent(WindStorageAgent[SettingsT]):
    """Follows the table `lines`, which a subclass sets."""

    lines: Floats

    def move_mwh(self, now: Situation) -> Floats:
        ahead = self.problem.expected_next_price(now.hour, now.price_factor)
        device = self.problem.model.device
        return _moves(device, self.lines[now.hour], now.charge_mwh, now.price, ahead)


@lean_kernel
def _trade(
    device: Device, lines: Floats, prices: Floats, ahead: Floats, charges: Floats, costs: Floats
) -> None:
    """One policy on one block of paths. The inner loop compiles to vector instructions."""
    for hour in range(len(lines)):
        buy_slope, buy_offset = lines[hour, BUY_SLOPE], lines[hour, BUY_OFFSET]
        sell_slope, sell_offset = lines[hour, SELL_SLOPE], lines[hour, SELL_OFFSET]
        for lane in range(len(charges)):
            price, charge_mwh = prices[hour, lane], charges[lane]
            buy_below = buy_slope * ahead[hour, lane] + buy_offset
            sell_above = sell_slope * ahead[hour, lane] + sell_offset
            move_mwh = _threshold_move(device, charge_mwh, price, buy_below, sell_above)
            costs[lane] += price * drawn_mwh(device, move_mwh)
            charges[lane] = next_charge_mwh(device, charge_mwh, move_mwh)


@kernel
def _trading_costs(
    device: Device, initial_mwh: float, policies: Floats, prices: Floats, ahead: Floats
) -> Floats:
    costs, charges = np.zeros((len(policies), len(prices), LANES)), np.empty(LANES)
    for block in range(len(prices)):
        for policy in range(len(policies)):
            charges.fill(initial_mwh)
            lines, totals = policies[policy], costs[policy, block]
            _trade(device, lines, prices[block], ahead[block], charges, totals)
    return costs


class _Sample(NamedTuple):
    #: Blocks × hours × lanes.
    prices: Floats
    expected_next_prices: Floats
    #: For each path.
    wind_revenues: Floats


def _in_blocks(values: Floats) -> Floats:
    padded = np.pad(values, ((0, 0), (0, -values.shape[1] % LANES)))
    return np.ascontiguousarray(padded.reshape(len(values), -1, LANES).swapaxes(0, 1))


class ThresholdSimulator:
    """The paper's policies as a `Simulator`. Equal ones share their paths in each process."""

    basis_count = 1

    def __init__(self, problem: WindStorage) -> None:
        self.problem = problem
        self.steps = problem.horizon

    def __hash__(self) -> int:
        return hash(self.problem.parameters_hash)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, ThresholdSimulator):
            return NotImplemented
        return other.problem.parameters_hash == self.problem.parameters_hash

    def costs_of_lines(self, policies: Floats, seeds: Keys) -> Floats:
        """Total costs (policies × seeds) of any tables of thresholds."""
        model = self.problem.model
        prices, ahead, revenues = _sample(self, np.asarray(seeds, dtype=np.uint64).tobytes())
        costs = _trading_costs(model.device, model.initial_mwh, policies, prices, ahead)
        return costs.reshape(len(policies), -1)[:, : len(seeds)] - revenues

    def costs(self, weights: Floats, seeds: Keys) -> Floats:
        lines = lines_of_weights(self.problem.model.device, weights[..., 0])
        return self.costs_of_lines(lines, seeds)


@lru_cache(maxsize=2)  # the search's paths and the fresh ones
def _sample(simulator: ThresholdSimulator, seed_bytes: bytes) -> _Sample:
    problem = simulator.problem
    paths = sample_paths(problem, np.frombuffer(seed_bytes, dtype=np.uint64))
    ahead = problem.expected_next_price(np.arange(problem.horizon)[:, None], paths.price_factor)
    return _Sample(_in_blocks(paths.price), _in_blocks(ahead), paths.wind_revenue.sum(axis=0))
