"""The leaderboard: making one, and writing it out."""

import json
import os
from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import Executor
from dataclasses import asdict
from pathlib import Path
from typing import Any

from ..files import store
from ..problem import Problem, problem_of
from ..registry import tasks
from . import layout
from .measuring import measure
from .ranking import Row, Table, aggregates_of, tables_of
from .record import Result, published_results


class Leaderboard:
    """Ranked tables of results, one for each task, set of parameters and choice of episodes."""

    def __init__(self, results: Iterable[Result], published: Iterable[Result] = ()) -> None:
        self.results = tuple(results)
        self.tables = tables_of(self.results, published)
        self.aggregated_tasks, self.aggregates = aggregates_of(self.tables)
        #: Words for a title in place of its parameters, by their hash.
        self.captions: dict[str, str] = {}

    def text_tables(self) -> list[layout.TextTable]:
        shown = [layout.task_table(table, self.captions) for table in self.tables]
        if self.aggregates:
            shown.append(layout.aggregate_table(self.aggregated_tasks, self.aggregates))
        return shown

    @property
    def rows(self) -> list[dict[str, Any]]:
        """Every table's rows as plain values, which `pandas.DataFrame` takes."""
        return [_row_json(row) for table in self.tables for row in table.rows]

    def to_json(self) -> dict[str, Any]:
        aggregate = {"tasks": self.aggregated_tasks, "rows": list(map(asdict, self.aggregates))}
        tables = list(map(_table_json, self.tables))
        content: dict[str, Any] = store.without_nan(
            {"rows": self.rows, "tables": tables, "aggregate": aggregate}
        )
        return content

    def to_markdown(self) -> str:
        return "\n".join(map(layout.markdown, self.text_tables()))

    def to_html(self) -> str:
        from .report import render_report

        return render_report(self)

    def __str__(self) -> str:
        return self.to_markdown()

    def save(self, folder: store.PathLike) -> None:
        """Write leaderboard.json, .md and .html, and the unpublished results into results/."""
        folder = Path(folder)
        for result in self.results:
            result.save(folder / "results" / result.file_name)
        store.write_text(folder / "leaderboard.json", json.dumps(self.to_json(), indent=1) + "\n")
        store.write_text(folder / "leaderboard.md", self.to_markdown())
        store.write_text(folder / "leaderboard.html", self.to_html())


def _row_json(row: Row) -> dict[str, Any]:
    first = row.results[0]
    means = ("seconds", "cpu_seconds", "decision_seconds")
    return {
        "env": first.env,
        "parameters_hash": first.parameters_hash,
        "agent": row.agent,
        "objective": row.objective,
        "score": row.score,
        "score_ci": row.score_ci,
        "seeds": len(row.results),
        "episodes": first.episodes,
        "rank": row.rank,
        "tied": row.tied,
        "published": row.published,
        "steps": first.training_steps,
        **{name: row.mean(name) for name in means},
        "commands": [result.command for result in row.results],
    }


def _table_json(table: Table) -> dict[str, Any]:
    names = (
        "env", "parameters", "parameters_hash", "episodes", "evaluation_seed", "statistic", "naive",
        "reference", "reference_agent", "reference_is_optimal", "certificate", "foresight",
    )  # fmt: skip
    values = table.setup.to_json()
    return {name: values[name] for name in names}


def listed_agents(problem: Problem) -> list[str]:
    """The task's own agents that join a leaderboard unasked."""
    task = problem.task
    return [name for name in task.agent_entries if name not in task.unlisted_agents]


def run_folders(folder: Path) -> list[Path]:
    """The training runs at or under a folder, or the folder itself if there are none."""
    return sorted(file.parent for file in folder.rglob("run.json")) or [folder]


def run_env(folder: Path) -> str:
    """The id of the task that a run was trained on."""
    return str(store.load_json(folder / "run.json", "run").get("env"))


def _entrants(
    agents: Mapping[str, Any] | Iterable[Any], problem: Problem, alone: bool
) -> Iterator[tuple[str | None, Any]]:
    """Names and agents for one problem. Among many tasks or runs, a run joins only its own task."""
    named = agents.items() if isinstance(agents, Mapping) else ((None, each) for each in agents)
    for name, agent in named:
        is_path = isinstance(agent, str | os.PathLike) and agent not in problem.task.agent_names
        if is_path and os.path.isdir(agent):
            folders = run_folders(Path(agent))
            everyone = alone and len(folders) == 1
            yield from (
                (name, run) for run in folders if everyone or run_env(run) == problem.task.id
            )
        else:
            yield name, agent


def leaderboard(
    envs: Any = None,
    agents: Mapping[str, Any] | Iterable[Any] = (),
    *,
    results: Iterable[Result] = (),
    published: bool = False,
    episodes: int | None = None,
    seed: int = 0,
    cache: bool = True,
    executor: Executor | None = None,
    progress: Callable[[str], None] = lambda message: None,
) -> Leaderboard:
    """Rank each task's own agents, and yours, on an environment or id, a list of them, or all.

    `agents` is a list, or a dict by name, of what `evaluate` takes. With `published`, the results
    that ship with battenv stand in for the tasks' own agents. `results` are ranked as they are;
    given with no `agents`, they too stand alone.
    """
    chosen = tasks() if envs is None else envs if isinstance(envs, list | tuple) else [envs]
    agents = [agents] if isinstance(agents, str | os.PathLike) else agents
    agents = agents if isinstance(agents, Mapping) else list(agents)
    found, shipped = list(results), published_results() if published else []
    stored_only = bool(found) and not agents
    if envs is None and not agents and (found or published):
        return Leaderboard(found, shipped)
    problems = [problem_of(env.id if envs is None else env) for env in chosen]
    for problem in problems:
        own = [] if published or stored_only else listed_agents(problem)
        entrants: list[tuple[str | None, Any]] = [(None, name) for name in own]
        # Users' agents go first, so that a mistake in one shows before any long solve.
        entrants[:0] = (
            e for e in _entrants(agents, problem, len(problems) == 1) if e[1] not in own
        )
        for name, agent in entrants:
            shown = agent if isinstance(agent, str | os.PathLike) else type(agent).__name__
            progress(f"{problem.task.name}: {name or shown}")
            options: dict[str, Any] = {"episodes": episodes, "seed": seed, "cache": cache}
            found.append(measure(agent, problem, name=name, executor=executor, **options)[0])
    return Leaderboard(_about(problems, found), _about(problems, shipped))


def _about(problems: list[Problem], results: list[Result]) -> list[Result]:
    """The results for these problems. A task's default one takes in all its variants."""
    hashes = {problem.parameters_hash for problem in problems}
    ids = {problem.task.id for problem in problems if not problem.changed_parameters()}
    return [each for each in results if each.env in ids or each.parameters_hash in hashes]
