"""`battenv inspect`."""

from typing import Any

from .common import JsonOption, print_json, print_lines, print_table
from .reading import FilesArgument, with_read_options


def _cells(series: dict[str, Any]) -> tuple[str, ...]:
    if "total_kwh" in series:
        total = f"{series['total_kwh']:,.3f} kWh"
        figures = total, f"{series['mean_kw']:,.3f} kW", f"{series['peak_kw']:,.3f} kW"
    else:
        per = " /kWh" * (series["kind"] == "price")
        figures = "", f"{series['mean']:,.6g}{per}", f"{series['max']:,.6g}{per}"
    counts = f"{series['intervals']:,}", f"{series['missing']:,}"
    return series["name"], series["kind"], series["unit"] or "", *figures, *counts


@with_read_options
def inspect(files: FilesArgument, as_json: JsonOption = False, *, read_options: Any) -> None:
    """Say what a meter or price file holds, and what was assumed or repaired."""
    from ..meter import read_meter

    (file,) = files
    meter = read_meter(file, read_options)
    series = [each.summary() for each in meter.series]
    start, end = min(each["start"] for each in series), max(each["end"] for each in series)
    if as_json:
        about = {"format": meter.format, "step_minutes": meter.step_minutes}
        print_json({**about, "start": start, "end": end, "series": series, "notes": meter.notes})
        return
    span = " to ".join(moment[:16].replace("T", " ") for moment in (start, end))
    title = f"{file.name}: {meter.format}, {meter.step_minutes:g}-minute intervals, {span}"
    headers = "series", "kind", "unit", "total", "mean", "highest", "intervals", "missing"
    print_table(title, headers, map(_cells, series), text_columns=3)
    print_lines(*(f"- {note}" for note in meter.notes))
