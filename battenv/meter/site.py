"""A site's load, solar and price, chosen from a file's series and with its gaps filled."""

from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from ..arrays import Floats
from ..errors import InputError, unknown_name
from ..files.store import PathLike
from ..files.text_files import FileFault
from .labels import folded, role_of
from .options import ReadOptions
from .reader import UNIT_HINT, read_meter
from .resampling import spread
from .series import DAY, HOUR, MINUTE, Meter, Series, counted, runs_of

#: Larger gaps are filled only if the user asks.
MAX_GAP_DAYS, MAX_GAP_SHARE = 7, 0.1


@dataclass(frozen=True, eq=False)
class SiteData:
    """Equal intervals that follow each other in real time, indexed by their local start.

    `frame` has `load_kw`, `solar_kw` and `filled`. It may have `price_per_kwh`, and `two_way_kw`:
    what was both imported and exported within an interval, which the net load does not show.
    """

    frame: pd.DataFrame
    step_minutes: float
    notes: list[str] = field(default_factory=list)
    #: What may make a result wrong. Show these above it.
    warnings: list[str] = field(default_factory=list)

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
        is_first = np.append(True, np.diff(_seconds(starts)) != 0)
        if step_minutes == 60:  # the two halves of a repeated hour have one start
            is_first |= np.append(True, np.diff(_seconds(self.frame.index)) < 0)
        blocks, net_kw = np.cumsum(is_first), self.frame["load_kw"] - self.frame["solar_kw"]
        frame = self.frame.groupby(blocks).mean()
        flows_kw = (each.clip(lower=0).groupby(blocks).mean() for each in (net_kw, -net_kw))
        frame["two_way_kw"] = frame.get("two_way_kw", 0.0) + np.minimum(*flows_kw)
        frame = frame.set_axis(starts[is_first])
        note = f"readings are averaged to {step_minutes} minutes (--step-minutes changes this)"
        frame = frame.astype({"filled": bool})
        return replace(self, frame=frame, step_minutes=step_minutes, notes=[*self.notes, note])


def _seconds(starts: pd.DatetimeIndex) -> np.ndarray:
    return np.asarray(starts.to_numpy("datetime64[s]").astype(np.int64))


def aligned(series: Series, starts: pd.DatetimeIndex, step_minutes: float) -> Floats:
    """A series' mean over other intervals of the local clock; NaN where it has no reading."""
    if step_minutes == series.step_minutes and series.starts.equals(starts):
        return series.values
    own = pd.Series(series.values, _seconds(series.starts)).dropna().groupby(level=0).mean()
    firsts, length = own.index.to_numpy(), round(series.step_minutes * MINUTE)
    lasts = np.minimum(firsts + length, np.append(firsts[1:], firsts[-1] + length))
    wanted = _seconds(starts)
    edges = np.column_stack([wanted, wanted + round(step_minutes * MINUTE)]).ravel()
    covered = spread(firsts, lasts, (lasts - firsts).astype(float), edges)[::2]
    amounts = spread(firsts, lasts, own.to_numpy() * (lasts - firsts), edges)[::2]
    return np.where(covered > 0.5, amounts / np.maximum(covered, 0.5), np.nan)


def filled(
    name: str, values: Floats, starts: pd.DatetimeIndex, step_minutes: float, policy: str | None,
    notes: list[str], is_energy: bool = True,
) -> Floats:  # fmt: skip
    """Gaps filled from the past alone, so that no controller learns of the future through one."""
    missing, step = np.isnan(values), step_minutes * MINUTE
    if not missing.any():
        return values
    firsts, ends = runs_of(missing)
    longest = np.argmax(ends - firsts)
    seconds = (ends - firsts)[longest] * step
    is_large = seconds > MAX_GAP_DAYS * DAY or (missing.mean() > MAX_GAP_SHARE and seconds > HOUR)
    if missing.all() or (is_large and policy is None):
        remedy = "give --gaps fill to copy earlier readings, or --gaps zero" * (not missing.all())
        raise FileFault(
            f"{name!r} lacks {missing.mean():.0%} of the intervals, with {seconds / DAY:.1f} days "
            f"from {starts[firsts[longest]]:%Y-%m-%d %H:%M}: {remedy or 'it covers another time'}"
        )
    values = np.nan_to_num(values)
    day = max(round(DAY / step), 1)
    for first, end in zip(firsts, ends, strict=True) if policy != "zero" else ():
        lags = (7 * day, day, 1) if (end - first) * step > HOUR else (1,)
        if lag := next((lag for lag in lags if lag <= first), 0):
            values[first:end] = np.resize(values[first - lag : first], end - first)
    added = f", which adds {values[missing].sum() * step / HOUR:,.3f} kWh" * is_energy
    source = "with zero" if policy == "zero" else "from earlier readings"
    notes.append(f"{name!r}: filled {counted(missing.sum(), 'interval')} {source}{added}")
    return values


