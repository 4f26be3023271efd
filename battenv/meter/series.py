"""What the reader finds in a file, before and after it is put on a regular clock."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Literal, Self, SupportsInt

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ..arrays import Flags, Floats, Integers
from ..errors import InputError

MINUTE, HOUR, DAY = 60, 3600, 86400
#: Ten years of one-minute readings are 5.3 million.
MAX_ROWS = 12_000_000
MAX_CELLS = 80_000_000
MAX_BYTES = 512 * 2**20
MAX_SERIES = 200
#: A repair or a mismatch of more than this share of the energy is a warning.
TOLERANCE = 0.02
_NAMES_LISTED = 8

Quantity = Literal["power", "energy", "price", "other"]
#: The strings of a table, or of one of its rows or columns.
Cells = NDArray[np.object_]


@dataclass(frozen=True)
class Unit:
    name: str
    quantity: Quantity
    #: To kW, kWh, or currency per kWh.
    factor: float = 1.0

    @property
    def is_electric(self) -> bool:
        return self.quantity in ("power", "energy")


OTHER_UNIT = Unit("", "other")


@dataclass
class Log:
    """What the reader has to tell the user."""

    #: Assumptions and small repairs.
    notes: list[str] = field(default_factory=list)
    #: What may make a result wrong.
    warnings: list[str] = field(default_factory=list)
    #: The columns that hold no series, each as time, identifier or flag.
    columns: dict[str, str] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Column:
    """One quantity's values as written; NaN where there is none."""

    name: str
    #: As `labels.role_of` gives it.
    role: str | None
    unit: Unit | None
    values: Floats
    #: Whether it is a running total, if the file's format or words tell.
    cumulative: bool | None = None
    #: Why the values cannot be trusted. It is raised only if the column is used.
    fault: InputError | None = None


@dataclass(frozen=True, eq=False)
class Readings:
    """Rows that share their timestamps, in the file's order. Times are in seconds."""

    #: The clock time as written, counted from 1970.
    wall: Integers
    #: 0 where the file has none, or several files were joined.
    lines: Integers
    columns: tuple[Column, ...]
    #: Ahead of UTC, where the file says.
    offsets: Integers | None = None
    durations: Integers | None = None
    #: "start" or "end", where the file says which one a stamp marks.
    marks: str | None = None
    #: The name of the file, or of the files that were joined.
    source: str = ""

    def take(self, rows: Integers | Flags | slice) -> Self:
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
    #: load, solar, import, export, net; charge, discharge or battery (both, by sign); flow (from
    #: one of these to another); energy (of no known role); price; or other.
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
    #: What the file wrote: energy, register (a running total), power, price, other or unknown.
    quantity: str = "power"
    #: The name of the file.
    source: str = ""
    #: Why the values cannot be trusted. It is raised only if the series is used.
    fault: InputError | None = None
    #: Whether `starts` are in UTC, since the file's stamps are and no zone was given.
    is_utc: bool = False

    @property
    def is_energy(self) -> bool:
        return self.kind not in ("price", "other")

    @property
    def total_kwh(self) -> float:
        """The energy that was measured; gaps add nothing."""
        return float(np.nansum(self.values)) * self.step_minutes / 60

    @property
    def end(self) -> pd.Timestamp:
        """When the last interval ends."""
        return self.starts[-1] + pd.Timedelta(minutes=self.step_minutes)

    def summary(self) -> dict[str, str | float | None]:
        """The series' row in `battenv inspect`."""
        known = self.values[~np.isnan(self.values)]
        mean, highest = float(known.mean()), float(known.max())
        figures = {"mean": mean, "min": float(known.min()), "max": highest}
        if self.is_energy:
            figures = {"total_kwh": self.total_kwh, "mean_kw": mean, "peak_kw": highest}
        return {
            "name": self.name,
            "kind": self.kind,
            "quantity": self.quantity,
            "unit": self.unit,
            **figures,
            "step_minutes": self.step_minutes,
            "intervals": len(known),
            "missing": len(self.values) - len(known),
            "start": self.starts[0].isoformat(),
            "end": self.end.isoformat(),
        }


@dataclass(frozen=True, eq=False)
class Meter:
    """The series of a site's files, and all that the reader assumed or repaired."""

    format: str
    series: tuple[Series, ...]
    notes: list[str] = field(default_factory=list)
    #: What may make a result wrong. Show these above it.
    warnings: list[str] = field(default_factory=list)
    #: The columns that hold no series, each as time, identifier or flag.
    columns: dict[str, str] = field(default_factory=dict)

    @property
    def step_minutes(self) -> float:
        energy = [each for each in self.series if each.is_energy]
        return min(each.step_minutes for each in energy or self.series)


def time_text(wall: SupportsInt) -> str:
    return str(np.datetime64(int(wall), "s")).replace("T", " ").removesuffix(":00")


def counted(number: SupportsInt, noun: str) -> str:
    return f"1 {noun}" if int(number) == 1 else f"{int(number):,} {noun}s"


def listed(texts: Iterable[str]) -> str:
    """The first few texts, with commas between them."""
    items = list(texts)
    if len(items) > _NAMES_LISTED:
        return f"{', '.join(items[:_NAMES_LISTED])} and {len(items) - _NAMES_LISTED} more"
    return ", ".join(items)


def with_totals(series: Iterable[Series]) -> str:
    return listed(f"{each.name!r} ({each.total_kwh:,.1f} kWh)" for each in series)


def sum_text(series: Iterable[Series]) -> str:
    return " + ".join(repr(each.name) for each in series)


def runs_of(flags: Flags) -> tuple[Integers, Integers]:
    """Where each run of true flags starts, and where it has ended."""
    edges = np.flatnonzero(np.diff(flags, prepend=False, append=False))
    return edges[::2], edges[1::2]
