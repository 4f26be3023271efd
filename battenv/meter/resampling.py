"""From readings to series on equal intervals, keeping every kWh."""

import numpy as np

from ..arrays import Floats, Integers
from .registers import cleaned, register_notes, resets_daily, runs_both_ways
from .series import HOUR, MINUTE, OTHER_UNIT, Column, Series, counted
from .timeline import Timeline


def spread(starts: Integers, ends: Integers, amounts: Floats, edges: Integers) -> Floats:
    """How much falls between each pair of edges, of amounts spread evenly over their intervals."""
    after = np.cumsum(amounts)
    times = np.column_stack([starts, ends]).ravel()
    totals = np.column_stack([np.append(0.0, after[:-1]), after]).ravel()
    return np.diff(np.interp(edges, times, totals))


def _series(
    column: Column, line: Timeline, edges: Integers, values: Floats, quantity: str
) -> Series:
    unit = column.unit or OTHER_UNIT
    return Series(
        name=column.name,
        kind=(column.role or "energy") if unit.is_electric else unit.quantity,
        unit=unit.name or None,
        starts=line.local(edges[:-1]),
        step_minutes=line.step / MINUTE,
        values=values * unit.factor,
        estimated=np.zeros(len(values), dtype=bool),
        quantity=quantity,
        source=line.readings.source,
        fault=column.fault,
        is_utc=line.is_utc,
    )


def interval_series(column: Column, line: Timeline) -> Series:
    quantity = column.unit.quantity if column.unit else "unknown"
    # Logged at uneven times, a power holds until the next one, and an energy is since the last.
    marks = line.marks if line.is_regular or quantity != "energy" else "end"
    starts, ends = line.intervals(marks)
    edges = line.edges(int(starts[0]), int(ends[-1]))
    given = ~np.isnan(column.values)
    starts, ends, rates = starts[given], ends[given], column.values[given]
    if quantity == "energy":
        rates = rates * (HOUR / (ends - starts))
    slots, misplaced = np.divmod(starts - edges[0], line.step)
    if not misplaced.any() and (ends - starts == line.step).all():
        values = np.full(len(edges) - 1, np.nan)
        values[slots] = rates
    else:
        covered = spread(starts, ends, (ends - starts).astype(float), edges)
        amounts = spread(starts, ends, rates * (ends - starts), edges)
        seconds = line.step if quantity in ("energy", "power") else np.maximum(covered, 1e-9)
        values = np.where(covered > 0.5, amounts / seconds, np.nan)
    return _series(column, line, edges, values, quantity)


def register_series(column: Column, line: Timeline, notes: list[str]) -> Series:
    given = ~np.isnan(column.values)
    levels = column.values[given]
    if resets_daily(column, line.instants):
        rises = np.where(np.diff(levels) < 0, levels[1:], np.diff(levels))
        kept, totals, restarts = np.arange(len(levels)), np.append(0.0, np.cumsum(rises)), 0
    elif runs_both_ways(column):
        kept, totals, restarts = np.arange(len(levels)), levels - levels[0], 0
    else:
        kept, totals, restarts = cleaned(levels)
    instants = line.instants[given][kept]
    edges = line.edges(int(instants[0]), int(instants[-1]))
    series = _series(
        column,
        line,
        edges,
        np.diff(np.interp(edges, instants, totals)) * HOUR / line.step,
        "register",
    )
    notes += register_notes(column.name, np.delete(line.readings.lines[given], kept), restarts)
    unread = np.append(np.diff(instants) > 1.5 * line.step, False) & (np.diff(totals, append=0) > 0)
    series.estimated[:] = unread[np.searchsorted(instants, edges[:-1], side="right").clip(1) - 1]
    if series.estimated.any():
        notes.append(
            f"{column.name!r}: rises over gaps are spread evenly, "
            f"over {counted(series.estimated.sum(), 'interval')}"
        )
    return series
