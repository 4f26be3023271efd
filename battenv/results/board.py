"""The leaderboard: making one, and writing it out."""

import json
import warnings
from collections.abc import Callable, Iterable
from concurrent.futures import Executor
from itertools import permutations
from pathlib import Path
from typing import Any

from ..errors import InputError, unknown_name
from ..evaluation.loading import Solving
from ..evaluation.progress import watched
from ..evaluation.scoring import Estimate
from ..evaluation.stack import Stack, stack_of
from ..files import store
from ..problem import Problem
from ..registry import tasks
from . import layout
from .aggregates import Aggregate, aggregates_of, coverage_of
from .entrants import Agents, Entrant, entrants_for, entrants_of, listed_agents, stray_runs
from .measuring import measure
from .ranking import Row, Table, tables_of
from .record import Result, published_results
from .statistics import PROFILE_SCORES, probability_of_improvement


class Leaderboard:
    """Ranked tables of results, one for each task, set of parameters and choice of episodes."""

    def __init__(self, results: Iterable[Result], published: Iterable[Result] = ()) -> None:
        self.results = tuple(results)
        self.tables = tables_of(self.results, published)
        self.aggregated_tasks, self.aggregates = aggregates_of(self.tables)
        #: Words for a title in place of its parameters, by their hash.
        self.captions: dict[str, str] = {}
        #: What was handed over and is in no table.
        self.notes: list[str] = []

    def text_tables(self) -> list[layout.TextTable]:
        shown = [layout.task_table(table, self.captions) for table in self.tables]
        if self.aggregates:
            shown.append(layout.aggregate_table(self.aggregated_tasks, self.aggregates))
        return shown

    @property
    def rows(self) -> list[dict[str, Any]]:
        """Every table's rows as plain values, which `pandas.DataFrame` takes."""
        return [_row_json(row, table) for table in self.tables for row in table.rows]

    def _rows_called(self, name: str) -> dict[Table, Row]:
        """An agent's rows, by its name in the summary, or else by its label or name in a table."""
        summarised = coverage_of(self.tables).get(name, {}).values()
        found = {}
        for table in self.tables:
            labelled = [row for row in table.rows if layout.agent_label(row, table) == name]
            named = labelled or [row for row in table.rows if row in summarised]
            named = named or [row for row in table.rows if row.agent == name]
            if len(named) > 1:
                labels = ", ".join(repr(layout.agent_label(row, table)) for row in named)
                raise InputError(f"{name!r} is several rows on {table.name}: choose from {labels}")
            if named:
                found[table] = named[0]
        if not found:
            known = (row.agent for table in self.tables for row in table.rows)
            raise unknown_name("row", name, dict.fromkeys(known))
        return found

    def probability_of_improvement(self, first: str, second: str) -> Estimate:
        """The chance that one run of an agent scores above one run of another.

        Args:
            first: A row's name, or its label where rows share a name.
            second: The same, of the row that it is compared with.

        Returns:
            The mean chance over the registered tasks that have both, or failing those over any
            tables that have, with a 95% interval over seeds and episodes. Ties count half.

        Raises:
            InputError: If a name is no row's or several rows', or the two share no table.
        """
        ours, theirs = self._rows_called(first), self._rows_called(second)
        shared = [table for table in ours if table in theirs]
        shared = [table for table in shared if table.is_standard] or shared
        if not shared:
            raise InputError(f"{first} and {second} share no table")
        pairs = [(ours[table].results, theirs[table].results) for table in shared]
        return probability_of_improvement(pairs)

    def to_json(self) -> dict[str, Any]:
        """The rows, the tables and the summary across tasks, as `--json` prints them."""
        aggregate = {
            "tasks": self.aggregated_tasks,
            "rows": list(map(_aggregate_json, self.aggregates)),
            "profile_scores": PROFILE_SCORES.round(2),
            "improvements": [_improvement_json(*pair) for pair in permutations(self.aggregates, 2)],
        }
        tables = list(map(_table_json, self.tables))
        content: dict[str, Any] = store.without_nan(
            {"rows": self.rows, "tables": tables, "aggregate": aggregate, "notes": self.notes}
        )
        return content

    def to_markdown(self) -> str:
        """Every table, with its notes."""
        notes = (f"{layout.markdown_text(note)}\n" for note in self.notes)
        return "\n".join([*map(layout.markdown, self.text_tables()), *notes])

    def to_html(self) -> str:
        """The report, as one page that loads nothing."""
        from .report import render_report

        return render_report(self)

    def __str__(self) -> str:
        return self.to_markdown()

    def save(self, folder: store.PathLike) -> None:
        """Write leaderboard.json, .md and .html, and the unpublished results into results/.

        A result that is there already is never replaced by another.
        """
        folder = Path(folder)
        for result in self.results:
            result.keep(folder / "results" / result.file_name)
        store.write_text(folder / "leaderboard.json", json.dumps(self.to_json(), indent=1) + "\n")
        store.write_text(folder / "leaderboard.md", self.to_markdown())
        store.write_text(folder / "leaderboard.html", self.to_html())


