"""`battenv sample`."""

from pathlib import Path
from typing import Annotated

import typer

from ..errors import InputError
from .common import JsonOption, print_json, print_lines

#: The site tasks' example tariff, in the form that a user would edit.
TARIFF_TEXT = """\
name = "example tariff"
fixed_per_month = 40
export = 0.05          # per kWh

[[energy]]             # per kWh, in every hour
price = 0.11

[[energy]]             # a later entry wins
price = 0.24
days = "weekdays"
hours = "16:00-21:00"

[[demand]]             # per kW of the month's peak
name = "all hours"
price = 14

[[demand]]             # charged as well, on its own peak
name = "evening"
price = 8
days = "weekdays"
hours = "16:00-21:00"
"""


def _meter_text(months: int) -> str:
    import pandas as pd

    from ..problems.site.example import example_site

    seconds, load_kw, solar_kw = example_site()
    starts = pd.to_datetime(seconds, unit="s")
    readings = pd.DataFrame({"Start": starts, "Load (kW)": load_kw, "Solar (kW)": solar_kw})
    text: str = readings[starts.month <= months].to_csv(index=False, lineterminator="\n")
    return text


def sample(
    folder: Annotated[Path, typer.Argument(metavar="FOLDER", help="Where to write them.")],
    months: Annotated[int, typer.Option(help="Months of hourly readings, up to 12.")] = 12,
    as_json: JsonOption = False,
) -> None:
    """Write a made-up workshop's meter file and tariff, to try inspect, bill and site on."""
    from ..files.store import write_text
    from ..parameters import check_integer

    months = check_integer("--months", months, at_least=1, at_most=12)
    meter, tariff = folder / "meter.csv", folder / "tariff.toml"
    texts = {meter: _meter_text(months), tariff: TARIFF_TEXT}
    for path, text in texts.items():
        if path.exists() and not (path.is_file() and path.read_bytes() == text.encode()):
            raise InputError(f"{path} exists, and would be overwritten: choose another folder")
    for path, text in texts.items():
        write_text(path, text)
    if as_json:
        print_json({"meter": str(meter), "tariff": str(tariff), "months": months})
    else:
        print_lines(f"Wrote {meter} and {tariff}. Both are made up.")