def _named(meter: Meter, names: str, option: str) -> list[Series]:
    by_name = {folded(each.name): each for each in meter.series}
    chosen = []
    for name in [names] if folded(names) in by_name else names.split("+"):
        if folded(name) not in by_name:
            known = (each.name for each in meter.series)
            raise FileFault(str(unknown_name(f"series for --{option}", name, known)))
        series = by_name[folded(name)]
        if series.kind == "other" or series.is_energy == (option == "price"):
            wanted = "a price" if option == "price" else "power or energy"
            raise FileFault(f"{series.name!r} has no unit of {wanted}: {UNIT_HINT}")
        chosen.append(series)
    return chosen


def _only(meter: Meter, option: str, *kinds: str) -> list[Series]:
    """The one series of the first of these kinds that the file has."""
    for kind in kinds:
        found = [each for each in meter.series if each.kind == kind]
        if len(found) > 1:
            names = ", ".join(repr(each.name) for each in found[:12])
            adding = ", or A+B to add them" * (option != "price")
            raise FileFault(f"the {option} could be any of {names}: give --{option} NAME{adding}")
        if found:
            return found
    return []


def _load_and_solar(meter: Meter, options: ReadOptions) -> tuple[list[Series], ...]:
    """What adds to the load, what is taken from it, and the solar."""
    solar = []
    if options.solar is not None and options.solar != "none":
        solar = _named(meter, options.solar, "solar")
    if options.load is not None:
        return _named(meter, options.load, "load"), [], solar
    for each in meter.series:
        lacks_unit = each.unit is None and any(repr(each.name) in note for note in meter.notes)
        if lacks_unit and options.solar is None and role_of(each.name) == "solar":
            raise FileFault(f"no unit is stated for {each.name!r}: {UNIT_HINT}")
    rest = replace(meter, series=tuple(each for each in meter.series if each not in solar))
    load = _only(rest, "load", "load", "import", "net", "energy")
    if not load:
        names = ", ".join(f"{each.name!r} ({each.kind})" for each in meter.series[:12])
        raise FileFault(f"found no load or import among {names}: give --load NAME")
    if options.solar is None:
        solar = _only(meter, "solar", "solar")
    exports = _only(rest, "solar", "export") if load[0].kind != "load" or not solar else []
    if not solar:
        return load, [], exports * (options.solar is None)
    # Behind a grid meter, the load is what came in, less what went out, plus what was made.
    is_grid = load[0].kind in ("import", "net") and solar[0].kind != "export"
    return (load + solar, exports, solar) if is_grid else (load, [], solar)


def _site(meter: Meter, options: ReadOptions) -> SiteData:
    load, exports, solar = _load_and_solar(meter, options)
    base, notes = load[0], list(meter.notes)
    clock = base.starts, base.step_minutes
    was_filled = np.zeros(len(base.starts), dtype=bool)
    power_kw = {}
    for each in dict.fromkeys(load + exports + solar):
        values = aligned(each, *clock)
        was_filled |= np.isnan(values) | (each.estimated if each is base else False)
        lost_kwh = each.total_kwh - np.nansum(values) * base.step_minutes / 60
        if abs(lost_kwh) > 1e-6 * abs(each.total_kwh):
            notes.append(f"{lost_kwh:,.3f} kWh of {each.name!r} lie outside the load's intervals")
        values = filled(each.name, values, *clock, options.gaps, notes)
        if each not in load[:1] and values.max() <= 0 > values.min():
            values = -values
            notes.append(f"{each.name!r} is written as negative, and is taken as positive")
        power_kw[each] = values

    def total(parts: list[Series]) -> Floats:
        return sum((power_kw[each] for each in parts), np.zeros(len(base.starts)))

    def names(parts: list[Series]) -> str:
        return " + ".join(repr(each.name) for each in parts)

    load_text = names(load) + f" − {names(exports)}" * bool(exports)
    notes.append(f"load is {load_text}, and solar is {names(solar) or 'none'} (--load, --solar)")
    columns = {
        "load_kw": total(load) - total(exports),
        "solar_kw": total(solar),
        "filled": was_filled,
    }
    sent = exports or [each for each in solar if each.kind == "export"]
    if base.kind == "import" and sent:
        taken = [each for each in load if each.kind == "import"]
        columns["two_way_kw"] = np.minimum(total(taken), total(sent)).clip(0)
    prices = [each for each in meter.series if each.kind == "price"]
    prices = _named(meter, options.price, "price") if options.price else prices
    if len(prices) == 1:
        columns["price_per_kwh"] = aligned(prices[0], *clock)
    return SiteData(pd.DataFrame(columns, index=base.starts), base.step_minutes, notes)


def read_site(path: PathLike, options: ReadOptions | None = None) -> SiteData:
    """A file's load and solar. A file of import and export gives those in their place."""
    options = options or ReadOptions()
    try:
        return _site(read_meter(path, options), options)
    except FileFault as fault:
        raise fault.named(path) from None


def read_prices(path: PathLike, options: ReadOptions | None = None) -> Series:
    """A file's price per kWh."""
    options = options or ReadOptions()
    meter = read_meter(path, options)
    try:
        found = (
            _named(meter, options.price, "price")
            if options.price
            else _only(meter, "price", "price")
        )
        if len(found) != 1:
            raise FileFault(f"it must hold one series of prices: {UNIT_HINT}")
    except FileFault as fault:
        raise fault.named(path) from None
    return found[0]
