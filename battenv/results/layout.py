"""A leaderboard's tables as text, which the terminal, Markdown and the report all show."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from ..registry import NAMESPACE
from .formatting import (
    MISSING,
    OBJECTIVE_NAMES,
    certificate_text,
    cost_text,
    interval_text,
    score_text,
    seconds_text,
)
from .ranking import Aggregate, Row, Table
from .record import Result

TEXT_COLUMNS = 2
_MAX_VALUE_CHARACTERS = 24


@dataclass(frozen=True)
class TextTable:
    title: str
    headers: tuple[str, ...]
    rows: tuple[tuple[str, ...], ...]
    #: Lines that stand beside the table, never in it.
    notes: tuple[str, ...]


def _rank_text(row: Row | Aggregate) -> str:
    return f"{row.rank}{'=' * row.tied}"


def _assignments(values: dict[str, object]) -> list[str]:
    texts = {name: json.dumps(value) for name, value in values.items()}
    short = {
        name: "…" if len(text) > _MAX_VALUE_CHARACTERS else text for name, text in texts.items()
    }
    return [f"{name if name.isprintable() else repr(name)}={text}" for name, text in short.items()]


def title_of(setup: Result, caption: str | None = None) -> str:
    """The task, how its parameters differ from the defaults, and the episodes."""
    title = setup.env.removeprefix(f"{NAMESPACE}/")
    if caption or setup.parameters:
        title += f" {caption or 'with ' + ', '.join(_assignments(setup.parameters))}"
    title += f": {setup.episodes:,} episode{'s' * (setup.episodes != 1)}"
    return title + (f", seed {setup.evaluation_seed}" if setup.evaluation_seed else "")


def scale_notes(setup: Result) -> tuple[str, ...]:
    """What the scores stand on: the reference, its certificate, and perfect foresight."""
    kind = "Reference" if setup.reference_is_optimal else "Best known"
    subject = "Optimum" if setup.reference_is_optimal else "Its certificate"
    proved = f" {subject}: {certificate_text(setup.certificate)}." if setup.certificate else ""
    notes = [f"{kind}: {setup.reference_agent}.{proved}"]
    if setup.foresight is not None:
        foresight = cost_text(setup.foresight, setup.naive)
        notes.append(f"Perfect foresight, which no real controller has: {foresight}.")
    if setup.naive - setup.reference <= 1e-9 * abs(setup.naive):
        notes.append("The reference saves nothing over naive here, so there are no scores.")
    return tuple(notes)


def agent_label(row: Row, table: Table) -> str:
    """The agent's name, with whatever tells it from another row's."""
    first = row.results[0]
    remarks = _assignments(first.settings) if first.training_seed is None else []
    if not row.published and any(other.published for other in table.rows):
        remarks.append("yours")
    return row.agent + f" ({', '.join(remarks)})" * bool(remarks)


def _cells(row: Row, table: Table) -> tuple[str, ...]:
    steps = row.results[0].training_steps
    return (
        _rank_text(row),
        agent_label(row, table),
        cost_text(row.objective, table.setup.naive),
        score_text(row.score),
        interval_text(row.score_ci),
        MISSING if steps is None else f"{len(row.results)} × {steps:,}",
        seconds_text(row.work_seconds),
        seconds_text(row.mean("decision_seconds")),
    )


def task_table(table: Table, captions: Mapping[str, str]) -> TextTable:
    headers = (
        "rank", "agent", OBJECTIVE_NAMES[table.setup.statistic], "score", "95% interval",
        "seeds × steps", "solve or train", "decision",
    )  # fmt: skip
    rows = tuple(_cells(row, table) for row in table.rows)
    title = title_of(table.setup, captions.get(table.setup.parameters_hash))
    return TextTable(title, headers, rows, scale_notes(table.setup))


def aggregate_table(names: Sequence[str], aggregates: Sequence[Aggregate]) -> TextTable:
    rows = tuple(
        (
            _rank_text(each),
            each.agent,
            score_text(each.score),
            interval_text(each.score_ci),
            str(each.runs),
        )
        for each in aggregates
    )
    headers = ("rank", "agent", "interquartile mean score", "95% interval", "runs")
    return TextTable(f"Across {len(names)} tasks", headers, rows, (f"Tasks: {', '.join(names)}.",))


def _markdown_text(text: str) -> str:
    """Text that no Markdown renderer takes for markup, a link or a cell's edge."""
    escaped = "".join(f"\\{sign}" if sign in "\\`*_[]<>|&~#!$" else sign for sign in text)
    return escaped.replace("://", "\\://").replace("www.", "www\\.").replace("@", "\\@")


def markdown(table: TextTable) -> str:
    rule = ["---"] * TEXT_COLUMNS + ["--:"] * (len(table.headers) - TEXT_COLUMNS)
    cells = [[_markdown_text(cell) for cell in row] for row in (table.headers, *table.rows)]
    lines = "\n".join(f"| {' | '.join(row)} |" for row in (cells[0], rule, *cells[1:]))
    notes = " ".join(map(_markdown_text, table.notes))
    return f"### {_markdown_text(table.title)}\n\n{lines}\n\n{notes}\n"
