"""What both decompositions return: a bound, samples of the value functions, and an online policy.

Policies and values are sampled at stocks that grow as squares, so that they are closest together
where an asset is nearly spent and renewals are decided.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from battenv.arrays import Floats, Integers
from battenv.jit import inlined, lean_kernel
from battenv.parameters import check_integer, check_memory

from .model import Calendar

KEEP = -1
TOP_CODE = 255
SNAPSHOTS = 41
#: A stock that lacks no more than this share of a full one to a whole number of units counts as
#: that number. It covers a stock that is read in single precision.
STOCK_ROUNDING = 1e-6


class Plan(NamedTuple):
    """An online policy, read by `planned_signal` or `planned_budget`, and by `planned_renewal`."""

    full_stock: Floats
    #: By day, kind and sampled stock: the day's price or budget, in the kind's `signal_unit`.
    signal_codes: NDArray[np.uint8]
    signal_unit: Floats
    #: By day, offer and kind: the stock at or below which the asset is replaced.
    renew_below: NDArray[np.float32]
    #: By day and offer.
    kind_to_buy: Integers


@dataclass(frozen=True)
class Decomposition:
    """A bound on the optimal cost, and the plan that comes with it."""

    #: On the optimal expected cost from the start.
    bound: float
    plan: Plan
    #: Bounds on the value, in that day's money, by `value_days`, kind and `stock_shares`.
    values: Floats
    value_days: Integers
    stock_shares: Floats


@inlined
def next_sample(plan: Plan, kind: int, stock: float) -> int:
    """The first sampled stock that is not below this one."""
    full, last = plan.full_stock[kind], plan.signal_codes.shape[2] - 1
    share = min(max(stock, 0.0) / full, 1.0) if full > 0 else 0.0
    return math.ceil(math.sqrt(share) * last)


@inlined
def planned_signal(plan: Plan, day: int, kind: int, stock: float) -> float:
    """The price of stock for a day. Compiled code may call it.

    Args:
        plan: From `solve_by_price`.
        day: Counted from 0.
        kind: Of the asset in use.
        stock: What is left of it, in the morning.

    Returns:
        The price at the next sampled stock.
    """
    return plan.signal_codes[day, kind, next_sample(plan, kind, stock)] * plan.signal_unit[kind]


@inlined
def planned_budget(plan: Plan, day: int, kind: int, stock: float) -> float:
    """The most stock that a day may use. Compiled code may call it.

    Args:
        plan: From `solve_by_resource`.
        day: Counted from 0.
        kind: Of the asset in use.
        stock: What is left of it, in the morning. Only whole units count.

    Returns:
        The budget, which is never more than the stock.
    """
    unit = plan.signal_unit[kind]
    whole = math.floor((stock + STOCK_ROUNDING * plan.full_stock[kind]) / unit) * unit
    return min(planned_signal(plan, day, kind, whole), whole)


@inlined
def planned_renewal(plan: Plan, day: int, offer: int, kind: int, stock: float) -> int:
    """What to buy at the end of a day. Compiled code may call it.

    Args:
        plan: From either solver.
        day: Counted from 0.
        offer: The number of the offer that was drawn.
        kind: Of the asset in use.
        stock: What is left of it.

    Returns:
        The kind to buy, or -1 to keep the asset.
    """
    return plan.kind_to_buy[day, offer] if stock <= plan.renew_below[day, offer, kind] else KEEP


class Ledger(NamedTuple):
    """What a backward recursion fills in as it goes."""

    plan: Plan
    stock_shares: Floats
    #: By kind and sampled stock, for the latest day solved, in money of the first day.
    latest: Floats
    #: By offer: the cost of renewing and all that follows, in the same money.
    renewal_values: Floats
    snapshots: Floats
    #: By day: its row in `snapshots`, or -1.
    snapshot_rows: Integers


def open_ledger(
    calendar: Calendar, signal_unit: Floats, samples: int, snapshots: int = SNAPSHOTS
) -> Ledger:
    days, offers, kinds = calendar.renewal_costs.shape
    samples = check_integer("samples", samples, at_least=2)
    snapshots = min(check_integer("snapshots", snapshots, at_least=1), days)
    check_memory("samples", kinds * (samples * (days + 8.0 * snapshots) + 4.0 * days * offers))
    kept_days = np.unique(np.linspace(0, days - 1, snapshots).round().astype(np.int64))
    snapshot_rows = np.full(days, -1, dtype=np.int64)
    snapshot_rows[kept_days] = np.arange(len(kept_days))
    plan = Plan(
        full_stock=calendar.full_stock,
        signal_codes=np.zeros((days, kinds, samples), dtype=np.uint8),
        signal_unit=signal_unit,
        renew_below=np.full((days, offers, kinds), -np.inf, dtype=np.float32),
        kind_to_buy=np.full((days, offers), KEEP, dtype=np.int64),
    )
    return Ledger(
        plan=plan,
        stock_shares=np.linspace(0.0, 1.0, samples) ** 2,
        latest=np.zeros((kinds, samples)),
        renewal_values=np.zeros(offers),
        snapshots=np.zeros((len(kept_days), kinds, samples)),
        snapshot_rows=snapshot_rows,
    )


def close_ledger(ledger: Ledger, bound: float) -> Decomposition:
    days = np.flatnonzero(ledger.snapshot_rows >= 0)
    return Decomposition(bound, ledger.plan, ledger.snapshots, days, ledger.stock_shares)


@inlined
def _crossing_share(ledger: Ledger, kind: int, level: float) -> float:
    """The share of the full stock up to which the latest values exceed `level`."""
    values, shares = ledger.latest, ledger.stock_shares
    low, high = 0, len(shares) - 1
    if values[kind, low] <= level:
        return -np.inf
    if values[kind, high] > level:
        return np.inf
    while high - low > 1:
        middle = (low + high) >> 1
        if values[kind, middle] > level:
            low = middle
        else:
            high = middle
    along = (values[kind, low] - level) / (values[kind, low] - values[kind, high])
    return shares[low] + along * (shares[high] - shares[low])


@lean_kernel
def plan_renewals(calendar: Calendar, ledger: Ledger, day: int) -> None:
    """Settle the end of `day`, given that `ledger.latest` holds the next day's values."""
    plan, full_stock = ledger.plan, calendar.full_stock
    for offer in range(len(ledger.renewal_values)):
        best = np.inf
        for kind in range(len(full_stock)):
            paid = calendar.weights[day] * calendar.renewal_costs[day, offer, kind]
            if full_stock[kind] > 0 and paid + ledger.latest[kind, -1] < best:
                best, plan.kind_to_buy[day, offer] = paid + ledger.latest[kind, -1], kind
        ledger.renewal_values[offer] = best
        for kind in range(len(full_stock)):
            share = _crossing_share(ledger, kind, best)
            scale = full_stock[kind] if math.isfinite(share) else 1.0
            plan.renew_below[day, offer, kind] = share * scale


@lean_kernel
def keep_snapshot(calendar: Calendar, ledger: Ledger, day: int) -> None:
    row = ledger.snapshot_rows[day]
    if row >= 0:
        for kind in range(len(ledger.latest)):
            for sample in range(len(ledger.stock_shares)):
                value = ledger.latest[kind, sample] / calendar.weights[day]
                ledger.snapshots[row, kind, sample] = value
