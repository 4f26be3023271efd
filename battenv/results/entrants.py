"""Which rows a leaderboard is asked for: the user's agents, and the task's own."""

import os
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path

from ..evaluation import Entry
from ..evaluation.loading import Solving, players_of
from ..evaluation.player import Player
from ..evaluation.stack import Stack
from ..files import store
from ..parameters import digest
from ..problem import Problem
from .record import ENTRY_PREFIX, Result

Agents = Mapping[str, object] | Iterable[object]


@dataclass(frozen=True, eq=False)
class Entrant:
    """One thing that was handed over: an agent, or a list of them that makes one row."""

    agent: object
    name: str | None = None
    #: Where it stood among what was handed over.
    position: int | None = None

    @property
    def label(self) -> str:
        if self.name is not None:
            return self.name
        if isinstance(self.agent, str | os.PathLike):
            return os.fspath(self.agent)
        return type(self.agent).__name__

    def players(self, stack: Stack, solving: Solving) -> list[Player]:
        found = players_of(self.agent, stack, solving)
        if self.name is None:
            return found
        return [replace(player, name=self.name) for player in found]

    def marked(self, results: list[Result]) -> list[Result]:
        """Its results, tied into one row if there are several, and with where they came from."""
        if len(results) > 1:
            series = digest([result.objective for result in results])
            name = Counter(result.agent for result in results).most_common(1)[0][0]
            results = [
                replace(result, agent=name, series=series, member=member)
                for member, result in enumerate(results)
            ]
        if self.position is None:
            return results
        place = f"{ENTRY_PREFIX}{self.position}"
        return [replace(result, source=result.source or place) for result in results]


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


def entrants_of(agents: object) -> list[Entrant]:
    """From one agent, a list of them, or a dict by name."""
    if isinstance(agents, Mapping):
        return [Entrant(agent, name) for name, agent in agents.items()]
    is_one = isinstance(agents, str | os.PathLike | Entry) or callable(agents)
    listed = list(agents) if isinstance(agents, Iterable) and not is_one else [agents]
    return [Entrant(agent, position=position) for position, agent in enumerate(listed, 1)]


def _runs_under(agent: object, problems: list[Problem]) -> list[Path]:
    """The runs that an agent stands for, if it names a folder with any."""
    if not isinstance(agent, str | os.PathLike):
        return []
    if any(agent in problem.task.agent_names for problem in problems) or not os.path.isdir(agent):
        return []
    return [run for run in run_folders(Path(agent)) if (run / "run.json").exists()]


def _runs_listed(agent: object, problems: list[Problem]) -> list[Path]:
    """The runs in a list, if that is all that it holds."""
    parts = [_runs_under(each, problems) for each in agent] if isinstance(agent, list) else []
    return [run for runs in parts for run in runs] if all(parts) else []


def entrants_for(
    problem: Problem, entrants: list[Entrant], problems: list[Problem]
) -> Iterator[Entrant]:
    """The entrants of one of a board's problems. Among many runs or tasks, a run joins its own."""
    for entrant in entrants:
        found, listed = _runs_under(entrant.agent, problems), _runs_listed(entrant.agent, problems)
        runs = found or listed
        own = [run for run in runs if run_env(run) == problem.task.id]
        if len(problems) == len(runs) == 1:  # all that was asked for, so a mismatch is an error
            yield replace(entrant, agent=runs[0])
        elif found:
            yield from (replace(entrant, agent=run) for run in own)
        elif not listed:
            yield entrant
        elif own:
            yield replace(entrant, agent=own)


def stray_runs(entrants: list[Entrant], problems: list[Problem]) -> list[str]:
    """A line for each run that belongs to none of the problems' tasks."""
    ids = {problem.task.id for problem in problems}
    return [
        f"{run} is not ranked: it was trained on {run_env(run)}, which is not on this board."
        for entrant in entrants
        for run in _runs_under(entrant.agent, problems) or _runs_listed(entrant.agent, problems)
        if run_env(run) not in ids
    ]
