"""What a user can tell the reader when a file leaves something open."""

import codecs
from dataclasses import dataclass, fields
from zoneinfo import ZoneInfo

from ..errors import InputError, unknown_name


class MeterWarning(UserWarning):
    """Something in a meter file that may make a result wrong, such as energy that was left out."""


CHOICES = {
    "date_order": ("dmy", "mdy"),
    "decimal": ("point", "comma"),
    "stamps": ("start", "end"),
    "duplicates": ("first", "last", "mean", "sum"),
    "gaps": ("fill", "zero"),
}


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """Each is also a flag of the command line. None leaves the matter to the file."""

    #: The series of load (or import), of solar (or export) and of price. "A+B" adds two.
    load: str | None = None
    solar: str | None = None
    price: str | None = None
    #: For columns that state none: "kW", "$/MWh". "NAME=kW,OTHER=Wh" sets those columns' own.
    unit: str | None = None
    #: The column of timestamps, where there are several.
    time: str | None = None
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
            name, value = field.name, getattr(self, field.name)
            wanted = bool if name == "cumulative" else str
            if value is not None and not isinstance(value, wanted):
                raise InputError(f"{name} must be a {wanted.__name__}, got {value!r}")
            if value is not None and value not in CHOICES.get(name, (value,)):
                raise unknown_name(name, value, CHOICES[name])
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
