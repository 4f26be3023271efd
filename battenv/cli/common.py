"""Options and output that the commands share. Commands import the heavy modules when they run."""

import json
import math
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ..errors import InputError

if TYPE_CHECKING:
    from rich.console import Console

JsonOption = Annotated[bool, typer.Option("--json", help="Print one JSON object.")]
SetOption = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="NAME=VALUE", help="Set a parameter; lists as [1,2] or 1,2."),
]
SchedulerOption = Annotated[
    str | None,
    typer.Option(metavar="ADDRESS", help="Run parallel work on this Dask scheduler's cluster."),
]


def _parse_value(text: str) -> Any:
    spelled = {"true": True, "false": False, "none": None}
    if text.lower() in spelled:
        return spelled[text.lower()]
    for parse in (json.loads, float, lambda items: json.loads(f"[{items}]")):
        try:
            return parse(text)
        except (ValueError, RecursionError):
            continue
    return text


def parse_assignments(option: str, assignments: Iterable[str] | None) -> dict[str, Any]:
    """NAME=VALUE options as keyword arguments."""
    values = {}
    for assignment in assignments or ():
        name, equals, text = assignment.partition("=")
        if not equals or not text.strip():
            raise InputError(f"{option} takes NAME=VALUE, got {assignment!r}")
        values[name.strip()] = _parse_value(text.strip())
    return values


def console(stderr: bool = False) -> "Console":
    """A console that never reads users' text as markup."""
    from rich.console import Console

    plain = Console(stderr=stderr, markup=False, emoji=False, highlight=False)
    if not plain.is_terminal:
        plain.width = 200  # a file or a pipe has no edge to wrap at
    return plain


def say(message: str) -> None:
    """Report progress or a remark on standard error, clear of the result."""
    console(stderr=True).print(message, soft_wrap=True)


def _finite(value: Any) -> Any:
    if isinstance(value, dict):
        return {name: _finite(item) for name, item in value.items()}
    if isinstance(value, list):
        return [_finite(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def print_json(content: dict[str, Any]) -> None:
    """Print strict JSON: a number that is not finite becomes null."""
    from ..parameters import plain

    print(json.dumps(_finite(plain(content)), indent=1))


def print_table(
    title: str, headers: Sequence[str], rows: Iterable[Sequence[str]], text_columns: int = 1
) -> None:
    """Print a table whose first `text_columns` align left, and the figures after them right."""
    from rich import box
    from rich.table import Table

    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for position, header in enumerate(headers):
        justify: Any = "left" if position < text_columns else "right"
        table.add_column(header, justify=justify, overflow="fold")
    for row in rows:
        table.add_row(*row)
    output = console()
    output.print(title, style="bold", soft_wrap=True)
    output.print(table)
