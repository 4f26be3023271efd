"""Running totals: telling them from interval readings, and removing their glitches."""

import numpy as np

from ..arrays import Floats, Integers
from .labels import says
from .series import DAY, Column, counted

#: A glitch that climbs back gradually, or a spike, lasts no more rows than this.
_GLITCH_ROWS = 5
#: A register stands at least this many of its usual rises above zero.
_HIGH_LEVEL = 20
#: A register that runs one way falls less often than this, for each of its rises.
_GLITCH_SHARE = 0.1


def _glitch(values: Floats, kept: list[int], row: int) -> tuple[int, int] | None:
    """At a fall, how many kept rows were a spike, and how many coming rows are a dip."""
    level, fall = values[kept[-1]], values[kept[-1]] - values[row]
    spike = next(
        (
            n
            for n in range(1, min(_GLITCH_ROWS + 1, len(kept)))
            if values[kept[-1 - n]] <= values[row]
        ),
        None,
    )
    ahead = values[row : row + 5000]
    dip = int(np.argmax(ahead >= level)) or None
    jumps_back = dip and ahead[dip] - ahead[dip - 1] >= fall / 2
    if dip and (jumps_back or dip <= _GLITCH_ROWS) and not (spike and spike < dip):
        return 0, dip
    if spike and values[kept[-spike]] - values[kept[-1 - spike]] >= fall / 2:
        return spike, 0
    if fall <= 0.01 * abs(level) or len(ahead) == 1:
        return 0, 1
    return None


def cleaned(values: Floats) -> tuple[Integers, Floats, int]:
    """The rows to trust, the total that has built up by each, and how often the count restarted."""
    if (np.diff(values) >= 0).all():
        return np.arange(len(values)), values - values[0], 0
    rises = np.diff(values)
    usual_rise = np.median(rises[rises > 0]) if (rises > 0).any() else 0.0
    kept, row = [0], 1
    while row < len(values):
        glitch = _glitch(values, kept, row) if values[row] < values[kept[-1]] else None
        if glitch is None:
            kept.append(row)
            row += 1
        else:
            del kept[len(kept) - glitch[0] :]
            row += glitch[1]
    rises, levels = np.diff(values[kept]), values[kept[1:]]
    # After a restart from zero the new level is the rise. A new meter's level tells nothing.
    from_zero = np.where((levels >= 0) & (levels <= _HIGH_LEVEL * usual_rise), levels, 0.0)
    totals = np.cumsum(np.append(0.0, np.where(rises < 0, from_zero, rises)))
    return np.array(kept), totals, int((rises < 0).sum())


def resets_daily(column: Column, instants: Integers) -> bool:
    """Whether the values rise through each day and then drop to nothing, as "yield today" does."""
    given = ~np.isnan(column.values)
    values, moves = column.values[given], np.diff(column.values[given])
    falls = np.flatnonzero(moves < 0)
    if not len(falls) or values.min() < 0 or (moves > 0).sum() < 4 * len(falls):
        return False
    are_days_apart = np.diff(instants[given][falls]) > DAY / 2
    are_resets = values[falls + 1] <= values[falls] / 4
    is_daily = len(falls) >= np.ptp(instants[given]) / DAY / 2
    return bool(is_daily and are_days_apart.all() and are_resets.mean() >= 0.9)


def never_falls(column: Column) -> bool:
    """Whether it could be a register that stands still, or nearly, above zero."""
    values = column.values[~np.isnan(column.values)]
    return len(values) > 1 and values[-1] > 0 and bool((np.diff(values) >= 0).all())


def runs_both_ways(column: Column) -> bool:
    """Whether it is the grid's net, and falls too often for its falls to be glitches."""
    moves = np.diff(column.values[~np.isnan(column.values)])
    return column.role == "net" and (moves < 0).sum() > _GLITCH_SHARE * (moves > 0).sum()


def is_net_register(column: Column, registers: list[Column]) -> bool:
    """Whether a net stands far above all that these running totals count in an interval."""
    if not (registers and runs_both_ways(column)):
        return False
    rises = (np.diff(cleaned(each.values[~np.isnan(each.values)])[1]) for each in registers)
    flow = sum(each.mean() for each in rises if len(each))
    return bool(np.nanmean(np.abs(column.values)) > _HIGH_LEVEL * flow)


def is_register(column: Column, instants: Integers, chosen: bool | None) -> bool | None:
    """Whether a column is a running total; None if it cannot be told."""
    if column.unit is not None and column.unit.quantity != "energy":
        return False
    if chosen is not None or column.cumulative is False:
        return bool(chosen)
    given = ~np.isnan(column.values)
    values, days = column.values[given], np.ptp(instants[given]) / DAY
    moves = np.diff(values)
    rises, falls = moves[moves > 0], int((moves < 0).sum())
    if column.cumulative:
        return len(values) > 1 and falls <= max(len(rises) / 3, 1)
    if resets_daily(column, instants):
        return says(column.name, "daily") or column.role not in (None, "load")
    if len(rises) < 3 or falls > max(len(rises) / 10, 2):
        return False
    kept, _, restarts = cleaned(values)
    if restarts > 1 + days / 30 or len(kept) < 0.75 * len(values):
        return False
    if np.median(values[kept[:3]]) > _HIGH_LEVEL * np.median(rises):
        return falls <= len(rises) / 3
    if days >= 7 and restarts <= days / 30 and len(rises) >= 24:
        return True
    if len(rises) >= 24 and not falls and column.role != "load":
        return None
    return False


def register_notes(name: str, dropped_lines: Integers, restarts: int) -> list[str]:
    notes = [f"{name!r} is a running total, and its rises are used (--no-cumulative changes this)"]
    if dropped_lines.size:
        place = f", the first on line {dropped_lines[0]}" if dropped_lines[0] else ""
        notes.append(
            f"{name!r}: left out {counted(dropped_lines.size, 'reading')} that broke the rising "
            f"order{place}"
        )
    if restarts:
        notes.append(
            f"{name!r} restarts {counted(restarts, 'time')}; energy just before is unknown"
        )
    return notes
