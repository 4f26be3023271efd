"""The site's parameters. Files are read at once, so that a hash stands for their content."""

import math
import os
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
import pandas as pd

from ...arrays import Floats
from ...errors import InputError, unknown_name
from ...fitting import Fit
from ...meter import ReadOptions, SiteData, read_site
from ...parameters import Parameters, array, check_array, checked, choice, integer, number
from ...tariff import Tariff, read_tariff, tariff_from
from ...tariff.prices import export_series, price_series
from ...tariff.reading import with_export
from . import example

MAX_STEPS = 2_000_000
_CLOCK_CHANGES_SECONDS = (0, 1800, 3600)
_SERIES = ("load_kw", "solar_kw", "two_way_kw", "price_per_kwh")


def _times(name: str, value: Any) -> Floats:
    """Local clock times, as seconds from 1970."""
    try:
        if np.asarray(value[:1]).dtype.kind not in "fiu":
            value = (
                pd.DatetimeIndex(value).tz_localize(None).to_numpy("datetime64[s]").astype(np.int64)
            )
    except (TypeError, ValueError, KeyError):
        raise InputError(f"{name} must be a list of dates and times") from None
    return check_array(name, value, at_least=-2.2e9, at_most=7.2e9)


def _as_given(name: str, value: object) -> object:
    return value


def _read_options(name: str, value: object) -> ReadOptions:
    if not isinstance(value, Mapping | ReadOptions):
        raise InputError(f"{name} must be a dict of the reader's options")
    known = [field.name for field in fields(ReadOptions)]
    if isinstance(value, ReadOptions):
        return value
    for key in value:
        if key not in known:
            raise unknown_name(f"key of {name}", key, known)
    return ReadOptions(**value)


def site_parameters(site: SiteData) -> dict[str, Any]:
    """The parameters that replay a site."""
    names = [name for name in _SERIES if name in site.frame]
    values = {name: site.frame[name].to_numpy() for name in names}
    if np.isnan(values.get("price_per_kwh", 0.0)).any():
        try:
            values["price_per_kwh"] = price_series(tariff_from({"prices": {}}), site, site.notes)
        except InputError as error:
            site.notes.append(f"the file's prices cannot be used: {error}")
            del values["price_per_kwh"]
    return {"times": _times("times", site.frame.index), **values}


def tariff_of(source: object) -> Tariff:
    """The tariff in a file or in a dict of its fields, or the one that is given."""
    if isinstance(source, str | os.PathLike):
        return read_tariff(source)
    return source if isinstance(source, Tariff) else tariff_from(source)


def tariff_parameters(tariff: Tariff, site: SiteData, notes: list[str]) -> dict[str, object]:
    """The parameters that hold a tariff, with its series of prices on the site's clock."""
    values: dict[str, object] = {"tariff": tariff.definition}
    if tariff.prices is not None:
        values["price_per_kwh"] = check_array("prices", price_series(tariff, site, notes))
    sold = tariff.export_series
    if sold is not None and sold.is_utc and site.timezone is not None:
        on_clock = {
            "times": site.frame.index.to_numpy("datetime64[s]").astype(str).tolist(),
            "price_per_kwh": check_array("prices", export_series(tariff, site, notes)).tolist(),
            "step_minutes": float(site.step_minutes),
        }
        values["tariff"] = tariff.definition | {"export_prices": on_clock}
    return values


def fit_site(problem: object, site: SiteData) -> Fit:
    return Fit(site_parameters(site), {})


