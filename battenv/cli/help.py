"""A command's `--help`, with its options in groups."""

from dataclasses import fields
from typing import Any

from typer.core import TyperCommand

from ..meter import ReadOptions

MAIN = "Options"
_SERIES = "Which series of the meter file are which"
_READING = "How the meter file is read (only where `battenv inspect` asks)"
_RUNNING = "Output and running"

_SERIES_FLAGS = ("load", "solar", "price", "grid_import", "grid_export", "existing_battery", "unit")
_RUNNING_FLAGS = ("as_json", "as_markdown", "no_cache", "scheduler", "workers", "help")
_GROUPS = {
    **dict.fromkeys((field.name for field in fields(ReadOptions)), _READING),
    **dict.fromkeys(_SERIES_FLAGS, _SERIES),
    **dict.fromkeys(_RUNNING_FLAGS, _RUNNING),
}


class GroupedCommand(TyperCommand):
    # The parser's context and formatter have no public class that every version of typer shares.
    def grouped_help(self, context: Any) -> dict[str, list[tuple[str, str]]]:
        """Each group's rows of usage and help, the main ones first."""
        groups: dict[str, list[tuple[str, str]]] = {
            title: [] for title in ("Arguments", MAIN, _RUNNING, _SERIES, _READING)
        }
        for parameter in self.get_params(context):
            if record := parameter.get_help_record(context):
                is_argument = parameter.param_type_name == "argument"
                title = "Arguments" if is_argument else _GROUPS.get(parameter.name or "", MAIN)
                groups[title].append(record)
        return {title: records for title, records in groups.items() if records}

    def format_options(self, ctx: Any, formatter: Any) -> None:
        for title, records in self.grouped_help(ctx).items():
            with formatter.section(title):
                formatter.write_dl(records)
