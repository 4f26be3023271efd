"""A leaderboard's tables as text, which the terminal, Markdown and the report all show."""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

from ..registry import NAMESPACE, tasks
from .aggregates import BEST_NON_LEARNED, Aggregate
from .formatting import (
    MISSING,
    OBJECTIVE_NAMES,
    certificate_text,
    cost_text,
    interval_text,
    score_text,
    seconds_text,
)
from .ranking import Row, Table
from .record import Result
from .rows import assignment_texts, steps_text

TEXT_COLUMNS = 2
MAX_SEEDS_SHOWN = 10


@dataclass(frozen=True)
class TextTable:
    title: str
    headers: tuple[str, ...]
    rows: tuple[tuple[str, ...], ...]
    #: Lines that stand beside the table, never in it.
    notes: tuple[str, ...]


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


def track_text(row: Row) -> str:
    return row.track or ("not stated" if row.is_learned else MISSING)


def _cells(row: Row, table: Table) -> tuple[str, ...]:
    cost = cost_text(row.objective, table.setup.naive)
    if row.stderr > 0:
        cost += f" ± {cost_text(row.stderr, table.setup.naive)}"
    each_seed = " ".join(f"{score:z.2f}" for score in row.seed_scores[:MAX_SEEDS_SHOWN])
    if len(row.results) > MAX_SEEDS_SHOWN:
        each_seed += " …"
    return (
        str(row.rank),
        agent_label(row, table),
        cost,
        score_text(row.score),
        interval_text(row.score_ci),
        track_text(row),
        _training_text(row),
        each_seed if len(row.results) > 1 and math.isfinite(row.score) else MISSING,
        seconds_text(row.work_seconds),
        seconds_text(row.mean("decision_seconds")),
    )


def _separation_note(pairs: Iterable[tuple[str, str]]) -> list[str]:
    listed = "; ".join(f"{above} and {below}" for above, below in pairs)
    return [f"A paired test cannot separate {listed}."] if listed else []


def _learner_notes(table: Table) -> list[str]:
    """What the learners' rows stand beside, the help that they had, and their smaller budgets."""
    learners = [row for row in table.rows if row.is_learned]
    notes = []
    if learners and (planner := table.best_non_learned):
        score = score_text(planner.score)
        notes.append(f"Best non-learned, the reference aside: {planner.agent}, at {score}.")
    by_help = defaultdict(list)
    for row in learners:
        if row.help:
            by_help[", ".join(row.help)].append(agent_label(row, table))
    notes += [f"Help for {' and '.join(names)}: {aids}." for aids, names in by_help.items()]
    if any(row.agent == "es" for row in learners):
        notes.append("es tries all its candidates on the same episodes, by control of the seed.")
    for row in learners:
        if len(scores := row.scores_by_steps) > 1:
            listed = ", ".join(f"{score:z.2f} at {steps:,}" for steps, score in scores.items())
            notes.append(f"{agent_label(row, table)} by steps: {listed}.")
    return notes


def task_table(table: Table, captions: Mapping[str, str]) -> TextTable:
    headers = (
        "rank",
        "agent",
        f"{OBJECTIVE_NAMES[table.setup.statistic]} ± s.e.",
        "score",
        "95% interval",
        "track",
        "seeds × steps",
        "each seed",
        "solve or train",
        "decision",
    )
    rows = tuple(_cells(row, table) for row in table.rows)
    title = title_of(table.setup, captions.get(table.setup.parameters_hash))
    close = ((agent_label(a, table), agent_label(b, table)) for a, b in table.inseparable)
    notes = *scale_notes(table.setup), *_separation_note(close), *_learner_notes(table)
    return TextTable(title, headers, rows, notes)


def aggregate_table(names: Sequence[str], aggregates: Sequence[Aggregate]) -> TextTable:
    rows = tuple(
        (
            str(each.rank),
            each.agent,
            score_text(each.score),
            interval_text(each.score_ci),
            each.track or track_text(each.rows[0]),
            str(each.runs),
        )
        for each in aggregates
    )
    headers = ("rank", "agent", "interquartile mean score", "95% interval", "track", "runs")
    episodes = (row.results[0].episodes for row in aggregates[0].rows)
    listed = ", ".join(f"{name} ({count:,})" for name, count in zip(names, episodes, strict=True))
    notes = [f"Tasks, with their episodes: {listed}."]
    notes += _separation_note((a.agent, a.level_with) for a in aggregates if a.level_with)
    if any(each.agent == BEST_NON_LEARNED for each in aggregates):
        notes.append("The best non-learned is each task's best own agent, the reference aside.")
    return TextTable(f"Across {len(names)} tasks", headers, rows, tuple(notes))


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