@dataclass(frozen=True, eq=False)
class SiteParameters(Parameters):
    #: A meter file, and how to read it. It fills the arrays below.
    data: Any = checked(None, _as_given)
    read_options: Any = checked(None, _read_options)
    #: Each interval's start on the local clock.
    times: Floats | None = checked(None, _times)
    load_kw: Floats | None = array(None)
    solar_kw: Floats | None = array(None)
    #: Both imported and exported within an interval. The battery does not change it.
    two_way_kw: Floats | None = array(None, at_least=0)
    price_per_kwh: Floats | None = array(None)
    #: A tariff's file, or its fields.
    tariff: Any = checked(None, _as_given)
    #: "net" or a price per kWh, in place of what the tariff pays for exports.
    export: Any = checked(None, _as_given)

    capacity_kwh: float = number(100.0, at_least=0)
    power_kw: float = number(50.0, at_least=0)
    charge_efficiency: float = number(math.sqrt(0.9), at_least=1e-3, at_most=1)
    discharge_efficiency: float = number(math.sqrt(0.9), at_least=1e-3, at_most=1)
    #: At the start of each month.
    initial_kwh: float = number(0.0, at_least=0)

    split: str = choice("test", ("train", "test", "all"))
    #: None takes the last third.
    test_months: int | None = integer(None, at_least=1)

    def check(self) -> None:
        if self.initial_kwh > self.capacity_kwh:
            raise InputError(
                f"initial_kwh ({self.initial_kwh:g}) exceeds capacity_kwh ({self.capacity_kwh:g})"
            )
        site = self._read_data()
        self._check_arrays()
        self._read_tariff(site)
        self.made_tariff()

    def _read_data(self) -> SiteData | None:
        site = None
        if self.data is not None:
            if not isinstance(self.data, str | os.PathLike | list) or self.load_kw is not None:
                raise InputError("data must name a file or a list of them, without load_kw")
            site = read_site(self.data, self.read_options)
            for name, values in site_parameters(site).items():
                self._settle(name, check_array(name, values))
            warnings.warn(f"{self.data}: {'; '.join(site.notes)}", stacklevel=2)
        elif self.read_options is not None:
            raise InputError("read_options needs data")
        self._settle("data", None)
        self._settle("read_options", None)
        return site

    def _check_arrays(self) -> None:
        given = [n for n in _SERIES if getattr(self, n) is not None]
        if self.times is None and not given:
            return
        if self.times is None or self.load_kw is None:
            raise InputError("times and load_kw must be given together")
        if not 2 <= len(self.times) <= MAX_STEPS:
            raise InputError(f"times must have 2 to {MAX_STEPS:,} values, got {len(self.times):,}")
        for name in given:
            if (size := len(getattr(self, name))) != len(self.times):
                raise InputError(f"{name} has {size} values, but times has {len(self.times)}")
        distances = np.diff(self.times)
        step = np.median(distances)
        if not 60 <= step <= 3600 or 3600 % step:
            raise InputError(
                f"times must be 1 to 60 minutes apart and divide an hour, got {step / 60:g}"
            )
        uneven = np.flatnonzero(~np.isin(np.abs(distances - step), _CLOCK_CHANGES_SECONDS))
        if uneven.size:
            at = uneven[0]
            raise InputError(
                f"times must be evenly spaced but for clock changes, and times[{at + 1}] is not"
            )

    def _read_tariff(self, site: SiteData | None) -> None:
        if self.tariff is None:
            return
        tariff = tariff_of(self.tariff)
        notes: list[str] = []
        for name, value in tariff_parameters(tariff, site or self.site(), notes).items():
            self._settle(name, value)
        for note in notes:
            warnings.warn(note, stacklevel=2)

    def made_tariff(self) -> Tariff:
        """With none given: the site's own prices if it has any, or else the example's tariff."""
        default: Mapping[str, object] = example.TARIFF
        if self.price_per_kwh is not None:
            default = {"name": "the site's prices", "prices": {}}
        tariff = tariff_from(default if self.tariff is None else self.tariff)
        return tariff if self.export is None else with_export(tariff, self.export)

    def site(self) -> SiteData:
        times, load_kw, solar_kw = self.times, self.load_kw, self.solar_kw
        if times is None:
            times, load_kw, solar_kw = example.example_site()
        columns = {
            "load_kw": load_kw,
            "solar_kw": 0.0 if solar_kw is None else solar_kw,
            "filled": False,
        }
        for name in ("two_way_kw", "price_per_kwh"):
            if getattr(self, name) is not None:
                columns[name] = getattr(self, name)
        starts = pd.DatetimeIndex(times.astype(np.int64).astype("datetime64[s]"))
        return SiteData(pd.DataFrame(columns, index=starts), float(np.median(np.diff(times))) / 60)
