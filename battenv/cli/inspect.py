"""`battenv inspect`."""

from typing import TYPE_CHECKING

from ..files.text_files import FileFault
from ..meter import ReadOptions
from .common import JsonOption, print_json, print_lines, print_table
from .reading import FilesArgument, files_title, print_warnings, with_read_options

if TYPE_CHECKING:
    from ..meter import Meter, Plan, Series, SiteData


def _cells(series: "Series") -> tuple[str, ...]:
    figures = series.summary()
    if series.is_energy:
        total = f"{series.total_kwh:,.3f} kWh"
        mean, highest = f"{figures['mean_kw']:,.3f} kW", f"{figures['peak_kw']:,.3f} kW"
    else:
        per = " /kWh" if series.kind == "price" else ""
        total, mean, highest = "", f"{figures['mean']:,.6g}{per}", f"{figures['max']:,.6g}{per}"
    kind = "unknown" if series.quantity == "unknown" else series.kind
    counts = f"{figures['intervals']:,}", f"{figures['missing']:,}"
    return series.name, kind, series.unit or "", total, mean, highest, *counts


def _totals_kwh(site: "SiteData") -> dict[str, float]:
    """The energy that `bill` and `site` will use, with gaps filled."""
    frame = site.frame
    grid_kw = frame["load_kw"] - frame["solar_kw"] - frame.get("battery_kw", 0.0)
    two_way_kw = frame.get("two_way_kw", 0.0)
    powers_kw = {
        "import": grid_kw.clip(lower=0) + two_way_kw,
        "export": (-grid_kw).clip(lower=0) + two_way_kw,
        "load": frame["load_kw"],
        "solar": frame["solar_kw"],
    }
    return {name: float(each.sum()) * site.step_minutes / 60 for name, each in powers_kw.items()}


def _plan_json(plan: "Plan", totals_kwh: dict[str, float]) -> dict[str, object]:
    return {
        "series": {name: [each.name for each in part] for name, part in plan.parts.items()},
        "derived": plan.derived,
        "unused": [each.name for each in plan.unused],
        **{f"{name}_kwh": total for name, total in totals_kwh.items()},
    }


def _print_plan(plan: "Plan", totals_kwh: dict[str, float]) -> None:
    texts = {"import": "load − solar, when above 0", "export": "solar − load, when above 0"}
    if plan.net:
        texts = {"import": "net, when above 0", "export": "net, when below 0"}
    elif plan.grid_import:
        texts["export"] = "none"
    texts |= {"load": "", "solar": "none"} | plan.derived
    texts |= {name: " + ".join(each.name for each in part) for name, part in plan.parts.items()}
    rows = (
        (name, text, f"{totals_kwh[name]:z,.3f} kWh" if name in totals_kwh else "")
        for name, text in texts.items()
    )
    print_lines("")
    print_table("The plan that bill and site use", ("part", "made of", "total"), rows, 2)


def _site(meter: "Meter", options: ReadOptions) -> tuple["SiteData | None", list[str]]:
    """The site and its warnings, or else the question that `bill` would ask."""
    from ..meter.site import site_of

    if not any(each.is_energy for each in meter.series):
        return None, []
    try:
        site = site_of(meter, options)
    except FileFault as question:
        return None, [f"bill and site cannot use this yet: {question}"]
    return site, site.warnings


@with_read_options
def inspect(
    files: FilesArgument, as_json: JsonOption = False, *, read_options: ReadOptions
) -> None:
    """Say what meter or price files hold, how they will be used, and what was assumed."""
    from ..meter.reader import for_listing, load_meter
    from ..meter.sources import title_of

    try:
        loaded = load_meter(files, read_options)
    except FileFault as fault:
        raise fault.named(title_of(files)) from None
    meter = for_listing(loaded, read_options)
    site, site_warnings = _site(loaded, read_options)
    plan, totals_kwh = (site.plan, _totals_kwh(site)) if site else (None, {})
    warnings = list(dict.fromkeys(meter.warnings + site_warnings))
    notes = list(dict.fromkeys(meter.notes + (site.notes if site else [])))
    start = min(each.starts[0] for each in meter.series)
    end = max(each.end for each in meter.series)
    if as_json:
        print_json(
            {
                "format": meter.format,
                "step_minutes": meter.step_minutes,
                "start": start.isoformat(),
                "end": end.isoformat(),
                "series": [each.summary() for each in meter.series],
                "other_columns": meter.columns,
                "plan": _plan_json(plan, totals_kwh) if plan else None,
                "warnings": warnings,
                "notes": notes,
            }
        )
        return
    print_warnings(warnings)
    title = (
        f"{files_title(files)}: {meter.format}, {meter.step_minutes:g}-minute intervals, "
        f"{start:%Y-%m-%d %H:%M} to {end:%Y-%m-%d %H:%M}"
    )
    headers = "series", "kind", "unit", "total", "mean", "highest", "intervals", "missing"
    print_table(title, headers, map(_cells, meter.series), text_columns=3)
    if meter.columns:
        others = (f"{name} ({kind})" for name, kind in meter.columns.items())
        print_lines(f"Other columns: {', '.join(others)}")
    if plan:
        _print_plan(plan, totals_kwh)
    print_lines(*(f"- {note}" for note in notes))
