"""The days that a tariff bills as Sundays."""

import datetime
import re
from contextlib import suppress
from dataclasses import dataclass

import pandas as pd

from ..arrays import Flags
from ..errors import InputError, unknown_name
from ..meter.labels import shown

MAX_HOLIDAYS = 2000
_DATE = re.compile(r"([0-9]{4}-)?[0-9]{2}-[0-9]{2}")
_REGION = re.compile(r"[A-Za-z]{2,3}(-.+)?")
_LEAP_YEAR = 2000


@dataclass(frozen=True)
class Holidays:
    #: Such as "2025-12-25", or "12-25" for every year.
    dates: tuple[str, ...] = ()
    #: Such as "US" or "DE-BY", whose public holidays the `holidays` package knows.
    regions: tuple[str, ...] = ()

    @property
    def entries(self) -> list[str]:
        return [*self.regions, *self.dates]

    def among(self, starts: pd.DatetimeIndex) -> Flags:
        """Whether each of these times is on a holiday."""
        years = [int(year) for year in starts.year.unique()]
        dates = [date for date in self.dates if len(date) > len("MM-DD")]
        dates += [f"{year}-{date}" for date in self.dates if date not in dates for year in years]
        for region in self.regions:
            dates += _public_holidays(region, years)
        # 29 February is no date in most years.
        days = pd.to_datetime(dates, format="%Y-%m-%d", errors="coerce").dropna()
        found: Flags = starts.tz_localize(None).normalize().isin(days)
        return found


def _public_holidays(region: str, years: list[int]) -> list[str]:
    import holidays  # slow to import, and seldom needed

    country, _, part = region.partition("-")
    calendar = holidays.country_holidays(country, subdiv=part or None, years=years)
    return [day.isoformat() for day in calendar]


def _checked_region(text: str) -> str:
    import holidays

    country, _, part = text.partition("-")
    country, countries = country.upper(), holidays.list_supported_countries()
    if country not in countries:
        raise InputError(
            f"holidays: no country has the code {shown(country)!r}; "
            'give one such as "US", "GB" or "DE-BY", or dates'
        )
    if not part:
        return country
    for known in countries[country]:
        if known.lower() == part.lower():
            return f"{country}-{known}"
    raise unknown_name(f"part of {country} in holidays", shown(part), countries[country])


def _is_date(text: str) -> bool:
    found = _DATE.fullmatch(text)
    if found:
        with suppress(ValueError):
            datetime.date.fromisoformat(text if found[1] else f"{_LEAP_YEAR}-{text}")
            return True
    return False


def holidays_from(value: object) -> Holidays:
    """Holidays from a region's code or a date, or from a list of these.

    Raises:
        InputError: If an entry is neither.
    """
    entries = value if isinstance(value, list | tuple) else [value]
    if len(entries) > MAX_HOLIDAYS:
        raise InputError(f"holidays must have at most {MAX_HOLIDAYS:,} entries")
    dates, regions = [], []
    for text in dict.fromkeys(str(entry).strip() for entry in entries):
        if _is_date(text):
            dates.append(text)
        elif _REGION.fullmatch(text):
            regions.append(_checked_region(text))
        else:
            raise InputError(
                'holidays must be dates such as "2025-12-25" or "12-25", or regions such as '
                f'"US" or "DE-BY", got {shown(text)!r}'
            )
    return Holidays(tuple(dates), tuple(regions))
