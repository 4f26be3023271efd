"""Accounting for every kWh that a plan leaves out, and doubting what it takes in."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ..arrays import Flags, Floats
from .alignment import TINY_KW, added, agree, at_night, is_idle, negated, night_share
from .candidates import MAX_COMPARED
from .labels import flow_of
from .plan import Plan
from .series import DAY, MINUTE, TOLERANCE, Log, Series, listed, runs_of, sum_text, with_totals
from .units import UNIT_HINT

_OPTIONS = {"import": "--grid-import", "export": "--grid-export", "solar": "--solar"}
_OPTIONS |= dict.fromkeys(("charge", "discharge", "battery"), "--existing-battery")
_OPTIONS["energy"] = "--load, --solar, --grid-import or --grid-export"
_NODE_PARTS = {"solar": "solar", "grid": "import", "battery": "discharge"}
#: Solar or export with more than this share of its energy from 23:00 to 03:00 is doubted.
_NIGHT_SHARE = 0.1
#: So is solar of this many times the load, and a reading this many times the usual high ones.
_MOST_SOLAR, _SPIKE = 50, 100
#: A site that stands idle for longer than this share of the time is taken to do so in fact.
_MOST_IDLE_SHARE = 0.5


def _counted_in(series: Series, totals: dict[str, Series]) -> str | None:
    """The part that holds this unused series' energy already."""
    if series.kind == "flow" and (flow := flow_of(series.name)):
        return _NODE_PARTS[flow[0]] if _NODE_PARTS.get(flow[0]) in totals else None
    for name, total in totals.items():
        could_be = series.kind in (name, "energy") or {series.kind, name} == {"load", "import"}
        if could_be and (agree(total, series) or agree(total, negated(series))):
            return name
    return None


def _totals(plan: Plan) -> dict[str, Series]:
    totals = {name: added(part) for name, part in plan.parts.items()}
    for inward, outward in (("import", "export"), ("load", "solar")):
        if inward in totals and outward in totals and "net" not in totals:
            sent = totals[outward]
            totals["net"] = added([totals[inward], negated(sent) if sent.total_kwh > 0 else sent])
    if "net" in totals:
        net = totals["net"]
        for name, values in (("import", net.values), ("export", -net.values)):
            totals.setdefault(name, replace(net, values=values.clip(0)))
    return totals


def _account_for_unused(plan: Plan, log: Log) -> None:
    unused = [each for each in plan.unused if not is_idle(each)]
    if unitless := [repr(each.name) for each in unused if not each.is_energy]:
        log.warnings.append(
            f"left out {listed(unitless)}, for want of a unit: if it is energy, {UNIT_HINT}"
        )
    by_kind: dict[str, list[Series]] = {}
    for each in unused:
        if each.is_energy:
            by_kind.setdefault(each.kind, []).append(each)
    totals = _totals(plan) if by_kind else {}
    for kind, alike in by_kind.items():
        lost = alike
        if len(alike) > 1 and kind != "flow" and (name := _counted_in(added(alike), totals)):
            log.notes.append(f"{sum_text(alike)} is counted in the {name} already")
            continue
        if len(alike) <= MAX_COMPARED:
            parts = {each: _counted_in(each, totals) for each in alike}
            lost = [each for each in alike if parts[each] is None]
            log.notes += [
                f"{each.name!r} is counted in the {name} already"
                for each, name in parts.items()
                if name
            ]
        if lost:
            log.warnings.append(
                f"left out {with_totals(lost)}: if that energy is not in the other series, "
                f"name it in {_OPTIONS.get(kind, '--load')} (A+B adds two)"
            )


