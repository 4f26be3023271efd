"""Price decomposition: a lower bound that needs no grid on the stock.

In money of the first day, let the line A_{d+1}(p) − p x lie below V_{d+1} on every stock that a day
can reach from an interval of stocks, the lowest of them being r. Add and subtract p · use: the line

    A_d(p) − p x,    A_d(p) = P_d(p) + E min(A_{d+1}(p), R_d(ω) + p r),

lies below V_d on that interval. This holds even if the offer ω is seen before the day is over.
The recursion carries one such line for each of a set of slopes p, so no value is ever interpolated
along the stock. P is concave, so interpolating it between prices errs on the safe side.

With one interval this is the paper's recursion, whose value functions are convex. True ones are
not, since assets are bought whole. So the stock is cut into bands, each with its own lines, and a
band takes in only what a day can reach of the band below.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from battenv.arrays import Floats, Integers
from battenv.errors import InputError
from battenv.jit import inlined, kernel
from battenv.parameters import check_array, check_integer, check_memory

from ..common.interpolation import locate_from
from .model import Calendar, TwoScaleProblem
from .plan import (
    SNAPSHOTS,
    TOP_CODE,
    Decomposition,
    Ledger,
    close_ledger,
    keep_snapshot,
    open_ledger,
    plan_renewals,
)

# The gentlest slope above zero, as a share of the highest price on the last day.
GENTLEST_SLOPE = 0.02


class _Bands(NamedTuple):
    """Stocks by kind and band."""

    low: Floats
    high: Floats
    #: The lowest that a day can reach from this band, and from the one above.
    reach: Floats
    reach_from_above: Floats
    #: By kind and sampled stock.
    of_sample: Integers


def _cut_bands(full_stock: Floats, max_use: Floats, wanted: int, shares: Floats) -> _Bands:
    """Bands that widen with the stock. None is narrower than a day's use, so none is jumped."""
    use = np.minimum(max_use, full_stock)[:, None]
    used = use[:, 0] > 0
    count = int(np.min(full_stock[used] / use[used, 0], initial=wanted))
    rank = np.arange(count + 1.0)
    edges = use * rank + (full_stock[:, None] - count * use) * (rank / count) ** 2
    edges[:, -1] = full_stock
    low, high = edges[:, :-1].copy(), edges[:, 1:].copy()
    of_sample = [np.searchsorted(row[:-1], row[-1] * shares, side="right") for row in high]
    return _Bands(low, high, np.maximum(low - use, 0.0), high - use, np.array(of_sample))


@kernel
def _raise_lines(lines: Floats, slopes: Floats, low: Floats, high: Floats, out: Floats) -> None:
    """Lift each line (slope by band) until it touches the highest of them on [low, high]."""
    for band in range(len(low)):
        out[0, band] = lines[0, band]
    for slope in range(1, len(slopes)):
        turn = slopes[slope] - slopes[slope - 1]
        given, gentler, raised = lines[slope], out[slope - 1], out[slope]
        for band in range(len(low)):
            raised[band] = max(given[band], gentler[band] + turn * low[band])
    for slope in range(len(slopes) - 2, -1, -1):
        turn = slopes[slope + 1] - slopes[slope]
        steeper, raised = out[slope + 1], out[slope]
        for band in range(len(low)):
            raised[band] = max(raised[band], steeper[band] - turn * high[band])


@kernel
def _back_up(
    lines: Floats,
    own: Floats,
    below: Floats,
    slopes: Floats,
    day_costs: Floats,
    reach: Floats,
    renewal_values: Floats,
    probabilities: Floats,
) -> None:
    """Write A_d, given A_{d+1} raised on each band (`own`) and on its top end (`below`)."""
    for slope in range(len(slopes)):
        kept, inflow, line, price = own[slope], below[slope], lines[slope], slopes[slope]
        upper, day_cost = kept[1:], day_costs[slope]
        for band in range(len(upper)):
            upper[band] = min(upper[band], inflow[band])
        for band in range(len(line)):
            line[band] = day_cost
        for offer in range(len(probabilities)):
            renewed, probability = renewal_values[offer], probabilities[offer]
            for band in range(len(line)):
                line[band] += probability * min(kept[band], renewed + price * reach[band])


@inlined
def _discounted_costs(
    table: Floats, prices: Floats, slopes: Floats, weight: float, out: Floats
) -> None:
    """P at each slope, in money of the first day. Past the last price, P can only be higher."""
    left, per_weight = 0, 1.0 / weight
    for slope in range(len(slopes)):
        left, share = locate_from(prices, left, slopes[slope] * per_weight)
        out[slope] = weight * (table[left] + share * (table[left + 1] - table[left]))


