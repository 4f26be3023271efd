"""The files, flags and warnings of the meter reader, which the commands share."""

import functools
import inspect
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, TextIO

import typer

from ..meter import MeterWarning, ReadOptions
from ..meter.options import CHOICES
from .common import console, say

if TYPE_CHECKING:
    from ..meter import SiteData

FilesArgument = Annotated[
    list[Path],
    typer.Argument(
        metavar="FILE...",
        help="One site's meter files: CSV, TSV, Excel, Green Button, NEM12, or a zip of them.",
    ),
]

_FLAGS = {
    "load": ("NAME", "The series of load or import; A+B adds two."),
    "solar": ("NAME", "The series of solar or export, or none."),
    "price": ("NAME", "The series of prices."),
    "grid_import": ("NAME", "The series of what the grid supplied, or none."),
    "grid_export": ("NAME", "The series of what the grid took, or none."),
    "existing_battery": ("NAME", "The series of a battery that the site has already, or none."),
    "unit": ("UNIT", "For series that state none: kW, kWh, /MWh...; or NAME=UNIT,NAME=UNIT."),
    "time": ("NAME", "The column of timestamps, if there are several."),
    "start": ("DATE", "For a file with no dates: when its first row begins."),
    "year": ("YEAR", "For dates with no year: that of the first row."),
    "interval": ("MINUTES", "For a file with no times: the length of a row."),
    "date_order": ("", "Whether the day or the month comes first."),
    "decimal": ("", "The decimal mark."),
    "stamps": ("", "Which end of its interval a timestamp marks."),
    "timezone": ("ZONE", "The site's zone, such as Europe/Zurich."),
    "cumulative": ("", "Whether energy readings are running totals."),
    "duplicates": ("", "What to make of different readings for one time."),
    "gaps": ("", "What to put in large gaps."),
    "encoding": ("NAME", "The file's encoding."),
    "sheet": ("NAME", "The workbook's sheet; A+B or all reads several as one site."),
}


@contextmanager
def gathered_warnings() -> Iterator[list[str]]:
    """Keep the reader's Python warnings for the caller to show. The list is filled on leaving."""
    messages: list[str] = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", MeterWarning)
        yield messages
    for each in caught:
        if issubclass(each.category, MeterWarning):
            messages.append(str(each.message))
        else:
            warnings.warn_explicit(each.message, each.category, each.filename, each.lineno)


def read_files(files: Sequence[Path], options: ReadOptions) -> "SiteData":
    """The site in these files. The caller must show its `warnings`."""
    from ..meter import read_site

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", MeterWarning)
        return read_site(files, options)


def files_title(files: Sequence[Path]) -> str:
    """The files' names, for the title of a table."""
    if len(files) > 2:
        return f"{files[0].name} and {len(files) - 1} more files"
    return " and ".join(file.name for file in files)


def print_warnings(messages: Iterable[str]) -> None:
    """Print warnings on standard output. Call it before the result is printed."""
    for message in messages:
        console().print(f"warning: {message}", style="bold yellow", soft_wrap=True)


@contextmanager
def _plain_meter_warnings() -> Iterator[None]:
    """Show the reader's Python warnings as one line each, as `--data` raises them."""
    show_other = warnings.showwarning

    def show(
        message: Warning | str,
        category: type[Warning],
        filename: str,
        lineno: int,
        file: TextIO | None = None,
        line: str | None = None,
    ) -> None:
        if issubclass(category, MeterWarning):
            say(f"warning: {message}")
        else:
            show_other(message, category, filename, lineno, file, line)

    with warnings.catch_warnings():
        warnings.simplefilter("default", MeterWarning)
        warnings.showwarning = show
        yield


def _flag(name: str) -> inspect.Parameter:
    metavar, text = _FLAGS[name]
    flag = f"--{name.replace('_', '-')}"
    option = typer.Option(flag, metavar=metavar or "|".join(CHOICES.get(name, ())), help=text)
    annotation: object = Annotated[str | None, option]
    if name == "cumulative":
        annotation = Annotated[bool | None, typer.Option(f"{flag}/--no-{name}", help=text)]
    return inspect.Parameter(
        name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation
    )


def with_read_options(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command the reader's flags, and hand them to it as `read_options`."""

    @functools.wraps(command)
    def run(**values: object) -> None:
        flags = {name: values.pop(name) for name in _FLAGS}
        options = ReadOptions(**flags)  # type: ignore[arg-type]  # it checks their types
        with _plain_meter_warnings():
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