def _doubt_sizes(plan: Plan, log: Log) -> None:
    for name, part in plan.parts.items():
        for each in part:
            sizes = np.abs(each.values[np.abs(each.values) > TINY_KW])
            if len(sizes) > 20 and sizes.max() > _SPIKE * np.quantile(sizes, 0.95):
                moment = each.starts[int(np.nanargmax(np.abs(each.values)))]
                log.warnings.append(
                    f"{each.name!r} reaches {sizes.max():,.0f} kW at {moment:%Y-%m-%d %H:%M}, over "
                    f"{_SPIKE} times its usual highs: if that is a fault, empty the cell"
                )
        if name not in ("solar", "export") or plan.has_battery or part[0].step_minutes > 60:
            continue
        if night_share(added(part)) > _NIGHT_SHARE:
            log.warnings.append(
                f"{sum_text(part)} is taken as {name}, but runs at night: check its role "
                f"({_OPTIONS[name]}) and the clock (--timezone)"
            )
    used_kwh = sum(each.total_kwh for each in plan.load or plan.grid_import)
    if sum(each.total_kwh for each in plan.solar) > _MOST_SOLAR * used_kwh > 0:
        log.warnings.append(
            f"{with_totals(plan.solar)} is over {_MOST_SOLAR} times the load: check its unit. For "
            f"watts per kW of a 4 kW array, give --unit '{plan.solar[0].name}=4*W'"
        )


def _doubt_clocks(plan: Plan, log: Log) -> None:
    used = [each for part in plan.parts.values() for each in part]
    if in_utc := [repr(each.name) for each in used if each.is_utc]:
        what = "a tariff's hours" if len(in_utc) == len(used) else "the other series"
        log.warnings.append(
            f"the times of {listed(in_utc)} are in UTC, and will not match {what} on a local "
            "clock: give --timezone with the site's zone, or UTC"
        )


def _doubt_negative_load(plan: Plan, load_kw: Floats, is_night: Flags, log: Log) -> None:
    """With no outflow measured, a load that is negative by day is a net, and is in order."""
    has_outflow = bool(plan.solar or plan.grid_export)
    doubted_kw = load_kw if has_outflow else load_kw[is_night]
    if -doubted_kw.clip(max=0).sum() <= TOLERANCE * np.abs(doubted_kw).sum():
        return
    if plan.solar and not plan.load:
        log.warnings.append(
            f"the load, as {plan.derived['load']}, is often negative: check that the solar is "
            "all there, in its right unit (--unit) and on the same clock (--timezone, --stamps)"
        )
        return
    first = (plan.load or plan.net or plan.grid_import)[0]
    when = "at times" if has_outflow else "at night"
    log.warnings.append(
        f"{first.name!r} is negative {when}, which is billed as export: if that marks missing "
        f"readings, empty those cells; if its sign is reversed, give "
        f"--unit '{first.name}=-1*{first.unit}'"
    )


def _doubt_idle_days(is_zero: Flags, starts: pd.DatetimeIndex, minutes: float, log: Log) -> None:
    """Many portals write zeros where they have no readings."""
    firsts, ends = runs_of(is_zero)
    is_long = (ends - firsts) * minutes * MINUTE >= DAY
    long_share = (ends - firsts)[is_long].sum() / len(is_zero)
    is_seldom_zero = is_zero.mean() - long_share < TOLERANCE and long_share < _MOST_IDLE_SHARE
    if long_share > TOLERANCE and is_seldom_zero:
        log.warnings.append(
            f"the site uses nothing for {long_share:.0%} of the time, in whole days from "
            f"{starts[firsts[is_long][0]]:%Y-%m-%d %H:%M}: if those readings are missing, "
            "empty their cells"
        )


def check_load(plan: Plan, frame: pd.DataFrame, step_minutes: float, log: Log) -> None:
    """Add to the log a warning if the load that a plan gives is not one that a site could have."""
    load_kw, starts = frame["load_kw"].to_numpy(), pd.DatetimeIndex(frame.index)
    if step_minutes <= 60 and (plan.solar or not plan.has_battery):
        _doubt_negative_load(plan, load_kw, at_night(starts), log)
    is_zero = (frame["solar_kw"] == 0) & (load_kw == 0) & ~frame["filled"]
    _doubt_idle_days(is_zero.to_numpy(), starts, step_minutes, log)


def check_plan(plan: Plan, log: Log) -> None:
    """Add to the log a warning for each series that is left out or looks wrong."""
    _account_for_unused(plan, log)
    _doubt_sizes(plan, log)
    _doubt_clocks(plan, log)
    if plan.solar and plan.grid_import and not (plan.load or plan.grid_export):
        log.warnings.append(
            "there is import and solar but no export, so all the solar is taken as used on site: "
            "add the file of export, or give --grid-export NAME"
        )
