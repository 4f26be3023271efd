"""The flags of the meter reader, which every command that reads a file shares."""

import functools
import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer

from ..meter import ReadOptions
from ..meter.options import CHOICES

FileArgument = Annotated[
    Path, typer.Argument(metavar="FILE", help="A CSV, TSV, xlsx, Green Button or NEM12 file.")
]

_FLAGS = {
    "load": ("NAME", "The series of load or import; A+B adds two."),
    "solar": ("NAME", "The series of solar or export, or none."),
    "price": ("NAME", "The series of prices."),
    "unit": ("UNIT", "For series that state none: kW, kWh, /MWh...; or NAME=UNIT,NAME=UNIT."),
    "time": ("NAME", "The column of timestamps, if there are several."),
    "date_order": ("", "Whether the day or the month comes first."),
    "decimal": ("", "The decimal mark."),
    "stamps": ("", "Which end of its interval a timestamp marks."),
    "timezone": ("ZONE", "The site's zone, such as Europe/Zurich."),
    "cumulative": ("", "Whether energy readings are running totals."),
    "duplicates": ("", "What to make of different readings for one time."),
    "gaps": ("", "What to put in large gaps."),
    "encoding": ("NAME", "The file's encoding."),
    "sheet": ("NAME", "The workbook's sheet."),
}


def _flag(name: str) -> inspect.Parameter:
    metavar, text = _FLAGS[name]
    flag, kind = f"--{name.replace('_', '-')}", str | None
    option = typer.Option(flag, metavar=metavar or "|".join(CHOICES.get(name, ())), help=text)
    annotation: Any = Annotated[kind, option]
    if name == "cumulative":
        annotation = Annotated[bool | None, typer.Option(f"{flag}/--no-{name}", help=text)]
    return inspect.Parameter(
        name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation
    )


def with_read_options(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command the reader's flags, and hand them to it as `read_options`."""

    @functools.wraps(command)
    def run(**values: Any) -> None:
        options = ReadOptions(**{name: values.pop(name) for name in _FLAGS})
        command(**values, read_options=options)

    own = [
        each
        for each in inspect.signature(command).parameters.values()
        if each.name != "read_options"
    ]
    parameters = [*own, *map(_flag, _FLAGS)]
    run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    run.__annotations__ = {each.name: each.annotation for each in parameters}
    return run
