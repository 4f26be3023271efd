"""The running peaks that are states of the dynamic program, and their grids."""

import math
from typing import NamedTuple

import numpy as np

from battenv.arrays import Flags, Floats, Integers, Singles

from ..tiers import DemandTiers
from .loads import STATES

#: By the number of peaks, each one's share of `peak_levels`, from the dearest to the cheapest.
_LEVEL_SHARES = ((), (1.0,), (0.44, 0.25), (0.31, 0.19, 0.125))
MAX_PEAKS = len(_LEVEL_SHARES) - 1
_FEWEST_LEVELS = 4
#: A charge below this share of all the demand prices is not worth a state.
_NEGLIGIBLE_SHARE = 0.01
#: The nodes' density is a bell of height 1 round the likely peak, and an even part. The bell's
#: width and the even part's area are shares of the way from there to the highest load.
_BELL_WIDTH, _EVEN_AREA = 0.6, 0.15
#: That way is taken to be at least this share of what the battery could shave.
_LEAST_DEPTH = 0.2


class Charges(NamedTuple):
    """The demand charges that each peak stands for, the dearest first."""

    #: Peaks × the tariff's charges.
    members: Flags
    prices: Floats

    def highest_kw(self, by_charge_kw: Floats) -> Floats:
        """By peak, the highest of its charges' values."""
        highest_kw: Floats = (self.members * by_charge_kw).max(axis=1, initial=0.0)
        return highest_kw

    def lowest_kw(self, by_charge_kw: Floats) -> Floats:
        """By peak, the lowest of its charges' values."""
        lowest_kw: Floats = np.where(self.members, by_charge_kw, np.inf).min(axis=1, initial=np.inf)
        return lowest_kw


class PeakColumns(NamedTuple):
    """How peaks lie in a table's columns. The load's state changes fastest, then the last peak."""

    counts: Integers
    #: The columns from one node to the next.
    strides: Integers
    #: Peaks × columns.
    node_kw: Singles
    #: One over the distance to the next node, and at the last node 0.
    cell_per_kw: Singles
    #: The demand price at the last node, and elsewhere 0.
    price_beyond: Singles


class PeakGrid(NamedTuple):
    charges: Charges
    #: Peaks × nodes. A row is as long as its count.
    nodes_kw: Floats
    columns: PeakColumns
    #: By column, what the peaks cost above their lowest nodes.
    demand_costs: Singles


def charges_of(demand_prices: Floats) -> Charges:
    """A peak for each charge. If there are too many, the cheapest share one."""
    counts = demand_prices > _NEGLIGIBLE_SHARE * demand_prices.sum()
    order = np.argsort(-demand_prices, kind="stable")[: counts.sum()]
    members = np.zeros((min(len(order), MAX_PEAKS), len(demand_prices)), dtype=bool)
    members[np.minimum(np.arange(len(order)), MAX_PEAKS - 1), order] = True
    return Charges(members, members @ demand_prices)


def node_counts(peaks: int, peak_levels: int) -> list[int]:
    return [max(round(share * peak_levels), _FEWEST_LEVELS) for share in _LEVEL_SHARES[peaks]]


def peak_nodes_kw(
    count: int, free_kw: float, likely_kw: float, top_kw: float, power_kw: float
) -> Floats:
    """Nodes from the peak that is free to the highest load, and one for charging on top of that."""
    likely_kw = max(likely_kw, free_kw)
    depth_kw = max(top_kw - likely_kw, _LEAST_DEPTH * (min(power_kw, top_kw) or power_kw))
    fine_kw = np.linspace(free_kw, likely_kw + depth_kw, 1000)
    bell = np.exp(-0.5 * ((fine_kw - likely_kw) / (_BELL_WIDTH * depth_kw)) ** 2)
    mass = np.cumsum(bell + _EVEN_AREA * depth_kw / np.ptp(fine_kw))
    nodes_kw = np.interp(np.linspace(mass[0], mass[-1], count - 1), mass, fine_kw)
    return np.append(nodes_kw, nodes_kw[-1] + power_kw)


def peak_grid(charges: Charges, axes_kw: list[Floats], tiers: list[DemandTiers]) -> PeakGrid:
    """The grid with these nodes for each peak. `tiers` are by the tariff's charges."""
    counts = [len(axis_kw) for axis_kw in axes_kw]
    columns = STATES * math.prod(counts)
    strides = STATES * np.array([math.prod(counts[peak + 1 :]) for peak in range(len(counts))])
    nodes_kw = np.zeros((len(counts), max(counts, default=0)))
    node_kw, cell_per_kw, price_beyond = np.zeros((3, len(counts), columns), dtype=np.float32)
    costs = np.zeros(columns, dtype=np.float32)
    for peak, axis_kw in enumerate(axes_kw):
        node = np.arange(columns) // strides[peak] % counts[peak]
        nodes_kw[peak, : counts[peak]] = axis_kw
        node_kw[peak] = axis_kw[node]
        cell_per_kw[peak] = np.append(1 / np.diff(axis_kw), 0.0)[node]
        price_beyond[peak, node == counts[peak] - 1] = charges.prices[peak]
        for charge in np.flatnonzero(charges.members[peak]):
            by_node = tiers[charge].costs(axis_kw)
            costs += by_node[node] - by_node[0]
    shape = np.array(counts, dtype=np.int64), strides.astype(np.int64)
    layout = PeakColumns(*shape, node_kw, cell_per_kw, price_beyond)
    return PeakGrid(charges, nodes_kw, layout, costs)
