"""Grouping results into tables and rows, and ranking them."""

import math
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain, pairwise

import numpy as np

from ..arrays import Floats
from ..evaluation.scoring import Interval, percentile_interval
from ..registry import NAMESPACE, Task, tasks
from .record import Result
from .rows import Seeds, remarks_of, rows_of
from .statistics import are_separated, interquartile_mean, resampled_scores

__all__ = ["Row", "Table", "interquartile_mean", "tables_of"]


@dataclass(frozen=True, eq=False)
class Row:
    """One agent on one table: the mean over its training seeds, if it has any."""

    agent: str
    objective: float
    score: float
    score_ci: Interval
    results: tuple[Result, ...]
    published: bool
    #: By score alone.
    rank: int = 0
    #: Whether a paired test cannot separate it from the row above or below.
    tied: bool = False
    #: What it acted through, and whatever else tells it from a row with the same name.
    remarks: tuple[str, ...] = ()

    def mean(self, name: str) -> float | None:
        """The mean of one of the results' fields, or None where one lacks it."""
        values = [getattr(result, name) for result in self.results]
        return None if None in values else float(np.mean(values))

    @property
    def work_seconds(self) -> float | None:
        """CPU time for a trained agent, and wall time for a solver."""
        return self.mean("cpu_seconds") or self.mean("seconds")

    @property
    def track(self) -> str | None:
        """`plain` or `assisted`; None if it did not learn, or does not say."""
        tracks = {result.track for result in self.results}
        if "assisted" in tracks:
            return "assisted"
        return "plain" if tracks == {"plain"} else None

    @property
    def help(self) -> list[str]:
        return list(dict.fromkeys(aid for result in self.results for aid in result.help))

    @property
    def is_learned(self) -> bool:
        return self.results[0].is_trained or self.track is not None

    @property
    def seed_scores(self) -> Floats:
        return np.array([result.score for result in self.results])

    @property
    def stderr(self) -> float:
        """Of `objective`: the episodes' error, and that of the mean over seeds."""
        objectives = [result.objective for result in self.results]
        over_seeds = np.var(objectives, ddof=1) / len(objectives) if len(objectives) > 1 else 0.0
        return math.hypot(np.mean([each.stderr for each in self.results]), math.sqrt(over_seeds))

    @property
    def scores_by_steps(self) -> dict[int, float]:
        """The mean score at each budget that all of its seeds recorded, the last among them."""
        scores = defaultdict(list)
        for result in self.results:
            recorded = [] if result.milestones is None else result.milestones.tolist()
            own = {int(steps): score for steps, score in recorded}
            if result.training_steps is not None:
                own[result.training_steps] = result.score
            for steps, score in own.items():
                scores[steps].append(score)
        whole = (steps for steps in sorted(scores) if len(scores[steps]) == len(self.results))
        return {steps: float(np.mean(scores[steps])) for steps in whole}


@dataclass(frozen=True, eq=False)
class Table:
    """Results that can be compared: one task, one set of parameters, the same episodes."""

    rows: tuple[Row, ...]
    #: The result with the tightest proof; all agree on the problem, the episodes and the scale.
    setup: Result
    #: Neighbours that a paired test cannot separate.
    inseparable: tuple[tuple[Row, Row], ...] = ()

    @property
    def name(self) -> str:
        return self.setup.env.removeprefix(f"{NAMESPACE}/")

    @property
    def task(self) -> Task | None:
        """A result may be from anywhere, and so of a task that is not registered."""
        return next((task for task in tasks() if task.id == self.setup.env), None)

    @cached_property
    def is_standard(self) -> bool:
        """Whether it is the task as registered, which is what a summary over tasks is about."""
        task = self.task
        if task is None or not self.setup.parameters:
            return not self.setup.parameters
        return self.setup.parameters_hash == task.make_problem().for_evaluation().parameters_hash

    @property
    def own_rows(self) -> list[Row]:
        """Those of the task's own agents, played without wrappers."""
        names = self.task.agent_entries if self.task else ()
        named = (row for row in self.rows if row.agent in names)
        return [row for row in named if not row.is_learned and not row.results[0].wrappers]

    @property
    def best_non_learned(self) -> Row | None:
        """The best of the task's own agents, the reference aside."""
        others = (row for row in self.own_rows if row.agent != self.setup.reference_agent)
        return next(others, None)


def ranks(costs: list[float]) -> list[int]:
    """The rank of each of some rising costs. Only those equal but for rounding share one."""
    return [
        1 + sum(not math.isclose(better, cost) for better in costs[:at])
        for at, cost in enumerate(costs)
    ]


def _row(results: Seeds, published: bool, remarks: list[str]) -> Row:
    objective = float(np.mean([result.objective for result in results]))
    score = float(np.mean([result.score for result in results]))
    interval = results[0].score_ci
    if len(results) > 1:
        interval = percentile_interval(resampled_scores(results).mean(axis=1))
    return Row(
        results[0].agent, objective, score, interval, results, published, remarks=tuple(remarks)
    )


def _proved_width(result: Result) -> float:
    certificate = result.certificate
    return (
        certificate.upper - certificate.lower if certificate and certificate.is_proof else math.inf
    )


def _table(entries: list[tuple[Result, bool]]) -> Table:
    rows = []
    for published in (True, False):
        groups = rows_of(result for result, is_published in entries if is_published == published)
        for results, remarks in zip(groups, remarks_of(groups), strict=True):
            rows.append(_row(results, published, remarks))
    rows.sort(key=lambda row: row.objective)
    resampled = [resampled_scores(row.results) for row in rows]
    close = [
        (above, below)
        for above, below in pairwise(range(len(rows)))
        if math.isfinite(rows[above].score)
        and not are_separated(resampled[above], resampled[below])
    ]
    for position, rank in enumerate(ranks([row.objective for row in rows])):
        is_tied = any(position in pair for pair in close)
        rows[position] = replace(rows[position], rank=rank, tied=is_tied)
    setup = min((result for result, _ in entries), key=_proved_width)
    inseparable = tuple((rows[above], rows[below]) for above, below in close)
    return Table(tuple(rows), setup, inseparable)


def tables_of(own: Iterable[Result], published: Iterable[Result] = ()) -> tuple[Table, ...]:
    """Ranked tables, in the registry's order of tasks and with default parameters first."""
    groups = defaultdict(list)
    marked = chain(((each, True) for each in published), ((each, False) for each in own))
    for result, is_published in marked:
        key = result.env, result.parameters_hash, result.episodes, result.evaluation_seed
        groups[key].append((result, is_published))
    order = {task.id: position for position, task in enumerate(tasks())}

    def place(table: Table) -> tuple[int, int]:
        return order.get(table.setup.env, len(order)), len(table.setup.parameters)

    return tuple(sorted(map(_table, groups.values()), key=place))
