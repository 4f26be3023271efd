"""A site's load, solar and price, made from its files' series by their plan."""

from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from ..arrays import Floats
from ..errors import InputError
from ..files.text_files import FileFault
from .alignment import aligned, common_clock, seconds_of
from .candidates import named_series
from .checks import check_load, check_plan
from .gaps import PartFiller, filled
from .options import ReadOptions
from .plan import Plan, plan_of
from .reader import load_meter, warn_of
from .series import TOLERANCE, Log, Meter, Series, listed, sum_text
from .sources import Paths, title_of
from .units import UNIT_HINT

__all__ = ["SiteData", "aligned", "filled", "read_prices", "read_site", "site_of"]


@dataclass(frozen=True, eq=False)
class SiteData:
    """Equal intervals that follow each other in real time, indexed by their local start.

    `frame` has `load_kw`, `solar_kw` and `filled`. It may also have:

    - `price_per_kwh`;
    - `two_way_kw`: what was both imported and exported within an interval, which the net load
      does not show;
    - `battery_kw`: what a battery that the site has already gave to it (negative when charging).
      The meter sees `load_kw - solar_kw - battery_kw`.
    """

    frame: pd.DataFrame
    step_minutes: float
    notes: list[str] = field(default_factory=list)
    #: What may make a result wrong. Show these above it.
    warnings: list[str] = field(default_factory=list)
    #: Which series the frame was made from, if it was read from files.
    plan: Plan | None = None
    #: The zone of the frame's clock, if it is known.
    timezone: str | None = None

    def averaged(self, step_minutes: int) -> "SiteData":
        """The means over longer intervals; a part of one at either end counts as a whole."""
        if step_minutes <= self.step_minutes:
            return self
        if step_minutes % self.step_minutes or 60 % step_minutes:
            raise InputError(
                f"step_minutes must divide an hour and be a multiple of the readings' "
                f"{self.step_minutes:g} minutes, got {step_minutes}"
            )
        starts = self.frame.index.floor(f"{step_minutes}min")
        is_first = np.append(True, np.diff(seconds_of(starts)) != 0)
        if step_minutes == 60:  # the two halves of a repeated hour have one start
            is_first |= np.append(True, np.diff(seconds_of(self.frame.index)) < 0)
        blocks, net_kw = np.cumsum(is_first), self.frame["load_kw"] - self.frame["solar_kw"]
        frame = self.frame.groupby(blocks).mean()
        flows_kw = (each.clip(lower=0).groupby(blocks).mean() for each in (net_kw, -net_kw))
        frame["two_way_kw"] = frame.get("two_way_kw", 0.0) + np.minimum(*flows_kw)
        frame = frame.set_axis(starts[is_first])
        note = f"readings are averaged to {step_minutes} minutes (--step-minutes changes this)"
        frame = frame.astype({"filled": bool})
        return replace(self, frame=frame, step_minutes=step_minutes, notes=[*self.notes, note])


def _imbalance(grid_kw: Floats, own_kw: Floats, load_kw: Floats | None) -> float:
    """How far the grid and the site's own supply are from making its load, or from making any."""
    supplied_kw = grid_kw + own_kw
    return float(
        np.abs(supplied_kw.clip(max=0) if load_kw is None else supplied_kw - load_kw).sum()
    )


def _net_kw(plan: Plan, filler: PartFiller, solar_kw: Floats, battery_kw: Floats) -> Floats:
    """A signed grid series as import less export, whichever way the file counts."""
    net_kw = filler.total(plan.net)
    if plan.has_battery:  # it may feed the grid by night, so only the balance tells
        own_kw, load_kw = solar_kw + battery_kw, filler.total(plan.load) if plan.load else None
        as_written, turned = (_imbalance(each, own_kw, load_kw) for each in (net_kw, -net_kw))
        is_turned = turned < as_written / 2 and bool(plan.solar or plan.load)
    else:
        is_dark = solar_kw <= 0 if plan.solar else filler.starts.hour < 4
        is_turned = net_kw[is_dark].sum() < 0
    if is_turned or all(each.kind == "export" for each in plan.net):
        filler.log.warnings.append(
            f"{sum_text(plan.net)} is taken as positive when the site exports, and negative when "
            "it imports"
        )
        return -net_kw
    return net_kw


def _battery_kw(plan: Plan, filler: PartFiller, solar_kw: Floats) -> Floats:
    """What the battery gave to the site. One signed series is turned so that the sun charges it."""
    signed_kw = filler.total(plan.battery)
    if (signed_kw @ solar_kw if solar_kw.any() else signed_kw.sum()) > 0:
        signed_kw = -signed_kw
    return signed_kw + filler.one_way(plan.discharge) - filler.one_way(plan.charge)


def _peaks_differ(grid_kw: Floats, net_load_kw: Floats, starts: pd.DatetimeIndex) -> bool:
    """A battery that shaves peaks moves little energy, and changes a bill a great deal."""
    flows = pd.DataFrame({"grid": grid_kw, "net_load": net_load_kw})
    peaks_kw = flows.groupby([starts.year, starts.month]).max().clip(lower=0)
    return not np.allclose(peaks_kw["grid"], peaks_kw["net_load"], rtol=TOLERANCE)