@inlined
def _sample(
    lines: Floats, slopes: Floats, bands: _Bands, ledger: Ledger, day: int, kind: int, unit: float
) -> None:
    """Note the highest line at each sampled stock: its height is a bound, its slope the price."""
    best, floor = 0, -np.inf
    for sample in range(len(ledger.stock_shares) - 1, -1, -1):
        stock = ledger.stock_shares[sample] * ledger.plan.full_stock[kind]
        band = bands.of_sample[kind, sample]
        height = lines[best, band] - slopes[best] * stock
        for move in (1, -1):  # heights are concave in the slope
            while 0 <= best + move < len(slopes):
                beside = lines[best + move, band] - slopes[best + move] * stock
                if beside < height:
                    break
                best, height = best + move, beside
        floor = max(floor, height)  # less stock is never better
        ledger.latest[kind, sample] = floor
        code = int(min(slopes[best] / unit, TOP_CODE) + 0.5)
        ledger.plan.signal_codes[day, kind, sample] = code


@kernel
def _recurse(
    calendar: Calendar,
    tables: Floats,
    prices: Floats,
    slopes: Floats,
    bands: _Bands,
    ledger: Ledger,
) -> Floats:
    """The first day's lines, by kind, slope and band."""
    kinds, count = bands.low.shape
    lines = np.zeros((kinds, len(slopes), count))
    own, below = np.empty((len(slopes), count)), np.empty((len(slopes), count))
    day_costs = np.empty(len(slopes))
    for day in range(len(calendar.classes) - 1, -1, -1):
        plan_renewals(calendar, ledger, day)
        weight = calendar.weights[day]
        for kind in range(kinds):
            table, high = tables[calendar.classes[day], kind], bands.high[kind]
            _discounted_costs(table, prices, slopes, weight, day_costs)
            _raise_lines(lines[kind], slopes, bands.low[kind], high, own)
            _raise_lines(lines[kind], slopes, bands.reach_from_above[kind], high, below)
            _back_up(
                lines[kind],
                own,
                below,
                slopes,
                day_costs,
                bands.reach[kind],
                ledger.renewal_values,
                calendar.offer_probabilities,
            )
            unit = weight * ledger.plan.signal_unit[kind]
            _sample(lines[kind], slopes, bands, ledger, day, kind, unit)
        keep_snapshot(calendar, ledger, day)
    return lines


def solve_by_price(
    problem: TwoScaleProblem,
    prices: ArrayLike,
    tables: ArrayLike,
    max_use: ArrayLike,
    *,
    bands: int = 64,
    slopes: int = 96,
    samples: int = 96,
    snapshots: int = SNAPSHOTS,
) -> Decomposition:
    """A lower bound on the optimal cost, and a plan whose signal is the day's price of stock.

    Args:
        problem: The days, the kinds of asset and the offers.
        prices: Rising from 0, best to where nothing is used any more.
        tables: By class, kind and price: at most P, with the stock unlimited.
        max_use: The most that a day can use, for all kinds or for each.
        bands: The most intervals that a stock is cut into.
        slopes: Lines in each band.
        samples: Stocks at which the plan and the values are held.
        snapshots: The most days, evenly spread, whose values are returned.

    Returns:
        The bound, the plan, and the values on the days of the snapshots.

    Raises:
        InputError: If an argument is out of range, or the grids need too much memory.
    """
    prices, tables = check_array("prices", prices), problem.check_tables(tables)
    if len(prices) < 2 or prices[0] != 0 or (np.diff(prices) <= 0).any():
        raise InputError("prices must be two or more numbers that rise from 0")
    if len(prices) != tables.shape[2]:
        raise InputError(f"tables have {tables.shape[2]} columns for {len(prices)} prices")
    max_use, kinds = problem.check_per_kind("max_use", max_use), len(problem.full_stock)
    bands = check_integer("bands", bands, at_least=1)
    slopes = check_integer("slopes", slopes, at_least=3)
    check_memory("bands and slopes", 8.0 * (kinds + 2) * bands * (slopes + 6))

    calendar = problem.calendar()
    ledger = open_ledger(calendar, np.full(kinds, prices[-1] / TOP_CODE), samples, snapshots)
    cut = _cut_bands(calendar.full_stock, max_use, bands, ledger.stock_shares)
    gentlest = GENTLEST_SLOPE * calendar.weights[-1]
    line_slopes = prices[-1] * np.append(0.0, np.geomspace(gentlest, 1.0, slopes - 1))
    lines = _recurse(calendar, tables, prices, line_slopes, cut, ledger)[problem.start_kind]
    band = np.searchsorted(cut.high[problem.start_kind], problem.start_stock)
    return close_ledger(ledger, float((lines[:, band] - line_slopes * problem.start_stock).max()))
