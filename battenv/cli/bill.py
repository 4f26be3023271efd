"""`battenv bill`."""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Any

import typer

from .common import JsonOption, parse_value, print_json, print_lines, print_table
from .reading import FilesArgument, files_title, print_warnings, read_files, with_read_options

TARIFF_HELP = "URDB JSON, the short TOML form, or a CSV of prices."
ExportOption = Annotated[
    str | None,
    typer.Option(metavar="net|PRICE", help="What exports earn, in place of the tariff's rule."),
]
_COLUMNS = {
    "import_kwh": "import kWh",
    "export_kwh": "export kWh",
    "peak_kw": "peak kW",
    "energy": "energy",
    "demand": "demand",
    "fixed": "fixed",
    "minimum_topup": "to minimum",
    "total": "total",
}


@with_read_options
def bill(
    files: FilesArgument,
    tariff: Annotated[Path, typer.Option(metavar="FILE", help=TARIFF_HELP)],
    export: ExportOption = None,
    as_json: JsonOption = False,
    *,
    read_options: Any,
) -> None:
    """Work out a meter file's monthly bills under a tariff."""
    from ..tariff import billing, reading

    rates = reading.read_tariff(tariff)
    if export is not None:
        rates = reading.with_export(rates, parse_value(export))
    site = read_files(files, read_options)
    found = billing.bill(site, rates)
    months = [asdict(each) | {"demand": each.demand, "total": each.total} for each in found.months]
    if as_json:
        print_json(
            {
                "tariff": rates.name,
                "months": months,
                "total": found.total,
                "notes": found.notes,
                "warnings": site.warnings,
            }
        )
        return
    totals = {
        name: (max if name == "peak_kw" else sum)(m[name] for m in months) for name in _COLUMNS
    }
    rows = (
        (str(month["month"]), *(f"{month[name]:z,.2f}" for name in _COLUMNS))
        for month in (*months, {"month": "all", **totals})
    )
    print_warnings(site.warnings)
    print_table(f"{files_title(files)} under {rates.name}", ("month", *_COLUMNS.values()), rows)
    print_lines(*(f"- {note}" for note in found.notes))
