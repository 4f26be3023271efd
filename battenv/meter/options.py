"""What a user can tell the reader when a file leaves something open."""

import codecs
from dataclasses import dataclass, fields
from datetime import datetime
from zoneinfo import ZoneInfo

from ..errors import InputError, unknown_name

FIRST_YEAR, LAST_YEAR = 1900, 2200
_MINUTES_A_DAY = 1440
CHOICES = {
    "date_order": ("dmy", "mdy"),
    "decimal": ("point", "comma"),
    "stamps": ("start", "end"),
    "duplicates": ("first", "last", "mean", "sum"),
    "gaps": ("fill", "zero"),
}
_WHOLE_NUMBERS = {"year": (FIRST_YEAR, LAST_YEAR), "interval": (1, _MINUTES_A_DAY)}


class MeterWarning(UserWarning):
    """Something in a meter file that may make a result wrong, such as energy that was left out."""


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """Each is also a flag of the command line. None leaves the matter to the file."""

    #: The series of load (or import), of solar (or export) and of price. "A+B" adds two.
    load: str | None = None
    solar: str | None = None
    price: str | None = None
    #: The series of what the grid supplied, and of what it took. "none" takes none.
    grid_import: str | None = None
    grid_export: str | None = None
    #: The series of a battery that the site has already, or "none".
    existing_battery: str | None = None
    #: For columns that state none: "kW", "$/MWh". "NAME=kW,OTHER=4*W" sets those columns' own.
    unit: str | None = None
    #: The column of timestamps, where there are several.
    time: str | None = None
    #: For a file with no dates: when its first row begins, as "2023-01-01" or "2023-01-01 06:00".
    start: str | None = None
    #: For a file whose dates have no year: that of its first row.
    year: int | str | None = None
    #: For a file with no times: the minutes from one row to the next.
    interval: int | str | None = None
    date_order: str | None = None
    decimal: str | None = None
    #: Which end of its interval a timestamp marks.
    stamps: str | None = None
    #: The site's zone, such as "Europe/Zurich". Stamps with an offset are converted to it.
    timezone: str | None = None
    #: Whether energy columns are running totals.
    cumulative: bool | None = None
    #: What to make of different readings for one time.
    duplicates: str | None = None
    #: What to put in gaps too large to fill unasked.
    gaps: str | None = None
    encoding: str | None = None
    sheet: str | None = None

    def __post_init__(self) -> None:
        for field in fields(self):
            if (value := getattr(self, field.name)) is not None:
                _check_value(field.name, value)
        if self.interval is not None and _MINUTES_A_DAY % int(self.interval):
            raise InputError(f"interval must be minutes that divide a day, got {self.interval}")
        if self.start is not None:
            _check_start(self.start)
        try:
            if self.encoding is not None:
                "".encode(codecs.lookup(self.encoding).name)
        except (LookupError, ValueError):
            raise InputError(f"unknown encoding {self.encoding!r}; try utf-8 or cp1252") from None
        try:
            if self.timezone is not None:
                ZoneInfo(self.timezone)
        except (LookupError, ValueError, OSError):
            raise InputError(
                f"unknown timezone {self.timezone!r}; give one such as Europe/Zurich"
            ) from None


def _check_value(name: str, value: object) -> None:
    if name in _WHOLE_NUMBERS:
        lowest, highest = _WHOLE_NUMBERS[name]
        text = str(value)
        if not (text.isdecimal() and len(text) <= 4 and lowest <= int(text) <= highest):
            raise InputError(
                f"{name} must be a whole number from {lowest} to {highest}, got {value!r}"
            )
        return
    wanted = bool if name == "cumulative" else str
    if not isinstance(value, wanted):
        raise InputError(f"{name} must be a {wanted.__name__}, got {value!r}")
    if name in CHOICES and value not in CHOICES[name]:
        raise unknown_name(name, value, CHOICES[name])


def _check_start(text: str) -> None:
    try:
        is_usual = FIRST_YEAR <= datetime.fromisoformat(text).year <= LAST_YEAR
    except ValueError:
        is_usual = False
    if not is_usual:
        raise InputError(f"start must be written as 2023-01-01 or '2023-01-01 06:00', got {text!r}")