def _row_json(row: Row, table: Table) -> dict[str, Any]:
    first = row.results[0]
    steps = [each.training_steps for each in row.results if each.training_steps is not None]
    means = ("seconds", "cpu_seconds", "decision_seconds")
    return {
        "env": first.env,
        "parameters_hash": first.parameters_hash,
        "agent": row.agent,
        "label": layout.agent_label(row, table),
        "wrappers": first.wrappers,
        "track": row.track,
        "help": row.help,
        "objective": row.objective,
        "stderr": row.stderr,
        "score": row.score,
        "score_ci": row.score_ci,
        "seeds": len(row.results),
        "episodes": first.episodes,
        "rank": row.rank,
        "tied": row.tied,
        "published": row.published,
        "steps": max(steps, default=None),
        "finished": all(result.training_budget is None for result in row.results),
        "seed_scores": row.seed_scores.tolist(),
        "scores_by_steps": {str(steps): score for steps, score in row.scores_by_steps.items()},
        "training_seeds": [result.training_seed for result in row.results],
        **{name: row.mean(name) for name in means},
        "commands": [result.command for result in row.results],
    }


def _table_json(table: Table) -> dict[str, Any]:
    names = (
        "env",
        "parameters",
        "parameters_hash",
        "episodes",
        "evaluation_seed",
        "statistic",
        "naive",
        "reference",
        "reference_agent",
        "reference_is_optimal",
        "certificate",
        "foresight",
    )
    values = table.setup.to_json()
    setup, planner = table.setup, table.best_non_learned
    saving = setup.naive - setup.reference
    return {
        **{name: values[name] for name in names},
        "width_share": setup.certificate and setup.certificate.share_of(saving),
        "best_non_learned": planner and planner.agent,
        "inseparable": [
            [layout.agent_label(row, table) for row in pair] for pair in table.inseparable
        ],
    }


def _aggregate_json(aggregate: Aggregate) -> dict[str, object]:
    names = "agent", "score", "score_ci", "runs", "rank", "tied", "track", "profile"
    return {name: getattr(aggregate, name) for name in names}


def _improvement_json(first: Aggregate, second: Aggregate) -> dict[str, object]:
    rows = zip(first.rows, second.rows, strict=True)
    chance = probability_of_improvement([(ours.results, theirs.results) for ours, theirs in rows])
    return {
        "agent": first.agent,
        "over": second.agent,
        "probability": chance.value,
        "ci": chance.ci,
    }


def measure_entrant(
    entrant: Entrant, stack: Stack, solving: Solving, episodes: int | None, seed: int
) -> list[Result]:
    """A result for each policy of an entrant."""
    cache, executor = solving.cache, solving.executor
    results = [
        measure(player, episodes=episodes, seed=seed, cache=cache, executor=executor)[0]
        for player in entrant.players(stack, solving)
    ]
    return entrant.marked(results)


def leaderboard(
    envs: object = None,
    agents: Agents = (),
    *,
    results: Iterable[Result] = (),
    published: bool = False,
    episodes: int | None = None,
    seed: int = 0,
    cache: bool = True,
    executor: Executor | None = None,
    progress: Callable[[str], None] = lambda message: None,
) -> Leaderboard:
    """Rank each task's own agents, and yours.

    Args:
        envs: An environment or id, a list of them, or None for every task. Your agents act through
            any wrappers, and the task's own rows do not.
        agents: A list, or a dict by name, of what `evaluate` takes. A list within it, or an `Entry`
            with several policies, is one row over those seeds.
        results: Stored results, which are ranked as they are. With no `agents`, they stand alone.
        published: Whether the results that ship with battenv stand in for the tasks' own agents.
        episodes: How many to evaluate on; each task has a default.
        seed: Chooses the episodes.
        cache: Whether to read and keep solutions, and the costs of the tasks' own agents.
        executor: Runs a solver's parallel work; by default, local processes.
        progress: Is called with a line of text before each agent is evaluated.

    Returns:
        The tables. Its `notes` name any run or result that belongs to none of them.

    Raises:
        InputError: If an agent does not fit its environment.
        SolverError: If one of a task's own agents cannot be solved.
    """
    entrants, found = entrants_of(agents), list(results)
    shipped = published_results() if published else []
    if envs is None and not entrants and (found or published):
        return Leaderboard(found, shipped)
    if envs is None:
        envs = [task.id for task in tasks()]
    chosen = envs if isinstance(envs, list | tuple) else [envs]
    stacks = [stack_of(env).for_evaluation() for env in chosen]
    problems, solving = [stack.problem for stack in stacks], Solving(cache, executor)
    with_own_agents = not published and (bool(entrants) or not found)
    given, found = found, _about(problems, found)
    with watched("ranking"):
        for stack in stacks:
            problem = stack.problem
            # Users' agents go first, so that a mistake in one shows before any long solve.
            rows = [(entrant, stack) for entrant in entrants_for(problem, entrants, problems)]
            if with_own_agents:
                rows += [(Entrant(name), Stack(problem)) for name in listed_agents(problem)]
            for entrant, through in rows:
                progress(f"{problem.task.name}: {entrant.label}")
                found += measure_entrant(entrant, through, solving, episodes, seed)
    board = Leaderboard(found, _about(problems, shipped))
    board.notes = stray_runs(entrants, problems)
    for note in board.notes:
        warnings.warn(note, stacklevel=2)
    if others := len(given) - len(_about(problems, given)):
        board.notes.append(f"Stored results of other tasks or parameters, not shown: {others}.")
    return board


def _about(problems: list[Problem], results: list[Result]) -> list[Result]:
    """The results for these problems. A task's default one takes in all its variants."""
    hashes = {problem.parameters_hash for problem in problems}
    ids = {
        problem.task.id
        for problem in problems
        if problem.parameters_hash == problem.task.make_problem().for_evaluation().parameters_hash
    }
    return [each for each in results if each.env in ids or each.parameters_hash in hashes]
