"""Series that only sum up another: its peak demand, or its total for the hour or the day."""

from dataclasses import replace

import numpy as np
import pandas as pd

from .alignment import agree, paired, seconds_of
from .candidates import MAX_COMPARED
from .labels import is_chosen, says
from .options import ReadOptions
from .series import DAY, HOUR, TOLERANCE, Log, Series


def _is_peak_of(series: Series, metered: Series) -> bool:
    """A "demand" in kW that stays above the metered mean is each interval's highest."""
    is_named = series.quantity == "power" and says(series.name, "demand")
    is_site = metered.kind != "energy" or says(metered.name, "plain")
    if not (is_named and is_site) or metered.quantity == "power" or agree(series, metered):
        return False
    peak_kw, mean_kw = paired(series, metered)
    return bool((mean_kw - peak_kw).clip(0).sum() < TOLERANCE * mean_kw.sum())


def _is_subtotal_of(series: Series, metered: Series) -> bool:
    """Whether it gives each hour's or day's sum, in one row or in all of them."""
    if not (says(series.name, "subtotal") and series.starts.equals(metered.starts)):
        return False
    for span in (HOUR, DAY):
        if span > 60 * series.step_minutes:
            periods = seconds_of(series.starts) // span
            stated = pd.Series(series.values).groupby(periods).max()
            summed = pd.Series(metered.values).groupby(periods).sum()
            if np.abs(stated - summed).sum() < TOLERANCE * np.abs(summed).sum():
                return True
    return False


def without_summaries(series: list[Series], options: ReadOptions, log: Log) -> list[Series]:
    """The series, with those that sum up another as no energy of their own."""
    used = [each for each in series if each.kind in ("load", "import", "energy")][:MAX_COMPARED]
    # Beside solar or a battery, a demand above the import may be the site's own load.
    has_supply = any(each.kind in ("solar", "discharge", "battery", "flow") for each in series)

    def settled(each: Series) -> Series:
        if each not in used or is_chosen(each.name, options):
            return each
        for metered in used:
            if metered is each or metered.source != each.source:
                continue
            if _is_subtotal_of(each, metered):
                log.notes.append(f"{each.name!r} holds the sums of {metered.name!r}")
            elif not has_supply and _is_peak_of(each, metered):
                log.notes.append(f"{each.name!r} is taken as the peak demand of {metered.name!r}")
            else:
                continue
            return replace(each, kind="other", quantity="other")
        return each

    return [settled(each) for each in series]
