"""Options and output that the commands share. Commands import the heavy modules when they run."""

import json
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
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
SettingOption = Annotated[
    list[str] | None,
    typer.Option("--setting", metavar="NAME=VALUE", help="Change one of the agent's settings."),
]
NoCacheOption = Annotated[
    bool, typer.Option("--no-cache", help="Neither read nor keep cached solutions.")
]
EpisodesOption = Annotated[
    int | None, typer.Option(help="Episodes to evaluate on; each task has a default.")
]
EvaluationSeedOption = Annotated[int, typer.Option("--seed", help="Chooses the episodes.")]
TrackOption = Annotated[
    str | None, typer.Option(metavar="plain|assisted", help="The track that your method is on.")
]
SchedulerOption = Annotated[
    str | None,
    typer.Option(metavar="ADDRESS", help="Run parallel work on this Dask scheduler's cluster."),
]


_ARGUMENT_NAMES = ("name", "spec", "env", "cache", "executor", "algo", "out", "progress")


def parse_value(text: str) -> Any:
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
        values[name.strip()] = parse_value(text.strip())
    return values


def parse_settings(assignments: Iterable[str] | None) -> dict[str, Any]:
    """`--setting` options, none of which may stand in for an argument that has its own flag."""
    settings = parse_assignments("--setting", assignments)
    for name in settings:
        if name in _ARGUMENT_NAMES:
            raise InputError(f"--setting {name} is not one of an agent's settings")
    return settings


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


@contextmanager
def working(message: str) -> Iterator[Callable[[str], None]]:
    """A spinner on a terminal while the block runs. It yields a way to change the message."""
    errors = console(stderr=True)
    if not errors.is_terminal:
        yield say
        return
    from rich.text import Text

    from ..evaluation.progress import reporting_to

    with errors.status(Text(message)) as status:

        def show(update: str) -> None:
            status.update(Text(update))

        with reporting_to(show):
            yield show


def print_lines(*lines: str) -> None:
    for line in lines:
        console().print(line, soft_wrap=True)


def print_json(content: Mapping[str, object]) -> None:
    """Print strict JSON: a number that is not finite becomes null."""
    from ..files.store import without_nan

    print(json.dumps(without_nan(content), indent=1))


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
