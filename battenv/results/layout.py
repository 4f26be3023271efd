"""A leaderboard's tables as text, which the terminal, Markdown and the report all show."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from ..registry import NAMESPACE, tasks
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
from .rows import assignment_texts, steps_text

TEXT_COLUMNS = 2


@dataclass(frozen=True)
class TextTable:
    title: str
    headers: tuple[str, ...]
    rows: tuple[tuple[str, ...], ...]
    #: Lines that stand beside the table, never in it.
    notes: tuple[str, ...]


def _rank_text(row: Row | Aggregate) -> str:
    return f"{row.rank}=" if row.tied else str(row.rank)


def title_of(setup: Result, caption: str | None = None) -> str:
    """The task, how its parameters differ from the defaults, and the episodes."""
    title = setup.env.removeprefix(f"{NAMESPACE}/")
    if caption or setup.parameters:
        title += f" {caption or 'with ' + ', '.join(assignment_texts(setup.parameters))}"
    title += ": 1 episode" if setup.episodes == 1 else f": {setup.episodes:,} episodes"
    return title + (f", seed {setup.evaluation_seed}" if setup.evaluation_seed else "")


def scale_notes(setup: Result) -> tuple[str, ...]:
    """What the scores stand on: the reference, its certificate, and perfect foresight."""
    kind = "Reference" if setup.reference_is_optimal else "Best known"
    subject = "Optimum" if setup.reference_is_optimal else "Its certificate"
    certificate = setup.certificate
    bracket = certificate_text(certificate, setup.naive - setup.reference)
    proved = f" {subject}: {bracket}." if certificate else ""
    notes = [f"{kind}: {setup.reference_agent}.{proved}"]
    can_prove = any(task.id == setup.env and task.proofs for task in tasks())
    if can_prove and certificate and certificate.applies and not certificate.is_proof:
        notes.append("`battenv solve` seeks a proof, which a score does not wait for.")
    if setup.foresight is not None:
        foresight = cost_text(setup.foresight, setup.naive)
        notes.append(f"Perfect foresight, which no real controller has: {foresight}.")
    if setup.naive - setup.reference <= 1e-9 * abs(setup.naive):
        notes.append("The reference saves nothing over naive here, so there are no scores.")
    return tuple(notes)


def agent_label(row: Row, table: Table) -> str:
    """The agent's name, with whatever tells it from another row's."""
    remarks = list(row.remarks)
    if not row.published and any(other.published for other in table.rows):
        remarks.append("yours")
    return f"{row.agent} ({', '.join(remarks)})" if remarks else row.agent


def _training_text(row: Row) -> str:
    steps = steps_text(row.results)
    if steps is None and len(row.results) == 1:
        return MISSING
    return f"{len(row.results)} × {steps or MISSING}"


def _cells(row: Row, table: Table) -> tuple[str, ...]:
    return (
        _rank_text(row),
        agent_label(row, table),
        cost_text(row.objective, table.setup.naive),
        score_text(row.score),
        interval_text(row.score_ci),
        _training_text(row),
        seconds_text(row.work_seconds),
        seconds_text(row.mean("decision_seconds")),
    )


def task_table(table: Table, captions: Mapping[str, str]) -> TextTable:
    headers = (
        "rank",
        "agent",
        OBJECTIVE_NAMES[table.setup.statistic],
        "score",
        "95% interval",
        "seeds × steps",
        "solve or train",
        "decision",
    )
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


def markdown_text(text: str) -> str:
    """Text that no Markdown renderer takes for markup, a link or a cell's edge."""
    escaped = "".join(f"\\{sign}" if sign in "\\`*_[]<>|&~#!$" else sign for sign in text)
    return escaped.replace("://", "\\://").replace("www.", "www\\.").replace("@", "\\@")


def markdown(table: TextTable) -> str:
    rule = ["---"] * TEXT_COLUMNS + ["--:"] * (len(table.headers) - TEXT_COLUMNS)
    cells = [[markdown_text(cell) for cell in row] for row in (table.headers, *table.rows)]
    lines = "\n".join(f"| {' | '.join(row)} |" for row in (cells[0], rule, *cells[1:]))
    notes = " ".join(map(markdown_text, table.notes))
    return f"### {markdown_text(table.title)}\n\n{lines}\n\n{notes}\n"
