"""`battenv bill`."""

from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ..errors import InputError
from .common import JsonOption, parse_value, print_json, print_lines, print_table
from .flags import given, naming_flags
from .reading import (
    FilesArgument,
    files_title,
    gathered_warnings,
    print_warnings,
    read_files,
    with_read_options,
)

if TYPE_CHECKING:
    from ..meter import ReadOptions
    from ..tariff import Bill

TARIFF_HELP = "URDB JSON, the short TOML form, or a CSV of prices."
ExportOption = Annotated[
    str | None,
    typer.Option(
        metavar="net|net-metering|PRICE", help="What exports earn, in place of the tariff's rule."
    ),
]
ExportPricesOption = Annotated[
    Path | None, typer.Option(metavar="FILE", help="A series of prices that exports earn.")
]
HolidaysOption = Annotated[
    str | None, typer.Option(metavar="US|DATE[,...]", help="Regions or dates to bill as Sundays.")
]
TaxOption = Annotated[
    float | None, typer.Option(metavar="X", help="On every charge: 1.08 for a tax of 8%.")
]
_COLUMNS = {
    "import_kwh": "import kWh",
    "export_kwh": "export kWh",
    "credit_kwh": "credit kWh",
    "peak_kw": "peak kW",
    "energy": "energy",
    "demand": "demand",
    "fixed": "fixed",
    "minimum_topup": "to minimum",
    "total": "total",
}


def tariff_additions(
    export: str | None,
    export_prices: Path | None,
    holidays: str | None,
    tax_multiplier: float | None,
) -> dict[str, object]:
    """What these flags add to a tariff, for `with_added`."""
    if export is not None and export_prices is not None:
        raise InputError("give --export or --export-prices, and not both")
    added: dict[str, object] = {}
    if export_prices is not None:
        added["export_prices"] = export_prices
    if holidays is not None:
        added["holidays"] = holidays.split(",")
    if tax_multiplier is not None:
        added["tax_multiplier"] = tax_multiplier
    return added


def _print_months(title: str, found: "Bill") -> None:
    columns = dict(_COLUMNS)
    if not any(round(month.credit_kwh + month.settled_kwh, 2) for month in found.months):
        del columns["credit_kwh"]
    rows = {each.month: {name: getattr(each, name) for name in columns} for each in found.months}
    totals = {name: sum(row[name] for row in rows.values()) for name in columns}
    totals["peak_kw"] = max(month.peak_kw for month in found.months)
    totals["credit_kwh"] = found.months[-1].credit_kwh
    rows["all"] = totals
    cells = ((month, *(f"{row[name]:z,.2f}" for name in columns)) for month, row in rows.items())
    print_table(title, ("month", *columns.values()), cells)


@with_read_options
def bill(
    files: FilesArgument,
    tariff: Annotated[Path, typer.Option(metavar="FILE", help=TARIFF_HELP)],
    export: ExportOption = None,
    export_prices: ExportPricesOption = None,
    holidays: HolidaysOption = None,
    tax_multiplier: TaxOption = None,
    as_json: JsonOption = False,
    *,
    read_options: "ReadOptions",
) -> None:
    """Work out a meter file's monthly bills under a tariff."""
    from ..tariff import billing, reading

    added = tariff_additions(export, export_prices, holidays, tax_multiplier)
    with gathered_warnings() as price_warnings:
        rates = reading.read_tariff(tariff)
        with naming_flags(added | given(export=export)):
            rates = reading.with_added(rates, added)
            if export is not None:
                rates = reading.with_export(rates, parse_value(export))
        site = read_files(files, read_options)
        found = billing.bill(site, rates)
    warnings = site.warnings + price_warnings
    months = [asdict(each) | {"demand": each.demand, "total": each.total} for each in found.months]
    if as_json:
        print_json(
            {
                "tariff": rates.name,
                "months": months,
                "total": found.total,
                "notes": found.notes,
                "warnings": warnings,
            }
        )
        return
    print_warnings(warnings)
    _print_months(f"{files_title(files)} under {rates.name}", found)
    print_lines(*(f"- {note}" for note in found.notes))
