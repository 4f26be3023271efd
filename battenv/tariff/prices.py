"""Series of prices: reading them, keeping them in a definition, and fitting them to readings."""

import os
import re
import warnings
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..arrays import Floats
from ..errors import InputError
from ..files.text_files import FileFault
from ..meter import MeterWarning, ReadOptions, read_prices
from ..meter.alignment import seconds_of
from ..meter.clock_changes import zone_offsets
from ..meter.series import Series
from ..meter.site import SiteData, aligned, filled
from ..parameters import check_array, check_number
from .fields import Table, check_keys
from .model import Tariff

_FILE_KEYS = ("file", "column", *(field.name for field in fields(ReadOptions)))
_LISTED_KEYS = ("times", "price_per_kwh", "step_minutes")


def file_series(name: str, source: object, folder: Path) -> Series:
    """The prices in the file that `source` names, alone or in a table with a reader's options."""
    table: dict[str, Any] = dict(source) if isinstance(source, dict) else {"file": source}
    check_keys(f"[{name}]", table, _FILE_KEYS)
    file = table.pop("file", None)
    if isinstance(file, os.PathLike):
        file = os.fspath(file)
    if not isinstance(file, str) or not file.isprintable():
        raise InputError(f"{name}.file must name a file, from the tariff's folder, got {file!r}")
    if not os.path.isfile(folder / file):
        raise InputError(f"{name}.file must name a file, and {str(folder / file)!r} is not one")
    if "column" in table:
        table["price"] = table.pop("column")
    return prices_in(folder / file, ReadOptions(**table), name)


def prices_in(path: Path, options: ReadOptions, table_name: str) -> Series:
    """The prices in a file. A question says where its answer goes, as flags are the meter's."""
    try:
        return read_prices(path, options)
    except InputError as error:
        if not (flag := re.search(r"(?<![\w-])--(?:no-)?([a-z][a-z-]+)", str(error))):
            raise
        raise InputError(
            f"{error}. Flags apply to the meter files alone, so put this in a TOML tariff: "
            f'[{table_name}] with file = "{path.name}" and {flag[1].replace("-", "_")} = "..."'
        ) from None


def listed_series(name: str, table: Table) -> Series:
    """The prices in a table of `times`, `price_per_kwh` and `step_minutes`."""
    check_keys(f"[{name}]", table, _LISTED_KEYS)
    values = check_array(f"{name}.price_per_kwh", table.get("price_per_kwh"))
    step = check_number(f"{name}.step_minutes", table.get("step_minutes"), at_least=1, at_most=1e6)
    try:
        times = pd.Index(table["times"], dtype=object).astype(str)
        starts = pd.DatetimeIndex(pd.to_datetime(times, format="ISO8601"))
    except (TypeError, ValueError, OverflowError):
        starts = pd.DatetimeIndex([])
    if len(starts) != len(values) or starts.empty or starts.hasnans:
        raise InputError(f'{name}.times must have a time such as "2025-06-01T13:00" for each price')
    return Series(
        name=name,
        kind="price",
        unit="per kWh",
        starts=starts.tz_localize(None),
        step_minutes=step,
        values=values,
        estimated=np.zeros(len(values), dtype=bool),
        is_utc=str(starts.tz) == "UTC",
    )


def series_table(series: Series) -> Table:
    """A series as JSON, which `listed_series` takes back."""
    known = ~np.isnan(series.values)
    times = series.starts[known].to_numpy("datetime64[s]").astype(str).tolist()
    return {
        "times": [f"{time}Z" for time in times] if series.is_utc else times,
        "price_per_kwh": series.values[known].tolist(),
        "step_minutes": float(series.step_minutes),
    }


def _on_site_clock(series: Series, site: SiteData) -> Floats:
    """The prices over a site's intervals. Those in UTC move to its zone, if that is known."""
    if series.is_utc and site.timezone is not None:
        instants = seconds_of(series.starts)
        local = instants + zone_offsets(instants, site.timezone)
        series = replace(series, starts=pd.DatetimeIndex(local.astype("datetime64[s]")))
    elif series.is_utc:
        warnings.warn(
            f"the times of {series.name!r} are in UTC, and will not match readings on a local "
            "clock: give --timezone, or timezone beside the prices' file in the tariff",
            MeterWarning,
            stacklevel=2,
        )
    return aligned(series, site.frame.index, site.step_minutes)


def _covering(what: str, name: str, prices: Floats, site: SiteData, notes: list[str]) -> Floats:
    try:
        starts, step_minutes = site.frame.index, site.step_minutes
        return filled(name, prices, starts, step_minutes, None, notes, is_energy=False)
    except FileFault as fault:
        gap = str(fault).rpartition(": ")[0]  # without the remedy, which is for meter files
        raise InputError(f"{what} must cover the readings: {gap}") from None


def price_series(tariff: Tariff, site: SiteData, notes: list[str]) -> Floats | None:
    """The series that a tariff adds to its energy prices, over a site's intervals, or None.

    Small gaps are filled, with a line added to `notes`. Larger ones raise `InputError`.
    """
    if not tariff.has_price_series:
        return None
    if tariff.prices is not None:
        prices = _on_site_clock(tariff.prices, site)
        return _covering("prices", tariff.prices.name, prices, site, notes)
    if "price_per_kwh" in site.frame:
        return _covering("prices", "price", site.frame["price_per_kwh"].to_numpy(), site, notes)
    raise InputError("the tariff's [prices] names no file, and the site has no one price series")


def export_series(tariff: Tariff, site: SiteData, notes: list[str]) -> Floats | None:
    """A tariff's series of export prices, in the same way as `price_series`."""
    if tariff.export_series is None:
        return None
    prices = _on_site_clock(tariff.export_series, site)
    return _covering("export prices", tariff.export_series.name, prices, site, notes)
