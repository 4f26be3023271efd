"""Grouping results into tables and rows, and ranking them."""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import chain
from typing import Any

import numpy as np
from scipy.special import ndtri, stdtrit

from ..evaluation.scoring import CONFIDENCE, RESAMPLES, Interval, percentile_interval
from ..registry import NAMESPACE, tasks
from .record import Result
from .rows import remarks_of, rows_of

_UPPER_TAIL = (1 + CONFIDENCE) / 2


@dataclass(frozen=True, eq=False)
class Row:
    """One agent on one table: the mean over its training seeds, if it has any."""

    agent: str
    objective: float
    score: float
    score_ci: Interval
    results: tuple[Result, ...]
    published: bool
    rank: int = 0
    #: Whether its interval overlaps that of another row of its rank.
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


@dataclass(frozen=True, eq=False)
class Table:
    """Results that can be compared: one task, one set of parameters, the same episodes."""

    rows: tuple[Row, ...]
    #: Any one result; they agree on the problem, the episodes and the scale.
    setup: Result

    @property
    def name(self) -> str:
        return self.setup.env.removeprefix(f"{NAMESPACE}/")


@dataclass(frozen=True, eq=False)
class Aggregate:
    """An agent's interquartile mean score over tasks and seeds."""

    agent: str
    score: float
    score_ci: Interval
    runs: int
    rank: int = 0
    tied: bool = False


def _seed_interval(results: Sequence[Result]) -> Interval:
    """Student's interval over training seeds, widened by the episodes' own error."""
    if len(results) == 1:
        return results[0].score_ci
    scores = np.array([result.score for result in results])
    over_seeds = stdtrit(len(scores) - 1, _UPPER_TAIL) * scores.std(ddof=1) / math.sqrt(len(scores))
    over_episodes = np.mean([np.ptp(result.score_ci) / 2 for result in results])
    half_width = math.hypot(over_seeds, over_episodes)
    return float(scores.mean() - half_width), float(scores.mean() + half_width)


def _ranked(rows: list[Any]) -> tuple[Any, ...]:
    """Rows in order. Each shares the rank of the best row above that its interval reaches."""
    groups: list[list[Any]] = []
    for row in rows:
        if groups and row.score_ci[1] >= groups[-1][0].score_ci[0]:
            groups[-1].append(row)
        else:
            groups.append([row])
    ranked: list[Any] = []
    for group in groups:
        ranked += [replace(row, rank=len(ranked) + 1, tied=len(group) > 1) for row in group]
    return tuple(ranked)


def _table(entries: list[tuple[Result, bool]]) -> Table:
    rows = []
    for published in (True, False):
        groups = rows_of(result for result, is_published in entries if is_published == published)
        for results, remarks in zip(groups, remarks_of(groups), strict=True):
            objective = float(np.mean([result.objective for result in results]))
            score = float(np.mean([result.score for result in results]))
            interval = _seed_interval(results)
            row = Row(results[0].agent, objective, score, interval, results, published)
            rows.append(replace(row, remarks=tuple(remarks)))
    results_with_proof = (
        each for each, _ in entries if each.certificate and each.certificate.is_proof
    )
    setup = next(results_with_proof, entries[0][0])
    return Table(_ranked(sorted(rows, key=lambda row: row.objective)), setup)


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


def interquartile_mean(scores: Any, weights: Any) -> Any:
    """The weighted mean of the middle half of the scores (last axis); weights sum to 1."""
    order = np.argsort(scores, axis=-1)
    above = np.cumsum(weights[order], axis=-1)
    inside = np.clip(above, 0.25, 0.75) - np.clip(above - weights[order], 0.25, 0.75)
    return 2 * (inside * np.take_along_axis(scores, order, axis=-1)).sum(axis=-1)


def _aggregate(agent: str, rows: Sequence[Row]) -> Aggregate:
    """Resamples seeds within each task, and adds to each task its episodes' error."""
    generator = np.random.default_rng(0)
    scores, weights, resampled = [], [], []
    for row in rows:
        own = np.array([result.score for result in row.results])
        width = np.mean([np.ptp(result.score_ci) for result in row.results])
        error = generator.normal(size=(RESAMPLES, 1)) * width / (2 * ndtri(_UPPER_TAIL))
        resampled.append(generator.choice(own, (RESAMPLES, len(own))) + error)
        scores.append(own)
        weights.append(np.full(len(own), 1 / (len(own) * len(rows))))
    shares = np.concatenate(weights)
    score = float(interquartile_mean(np.concatenate(scores), shares))
    replicates = interquartile_mean(np.hstack(resampled), shares)
    return Aggregate(agent, score, percentile_interval(replicates), len(shares))


def aggregates_of(tables: Sequence[Table]) -> tuple[tuple[str, ...], tuple[Aggregate, ...]]:
    """Some tasks, and the aggregate of every agent that has one row on each of them.

    The tasks are those, with default parameters, of the trained agent that covers the most.
    """
    covered: dict[tuple[str, bool], dict[str, list[Row]]] = defaultdict(lambda: defaultdict(list))
    trained = set()
    for table in tables:
        for row in table.rows:
            is_whole = all(result.training_budget is None for result in row.results)
            if is_whole and not table.setup.parameters and math.isfinite(row.score_ci[0]):
                name = row.agent
                if wrappers := row.results[0].wrappers:
                    name += f" (through {', '.join(wrappers)})"
                covered[name, row.published][table.name].append(row)
                if row.results[0].is_trained:
                    trained.add((name, row.published))
    widest = (list(by_task) for key, by_task in covered.items() if key in trained or not trained)
    names: list[str] = max(widest, key=len, default=[])
    if len(names) < 2:
        return (), ()
    mixed = len({published for _, published in covered}) > 1
    found = [
        _aggregate(agent + " (yours)" * (mixed and not published), [by_task[n][0] for n in names])
        for (agent, published), by_task in covered.items()
        if all(len(by_task.get(name, ())) == 1 for name in names)
    ]
    return tuple(names), _ranked(sorted(found, key=lambda each: -each.score))