def _columns(plan: Plan, filler: PartFiller) -> dict[str, Floats]:
    solar_kw = filler.one_way(plan.solar)
    import_kw = filler.total(plan.grid_import, blank_beside=plan.grid_export)
    export_kw = filler.one_way(plan.grid_export, blank_beside=plan.grid_import)
    battery_kw = _battery_kw(plan, filler, solar_kw)
    if plan.net:
        import_kw = _net_kw(plan, filler, solar_kw, battery_kw)
    grid_kw = import_kw - export_kw
    if plan.load:
        columns = {"load_kw": filler.total(plan.load), "solar_kw": solar_kw}
    elif plan.solar:
        columns = {"load_kw": import_kw + solar_kw - export_kw + battery_kw, "solar_kw": solar_kw}
    else:  # export stands in for the solar that is not measured
        columns = {"load_kw": import_kw + battery_kw, "solar_kw": export_kw}
    has_grid = bool(plan.net or plan.grid_import)
    if plan.load and has_grid:
        battery_kw = columns["load_kw"] - solar_kw - grid_kw
    unexplained = np.abs(battery_kw).sum() / max(np.abs(columns["load_kw"]).sum(), 1e-9)
    if plan.has_battery:
        columns["battery_kw"] = battery_kw
        filler.log.warnings.append(
            "the site has a battery already: a bill is for the grid's flows with it, while "
            "`site` and `--data` take the load and solar without it"
        )
    elif unexplained > TOLERANCE:
        columns["battery_kw"] = battery_kw
        filler.log.warnings.append(
            f"load less solar differs from the grid's flows by {unexplained:.0%} of the load, as a "
            "battery would make it: a bill follows the grid, while `site` and `--data` take the "
            "load and solar (--grid-import none bills those too)"
        )
    elif plan.load and has_grid and _peaks_differ(grid_kw, grid_kw + battery_kw, filler.starts):
        columns["battery_kw"] = battery_kw
        filler.log.warnings.append(
            "load less solar has other monthly peaks than the grid's flows, as a battery would "
            "make it: a bill follows the grid, while `site` and `--data` take the load and solar"
        )
    two_way_kw = np.minimum(import_kw, export_kw).clip(0)
    if plan.grid_export and (two_way_kw.any() or not plan.load):
        columns["two_way_kw"] = two_way_kw
    return columns


def site_of(meter: Meter, options: ReadOptions) -> SiteData:
    """The site that a meter's series describe. Raises `FileFault` where it has a question."""
    plan = plan_of(meter, options)
    plan.check_faults()
    log = Log(list(meter.notes), list(meter.warnings))
    metered = plan.net or plan.grid_import or plan.load
    starts, step_minutes = common_clock(metered)
    filler = PartFiller(meter, starts, step_minutes, options.gaps, log)
    columns = _columns(plan, filler)
    frame = pd.DataFrame(columns, index=starts)
    frame.insert(2, "filled", filler.was_filled)
    if len(plan.price) == 1:
        frame["price_per_kwh"] = aligned(plan.price[0], starts, step_minutes)
    log.notes.append(f"{plan} (--load, --solar, --grid-import, --grid-export)")
    check_plan(plan, log)
    check_load(plan, frame, step_minutes, log)
    notes, warnings = (list(dict.fromkeys(each)) for each in (log.notes, log.warnings))
    timezone = "UTC" if metered[0].is_utc else options.timezone
    return SiteData(frame, step_minutes, notes, warnings, plan, timezone)


def read_site(path: Paths, options: ReadOptions | None = None) -> SiteData:
    """A site's load and solar, with gaps filled. Import and export may stand in for them.

    Args:
        path: A meter file, a zip of them, or a list of one site's files.
        options: What the files leave open.

    Returns:
        The site, with the plan that made it. Each of its `warnings` is also issued as a
        `MeterWarning`.

    Raises:
        InputError: A file cannot be read, or leaves open something that an option settles.
    """
    options = options or ReadOptions()
    try:
        site = site_of(load_meter(path, options), options)
    except FileFault as fault:
        raise fault.named(title_of(path)) from None
    warn_of(path, site.warnings)
    return site


def _one_price(meter: Meter, options: ReadOptions) -> Series:
    found = tuple(each for each in meter.series if each.kind == "price")
    if options.price:
        found = named_series(meter, options.price, "price")
    if not found:
        raise FileFault(f"it must hold one series of prices: {UNIT_HINT}")
    if len(found) > 1:
        names = listed(repr(each.name) for each in found)
        raise FileFault(f"the price could be any of {names}: give --price NAME")
    if found[0].fault:
        raise found[0].fault
    return found[0]


def read_prices(path: Paths, options: ReadOptions | None = None) -> Series:
    """The price per kWh in a file.

    Args:
        path: A file of prices, a zip of them, or a list of such files.
        options: What the files leave open, such as `price` and `unit`.

    Returns:
        The series, with NaN in its gaps.

    Raises:
        InputError: A file cannot be read, or does not hold exactly one series of prices.
    """
    options = options or ReadOptions()
    try:
        meter = load_meter(path, options)
        prices = _one_price(meter, options)
    except FileFault as fault:
        raise fault.named(title_of(path)) from None
    warn_of(path, meter.warnings)
    return prices
