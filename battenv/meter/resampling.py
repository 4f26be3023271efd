"""From readings to series on equal intervals, keeping every kWh."""

import numpy as np

from ..arrays import Floats, Integers
from .registers import cleaned, register_notes
from .series import HOUR, MINUTE, Column, Series, Unit, counted, runs_of
from .timeline import Timeline

NO_UNIT = Unit("", "other")


def spread(starts: Integers, ends: Integers, amounts: Floats, edges: Integers) -> Floats:
    """How much falls between each pair of edges, of amounts spread evenly over their intervals."""
    after = np.cumsum(amounts)
    times = np.column_stack([starts, ends]).ravel()
    totals = np.column_stack([np.append(0.0, after[:-1]), after]).ravel()
    return np.diff(np.interp(edges, times, totals))


def _series(column: Column, line: Timeline, edges: Integers, values: Floats) -> Series:
    unit = column.unit or NO_UNIT
    kind = unit.quantity if unit.quantity in ("price", "other") else column.role or "energy"
    return Series(
        column.name, kind, unit.name or None, line.local(edges[:-1]), line.step / MINUTE,
        values * unit.factor, np.zeros(len(values), dtype=bool),
    )  # fmt: skip


def interval_series(column: Column, line: Timeline, notes: list[str]) -> Series:
    quantity = (column.unit or NO_UNIT).quantity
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
    series = _series(column, line, edges, values)
    gap_starts, gap_ends = runs_of(np.isnan(values))
    if len(gap_starts) and quantity != "other":
        missing, first = (gap_ends - gap_starts).sum(), series.starts[gap_starts[0]]
        notes.append(
            f"{column.name!r} has no reading for {counted(missing, 'interval')}, "
            f"in {counted(len(gap_starts), 'gap')} from {first:%Y-%m-%d %H:%M}; "
            "its total leaves them out"
        )
    return series


def register_series(column: Column, line: Timeline, notes: list[str]) -> Series:
    given = ~np.isnan(column.values)
    kept, totals, restarts = cleaned(column.values[given])
    instants = line.instants[given][kept]
    edges = line.edges(int(instants[0]), int(instants[-1]))
    series = _series(
        column, line, edges, np.diff(np.interp(edges, instants, totals)) * HOUR / line.step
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
