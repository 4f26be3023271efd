"""Finding the hours that a local clock skipped or repeated, in stamps that carry no offset."""

from functools import lru_cache

import numpy as np
import pandas as pd

from ..arrays import Integers
from .series import DAY, HOUR

#: One zone for each usual calendar of daylight saving.
_ZONES = (
    "America/New_York",
    "Europe/Berlin",
    "Australia/Sydney",
    "Pacific/Auckland",
    "America/Santiago",
    "America/Mexico_City",
    "America/Sao_Paulo",
    "Asia/Jerusalem",
)
#: Clocks change from just before midnight to the small hours.
_EARLIEST, _LATEST = -HOUR, 4 * HOUR


def zone_offsets(instants: Integers, zone: str) -> Integers:
    """How far ahead of UTC a zone's clock is, in seconds."""
    stamps = pd.DatetimeIndex(instants.astype("datetime64[s]"), tz="UTC")
    local: Integers = (
        stamps.tz_convert(zone).tz_localize(None).to_numpy("datetime64[s]").astype(np.int64)
    )
    return local - instants


@lru_cache(32)
def _change_days(first_day: int, last_day: int, zone: str) -> tuple[Integers, Integers]:
    days = np.arange(first_day - 2, last_day + 2) * DAY
    noons = days + DAY // 2 - zone_offsets(days[:1], zone)
    moves = np.diff(zone_offsets(noons, zone))
    return days[1:][moves == HOUR], days[1:][moves == -HOUR]


def change_days(wall: Integers, zone: str | None) -> tuple[Integers, Integers]:
    """The midnights of the days when clocks went forward, and back: in a zone, or in any."""
    span = int(wall.min()) // DAY, int(wall.max()) // DAY
    forward, back = zip(
        *(_change_days(*span, each) for each in ([zone] if zone else _ZONES)), strict=True
    )
    return np.unique(np.concatenate(forward)), np.unique(np.concatenate(back))


def clock_changes(wall: Integers, step: int, zone: str | None) -> list[tuple[int, int]]:
    """The first stamp of each skipped or repeated hour, with the clock's move: ±3600.

    Any other hour that is missing or doubled is a gap or a duplicate.
    """
    if step > HOUR or HOUR % step:
        return []
    stamps, copies = np.unique(wall, return_counts=True)
    forward, back = change_days(wall, zone)
    changes = []
    for midnight in forward:
        first, end = np.searchsorted(stamps, midnight + np.array([_EARLIEST, _LATEST + 1]))
        skips = first + np.flatnonzero(np.diff(stamps[first:end]) == HOUR + step)
        if len(skips) == 1:
            changes.append((int(stamps[skips[0]]) + step, HOUR))
    for midnight in back:
        night = slice(
            *np.searchsorted(stamps, midnight + np.array([_EARLIEST - HOUR, _LATEST + 1]))
        )
        # Where two exports overlap, every stamp has copies, and these have twice as many.
        doubled = stamps[night][copies[night] >= 2 * copies[night].min(initial=len(wall))]
        if len(doubled) == HOUR // step and doubled[-1] - doubled[0] == HOUR - step:
            changes.append((int(doubled[0]), -HOUR))
    return sorted(changes)


def offsets_through(wall: Integers, changes: list[tuple[int, int]]) -> Integers:
    """How far the clock has moved by each row. Of two equal stamps, the first listed is earlier."""
    firsts = np.array([first + HOUR for first, _ in changes], dtype=np.int64)
    moved = np.cumsum([0, *(move for _, move in changes)])
    offsets: Integers = moved[np.searchsorted(firsts, wall, side="right")]
    for first, move in changes:
        if move < 0:
            rows = np.flatnonzero((wall >= first) & (wall < first + HOUR))
            copy = pd.Series(rows).groupby(wall[rows]).cumcount().to_numpy()
            offsets[rows[copy % 2 == 1]] -= HOUR
    return offsets
