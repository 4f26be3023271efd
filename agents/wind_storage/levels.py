"""A grid of charge levels, and the best move against values on it."""

import numpy as np

from battenv.arrays import Floats
from battenv.jit import inlined, kernel
from battenv.problem import clip
from battenv.problems.wind_storage.kernels import Device, Model, drawn_mwh, move_limits

from ..common.interpolation import value_at
from ..common.refinement import halved


def lattice_size(model: Model, at_most: int) -> int | None:
    """The fewest evenly spaced levels that hold the start and that full moves never leave.

    Some optimal policy for the expected cost, or with foresight, then stays on those levels.
    """
    device = model.device
    if device.retention < 1:
        return None
    amounts = np.array(
        [device.charge_mwh, device.discharge_mwh, model.initial_mwh - device.min_mwh]
    )
    shares = np.minimum(amounts / (device.max_mwh - device.min_mwh), 1.0)
    for gaps in range(1, at_most):
        if np.allclose(shares * gaps, np.rint(shares * gaps), rtol=0, atol=1e-9):
            return gaps + 1
    return None


def charge_levels(model: Model, count: int) -> Floats:
    """The lattice if it has at most `count` levels, and otherwise that many."""
    device = model.device
    return np.linspace(device.min_mwh, device.max_mwh, lattice_size(model, count) or count)


def coarse_level_count(model: Model, count: int) -> int:
    """Half as many levels, but a lattice stays whole: missing its moves would add an error."""
    return lattice_size(model, count) or halved(count)


@inlined
def best_move(
    device: Device, levels: Floats, after: Floats, charge_mwh: float, price: float
) -> tuple[float, float]:
    """The move with the least cost plus interpolated value `after` it, and that sum.

    The sum is piecewise linear, so its minimum is at a level, at a limit, or at no move.
    """
    kept_mwh = device.retention * charge_mwh
    lowest, highest = move_limits(device, charge_mwh)
    best, least = 0.0, np.inf
    for move in (clip(0.0, lowest, highest), lowest, highest):
        total = price * drawn_mwh(device, move) + value_at(levels, after, kept_mwh + move)
        if total < least:
            best, least = move, total
    for level in range(len(levels)):
        move = levels[level] - kept_mwh
        if lowest < move < highest:
            total = price * drawn_mwh(device, move) + after[level]
            if total < least:
                best, least = move, total
    return best, least


@kernel
def best_moves(
    device: Device, levels: Floats, after: Floats, charges: Floats, prices: Floats
) -> tuple[Floats, Floats]:
    """`best_move` for each row."""
    moves, totals = np.empty(len(prices)), np.empty(len(prices))
    for row in range(len(prices)):
        moves[row], totals[row] = best_move(device, levels, after[row], charges[row], prices[row])
    return moves, totals


@kernel
def back_up(device: Device, levels: Floats, after: Floats, prices: Floats) -> Floats:
    """The values before an hour's move from those after it, as prices × levels."""
    before = np.empty_like(after)
    for row in range(len(prices)):
        values = after[row]
        for level in range(len(levels)):
            before[row, level] = best_move(device, levels, values, levels[level], prices[row])[1]
    return before
