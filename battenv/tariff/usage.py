"""A month's power summed to the totals that its bill depends on."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Flags, Floats, Integers
from .model import Tariff
from .terms import Terms


@dataclass(frozen=True, eq=False)
class Usage:
    #: By energy period. Solar that is sold through its own meter is among the exports.
    import_kwh: Floats
    export_kwh: Floats
    #: Imports less exports at the intervals' own prices, which leave out the tiers.
    listed_cost: float
    #: As `month_peaks_kw` gives them.
    peaks_kw: Floats
    #: By energy period, as `month_totals` gives it.
    counted_kwh: Floats


def blocks_of(ends: Flags) -> tuple[Integers, Integers]:
    """The first and the last interval of each block that these flags close."""
    lasts = np.flatnonzero(ends)
    return np.append(0, lasts[:-1] + 1), lasts


def metered_kw(tariff: Tariff, load_kw: Floats, solar_kw: Floats) -> tuple[Floats, Floats]:
    """The power through the site's meter, and the solar that is sold through its own."""
    if tariff.netting == "none":
        return load_kw, solar_kw
    return load_kw - solar_kw, np.zeros(len(load_kw))


def month_peaks_kw(terms: Terms, month: int, grid_kw: Floats) -> Floats:
    """The highest demand under each slot's charge and, last, over all hours."""
    span = terms.span(month)
    firsts, lasts = blocks_of(terms.closes_window[span])
    means_kw = np.add.reduceat(grid_kw, firsts) / (lasts - firsts + 1)
    charged = np.column_stack([terms.in_window[span][lasts], np.ones(len(lasts), dtype=bool)])
    peaks_kw: Floats = np.where(charged, means_kw[:, None], 0.0).max(axis=0).clip(0)
    return peaks_kw


def _by_period(terms: Terms, periods: Integers, kwh: Floats) -> Floats:
    return np.bincount(periods, kwh, len(terms.tariff.periods)).astype(np.float64)


def month_totals(terms: Terms, month: int, grid_kw: Floats) -> tuple[Floats, Floats]:
    """The net kWh of each block of netting, and by energy period the kWh that tiers count.

    Tiers count imports, less exports where those earn the energy price.
    """
    span = terms.span(month)
    firsts, lasts = blocks_of(terms.settles[span])
    net_kwh = np.add.reduceat(grid_kw, firsts) * terms.step_hours
    import_kwh = net_kwh.clip(0) + terms.two_way_kwh[span][lasts]
    counted_kwh = net_kwh if terms.tariff.export == "net" else import_kwh
    return net_kwh, _by_period(terms, terms.period[span][lasts], counted_kwh)


def month_usage(terms: Terms, month: int, grid_kw: Floats, sold_kw: Floats) -> Usage:
    """The totals of one month, from the two powers of `metered_kw` in its intervals."""
    span = terms.span(month)
    net_kwh, counted_kwh = month_totals(terms, month, grid_kw)
    settles, periods = terms.settles[span], terms.period[span]
    two_way_kwh = terms.two_way_kwh[span][settles]
    import_kwh, export_kwh = np.zeros(len(grid_kw)), terms.step_hours * sold_kw
    import_kwh[settles] = net_kwh.clip(0) + two_way_kwh
    export_kwh[settles] += (-net_kwh).clip(0) + two_way_kwh
    cost = import_kwh @ terms.import_price[span] - export_kwh @ terms.export_price[span]
    return Usage(
        import_kwh=_by_period(terms, periods, import_kwh),
        export_kwh=_by_period(terms, periods, export_kwh),
        listed_cost=float(cost),
        peaks_kw=month_peaks_kw(terms, month, grid_kw),
        counted_kwh=counted_kwh,
    )
