"""The report's opening picture: tasks against agents, and the charts over all of them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..aggregates import BEST_NON_LEARNED, Aggregate
from ..formatting import MISSING, width_text
from ..layout import agent_label, track_text
from ..ranking import Row, Table
from ..statistics import PROFILE_SCORES, interquartile_mean

#: Shades from a score of 0 to one of 1, which the style sheet defines.
SHADES = 10
_GROUP_ORDER = ("yours", "plain", "assisted", "not stated", "non-learned")


@dataclass(frozen=True)
class Cell:
    text: str = ""
    shade: str = ""
    #: The agent, where its column does not name it.
    agent: str = ""


@dataclass(frozen=True)
class Line:
    """One table of the board."""

    name: str
    episodes: str
    bracket: str
    cells: list[Cell]


def _cell(row: Row | None, names_agent: bool) -> Cell:
    if row is None:
        return Cell()
    if not math.isfinite(row.score):
        return Cell(MISSING)
    shade = "below" if row.score < -0.005 else round(SHADES * min(max(row.score, 0.0), 1.0))
    return Cell(f"{row.score:z.2f}", f"shade-{shade}", row.agent if names_agent else "")


def _shown_rows(table: Table) -> dict[tuple[str, str], Row]:
    """By group and column: the learners, the user's own agents, the rule and the best planner."""
    shown = {}
    for row in table.rows:
        label = agent_label(row, table)
        if row.is_learned:
            shown[track_text(row), label] = row
        elif label == "rule":
            shown["non-learned", label] = row
        elif row not in table.own_rows:
            shown["yours", label] = row
    if table.best_non_learned is not None:
        shown["non-learned", BEST_NON_LEARNED] = table.best_non_learned
    return shown


def table_name(table: Table) -> str:
    return table.name if table.is_standard else f"{table.name} (variant)"


def heat_map(tables: Sequence[Table]) -> dict[str, object]:
    shown = [_shown_rows(table) for table in tables]
    columns = sorted(
        {column for rows in shown for column in rows},
        key=lambda column: (
            _GROUP_ORDER.index(column[0]),
            column[1] == BEST_NON_LEARNED,
            column[1],
        ),
    )
    lines = []
    for table, rows in zip(tables, shown, strict=True):
        cells = [_cell(rows.get(column), column[1] == BEST_NON_LEARNED) for column in columns]
        setup = table.setup
        bracket = width_text(setup.certificate, setup.naive - setup.reference)
        if not setup.reference_is_optimal:
            bracket = "best known"
        lines.append(Line(table_name(table), f"{setup.episodes:,}", bracket, cells))
    groups = [group for group, _ in columns]
    return {
        "groups": [(group, groups.count(group)) for group in dict.fromkeys(groups)],
        "columns": [label for _, label in columns],
        "lines": lines,
    }


def _middle(scores: Sequence[float]) -> float:
    """The interquartile mean of tasks' scores. One ruinous task would swamp a plain mean."""
    return float(interquartile_mean(np.array(scores), np.full(len(scores), 1 / len(scores))))


def _over_tasks(aggregate: Aggregate) -> list[tuple[float, float]]:
    """The score at each budget that every task has or, failing one, at the median budget."""
    by_steps = [row.scores_by_steps for row in aggregate.rows]
    if not all(by_steps):
        return []
    shared = sorted(set.intersection(*map(set, by_steps)))
    if shared and shared[-1] == max(max(scores) for scores in by_steps):
        return [(steps, _middle([each[steps] for each in by_steps])) for steps in shared]
    budget = float(np.median([max(scores) for scores in by_steps]))
    return [(budget, _middle([row.score for row in aggregate.rows]))]


def _budget_chart(
    name: str, points: dict[str, list[tuple[float, float]]], level: float | None
) -> dict[str, object]:
    lines = [
        {"name": agent, "points": own}
        for agent, given in points.items()
        if (own := [(steps, score) for steps, score in given if steps and math.isfinite(score)])
    ]
    return {"name": name, "lines": lines, "planner": level}


def summary_charts(tables: Sequence[Table], aggregates: Sequence[Aggregate]) -> dict[str, object]:
    """Performance profiles, and score against steps over all tasks and on each."""
    budgets = []
    if aggregates:
        planners = next((each.rows for each in aggregates if each.agent == BEST_NON_LEARNED), None)
        level = _middle([row.score for row in planners]) if planners else None
        points = {each.agent: _over_tasks(each) for each in aggregates}
        budgets.append(_budget_chart(f"{len(aggregates[0].rows)} tasks", points, level))
    for table in tables:
        points = {agent_label(row, table): list(row.scores_by_steps.items()) for row in table.rows}
        planner = table.best_non_learned
        budgets.append(_budget_chart(table_name(table), points, planner.score if planner else None))
    profiles = [
        {"name": each.agent, "points": list(zip(PROFILE_SCORES, each.profile, strict=True))}
        for each in aggregates
        if each.agent not in ("naive", "random")
    ]
    return {"profiles": profiles, "budgets": [chart for chart in budgets if chart["lines"]]}
