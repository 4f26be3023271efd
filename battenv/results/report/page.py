"""Filling the report's template. Tables are HTML; the script draws the charts from JSON."""

import base64
import hashlib
from collections.abc import Sequence
from importlib.resources import files
from typing import TYPE_CHECKING

import jinja2

from ...files.store import without_nan
from ...version import __version__
from .. import layout
from ..formatting import OBJECTIVE_NAMES
from ..ranking import Row, Table
from ..record import QUANTILES
from .overview import heat_map, summary_charts

if TYPE_CHECKING:
    from ..board import Leaderboard


def _asset(name: str) -> str:
    return files(__package__).joinpath(name).read_text("utf-8")


def _allowed(source: str) -> str:
    """The content security policy's name for an inline script or style."""
    return f"'sha256-{base64.b64encode(hashlib.sha256(source.encode()).digest()).decode()}'"


def _sort_keys(row: Row) -> tuple[float | None, ...]:
    """One for each of `layout.task_table`'s columns. None sorts by the cell's text."""
    steps, decision_seconds = row.results[0].training_steps or 0, row.mean("decision_seconds")
    scores = row.objective, row.score, row.score_ci[0]
    training = None, steps, row.seed_scores.min(), row.work_seconds or 0
    return row.rank, None, *scores, *training, decision_seconds


def _chart_data(table: Table) -> dict[str, object]:
    setup = table.setup
    agents = [
        {
            "name": layout.agent_label(row, table),
            "quantiles": row.results[0].cost_quantiles,
            "curves": [result.curve for result in row.results if result.curve is not None],
            "trace": row.results[0].trace,
            "steps": row.results[0].trace_steps,
        }
        for row in table.rows
    ]
    is_reference = [row.agent == setup.reference_agent for row in table.rows]
    return {
        "agents": agents,
        "reference": is_reference.index(True) if any(is_reference) else None,
        "objective": OBJECTIVE_NAMES[setup.statistic],
        "step": table.task.step_name if table.task else "step",
        "levels": {
            "naive": setup.naive,
            "reference" if setup.reference_is_optimal else "best known": setup.reference,
        },
    }


def _section(
    text: layout.TextTable, keys: Sequence[Sequence[object]], **more: object
) -> dict[str, object]:
    cells = [list(zip(*pair, strict=True)) for pair in zip(text.rows, keys, strict=True)]
    return {"text": text, "cells": cells, **more}


def render_report(board: "Leaderboard") -> str:
    sections = []
    if board.aggregates:
        keys = [(a.rank, None, a.score, a.score_ci[0], None, a.runs) for a in board.aggregates]
        text = layout.aggregate_table(board.aggregated_tasks, board.aggregates)
        sections.append(_section(text, keys))
    for index, table in enumerate(board.tables):
        sections.append(
            _section(
                layout.task_table(table, board.captions),
                [_sort_keys(row) for row in table.rows],
                charts=index,
                commands=[r.command for row in table.rows for r in row.results if r.command],
            )
        )
    summary = summary_charts(board.tables, board.aggregates)
    script, style = _asset("report.js"), _asset("report.css")
    environment = jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True)
    return environment.from_string(_asset("report.html")).render(
        sections=sections,
        overview=heat_map(board.tables),
        notes=board.notes,
        data=without_nan({"tables": list(map(_chart_data, board.tables)), **summary}),
        quantiles=[f"{100 * share:g}%" for share in QUANTILES],
        script=script,
        style=style,
        policy=f"default-src 'none'; script-src {_allowed(script)}; style-src {_allowed(style)}",
        version=__version__,
    )
