"""Accounting for every kWh that a plan leaves out, and doubting what it takes in."""

from dataclasses import replace

import numpy as np

from .alignment import TINY_KW, added, agree, is_idle, negated, night_share
from .candidates import MAX_COMPARED
from .labels import flow_of
from .plan import Plan
from .series import Log, Series, listed, sum_text, with_totals
from .units import UNIT_HINT

_OPTIONS = {"import": "--grid-import", "export": "--grid-export", "solar": "--solar"}
_OPTIONS |= dict.fromkeys(("charge", "discharge", "battery"), "--existing-battery")
_OPTIONS["energy"] = "--load, --solar, --grid-import or --grid-export"
_NODE_PARTS = {"solar": "solar", "grid": "import", "battery": "discharge"}
#: Solar or export with more than this share of its energy from 23:00 to 03:00 is doubted.
_NIGHT_SHARE = 0.1
#: So is solar of this many times the load, and a reading this many times the usual high ones.
_MOST_SOLAR, _SPIKE = 50, 100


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


def check_plan(plan: Plan, log: Log) -> None:
    """Add to the log a warning for each series that is left out or looks wrong."""
    _account_for_unused(plan, log)
    _doubt_sizes(plan, log)
    if plan.solar and plan.grid_import and not (plan.load or plan.grid_export):
        log.warnings.append(
            "there is import and solar but no export, so all the solar is taken as used on site: "
            "add the file of export, or give --grid-export NAME"
        )
