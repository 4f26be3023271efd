"""The `battenv` command."""

import sys
import warnings
from collections.abc import Sequence
from importlib import import_module
from typing import Annotated

import typer

from ..errors import InputError, SolverError
from ..version import __version__
from .help import GroupedCommand

#: Each command's name, and the function that runs it in a module beside this one.
_COMMANDS = {
    "list": "listing:list_tasks",
    "solve": "solve:solve",
    "train": "train:train",
    "evaluate": "evaluate:evaluate",
    "leaderboard": "leaderboard:leaderboard",
    "sweep": "sweep:sweep",
    "dataset": "dataset:dataset",
    "sample": "sample:sample",
    "inspect": "inspect:inspect",
    "bill": "bill:bill",
    "site": "site:site",
}


def _print_version(asked: bool) -> None:
    if asked:
        print(f"battenv {__version__}")
        raise typer.Exit


def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    """Energy-storage environments, each with its optimum."""


def _app() -> typer.Typer:
    app = typer.Typer(
        callback=_options,
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        context_settings={"help_option_names": ["-h", "--help"]},
    )
    for name, entry in _COMMANDS.items():
        module, _, function = entry.partition(":")
        app.command(name, cls=GroupedCommand)(
            getattr(import_module(f"{__name__}.{module}"), function)
        )
    return app


def _show_warning(message: Warning | str, *where: object, **how: object) -> None:
    print(f"battenv: warning: {' '.join(str(message).split())}", file=sys.stderr)


def _fail(message: str, status: int) -> int:
    print(f"battenv: {' '.join(message.split())}", file=sys.stderr)
    return status


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command. The status is 2 for a user's mistake, and 1 if the work itself failed."""
    arguments = list(sys.argv[1:] if arguments is None else arguments) or ["--help"]
    try:
        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
            return _app()(arguments, prog_name="battenv", standalone_mode=False) or 0
    except InputError as error:
        return _fail(str(error), 2)
    except SolverError as error:
        return _fail(str(error), 1)
    except typer.Abort:
        return _fail("interrupted", 130)
    except Exception as error:
        # The parser's errors have no public class that every version of typer shares.
        if hasattr(error, "format_message"):
            return _fail(error.format_message(), 2)
        raise
