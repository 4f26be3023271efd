"""What the reader finds in a file, before and after it is put on a regular clock."""

from dataclasses import dataclass, field, replace
from typing import Any, Literal, Self

import numpy as np
import pandas as pd

from ..arrays import Flags, Floats, Integers

MINUTE, HOUR, DAY = 60, 3600, 86400
#: Ten years of one-minute readings are 5.3 million.
MAX_ROWS = 12_000_000
MAX_CELLS = 80_000_000
MAX_BYTES = 512 * 2**20
MAX_SERIES = 200

Quantity = Literal["power", "energy", "price", "other"]


@dataclass(frozen=True)
class Unit:
    name: str
    quantity: Quantity
    #: To kW, kWh, or currency per kWh.
    factor: float = 1.0


@dataclass(frozen=True, eq=False)
class Column:
    """One quantity's values as written; NaN where there is none."""

    name: str
    #: load, solar, import, export or net, if the file's words tell.
    role: str | None
    unit: Unit | None
    values: Floats
    #: Whether it is a running total, if the file's format or words tell.
    cumulative: bool | None = None


@dataclass(frozen=True, eq=False)
class Readings:
    """Rows that share their timestamps, in the file's order. Times are in seconds."""

    #: The clock time as written, counted from 1970.
    wall: Integers
    lines: Integers
    columns: tuple[Column, ...]
    #: Ahead of UTC, where the file says.
    offsets: Integers | None = None
    durations: Integers | None = None
    #: "start" or "end", where the file says which one a stamp marks.
    marks: str | None = None

    def take(self, rows: Any) -> Self:
        return replace(
            self,
            wall=self.wall[rows],
            lines=self.lines[rows],
            columns=tuple(replace(each, values=each.values[rows]) for each in self.columns),
            offsets=None if self.offsets is None else self.offsets[rows],
            durations=None if self.durations is None else self.durations[rows],
        )


@dataclass(frozen=True, eq=False)
class Series:
    """One quantity over equal intervals that follow each other in real time."""

    name: str
    #: load, solar, import, export, net, energy (of no known role), price, or other.
    kind: str
    #: As the file or the user gave it.
    unit: str | None
    #: Each interval's start on the local clock, which skips and repeats at clock changes.
    starts: pd.DatetimeIndex
    step_minutes: float
    #: Mean kW, a price per kWh, or for `other` the file's own figure. NaN in a gap.
    values: Floats
    #: Where a register's rise was spread over intervals that have no reading.
    estimated: Flags

    @property
    def is_energy(self) -> bool:
        return self.kind not in ("price", "other")

    @property
    def total_kwh(self) -> float:
        """The energy that was measured; gaps add nothing."""
        return float(np.nansum(self.values)) * self.step_minutes / 60

    def summary(self) -> dict[str, Any]:
        known = self.values[~np.isnan(self.values)]
        mean, highest = float(known.mean()), float(known.max())
        figures = {"mean": mean, "min": float(known.min()), "max": highest}
        if self.is_energy:
            figures = {"total_kwh": self.total_kwh, "mean_kw": mean, "peak_kw": highest}
        return {
            "name": self.name,
            "kind": self.kind,
            "unit": self.unit,
            **figures,
            "step_minutes": self.step_minutes,
            "intervals": len(known),
            "missing": len(self.values) - len(known),
            "start": self.starts[0].isoformat(),
            "end": (self.starts[-1] + pd.Timedelta(minutes=self.step_minutes)).isoformat(),
        }


@dataclass(frozen=True, eq=False)
class Meter:
    """A file's series, and all that the reader assumed or repaired."""

    format: str
    series: tuple[Series, ...]
    notes: list[str] = field(default_factory=list)

    @property
    def step_minutes(self) -> float:
        return min(each.step_minutes for each in self.series)


def time_text(wall: Any) -> str:
    return str(np.datetime64(int(wall), "s")).replace("T", " ").removesuffix(":00")


def counted(number: Any, noun: str) -> str:
    return f"{number:,} {noun}{'s' * int(number != 1)}"


def runs_of(flags: Flags) -> tuple[Integers, Integers]:
    """Where each run of true flags starts, and where it has ended."""
    edges = np.flatnonzero(np.diff(flags, prepend=False, append=False))
    return edges[::2], edges[1::2]
