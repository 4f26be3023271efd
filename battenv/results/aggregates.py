"""An agent's scores over several tasks."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise

import numpy as np

from ..evaluation.scoring import Interval, percentile_interval
from .ranking import Row, Table, ranks
from .statistics import (
    are_separated,
    interquartile_mean,
    performance_profile,
    resampled_scores,
    task_weights,
)

BEST_NON_LEARNED = "best non-learned"

#: An agent's row on each task, by the task's name.
Coverage = dict[str, Row]


@dataclass(frozen=True, eq=False)
class Aggregate:
    """An agent's interquartile mean score over tasks and seeds."""

    agent: str
    score: float
    score_ci: Interval
    runs: int
    rank: int = 0
    #: Whether a paired test cannot separate it from the row above or below.
    tied: bool = False
    track: str | None = None
    #: The share of its runs above each of `PROFILE_SCORES`.
    profile: tuple[float, ...] = ()
    #: Its row on each task.
    rows: tuple[Row, ...] = field(default=(), repr=False)
    #: The next one down, if that test cannot separate the two.
    level_with: str | None = None


def coverage_of(tables: Sequence[Table]) -> dict[str, Coverage]:
    """Each agent's whole, scored rows on the registered tasks, where it has just one."""
    standard = [table for table in tables if table.is_standard]
    is_mixed = len({row.published for table in standard for row in table.rows}) > 1
    found: dict[str, dict[str, list[Row]]] = defaultdict(lambda: defaultdict(list))
    for table in standard:
        for row in table.rows:
            is_whole = all(result.training_budget is None for result in row.results)
            if not is_whole or not math.isfinite(row.score_ci[0]):
                continue
            name = row.agent
            if wrappers := row.results[0].wrappers:
                name += f" (through {', '.join(wrappers)})"
            if is_mixed and not row.published:
                name += " (yours)"
            found[name][table.name].append(row)
            if row is table.best_non_learned:
                found[BEST_NON_LEARNED][table.name].append(row)
    return {
        name: {task: rows[0] for task, rows in by_task.items() if len(rows) == 1}
        for name, by_task in found.items()
    }


def _shared_tasks(covered: dict[str, Coverage]) -> list[str]:
    """The tasks of one learner, chosen so that the most rows of learners are summarised."""
    learners = [rows for rows in covered.values() if any(row.is_learned for row in rows.values())]
    yours = [rows for rows in learners if not any(row.published for row in rows.values())]
    candidates = [rows for rows in yours if len(rows) > 1] or learners or list(covered.values())

    def rows_summarised(own: Coverage) -> int:
        return len(own) * sum(own.keys() <= other.keys() for other in learners or candidates)

    several = (rows for rows in candidates if len(rows) > 1)
    return list(max(several, key=rows_summarised, default={}))


def aggregates_of(tables: Sequence[Table]) -> tuple[tuple[str, ...], tuple[Aggregate, ...]]:
    """Some tasks, and the aggregate of every agent that has one row on each of them."""
    covered = coverage_of(tables)
    names = _shared_tasks(covered)
    if not names:
        return (), ()
    found, replicates = [], {}
    for agent, by_task in covered.items():
        if not by_task.keys() >= set(names):
            continue
        rows = tuple(by_task[name] for name in names)
        scores = [row.seed_scores for row in rows]
        weights = task_weights(scores)
        resampled = np.hstack([resampled_scores(row.results) for row in rows])
        replicates[agent] = interquartile_mean(resampled, weights)[:, None]
        tracks = {row.track for row in rows}
        found.append(
            Aggregate(
                agent,
                float(interquartile_mean(np.concatenate(scores), weights)),
                percentile_interval(replicates[agent]),
                runs=len(weights),
                track=tracks.pop() if len(tracks) == 1 else None,
                profile=tuple(performance_profile(scores).tolist()),
                rows=rows,
            )
        )
    found.sort(key=lambda each: -each.score)
    level = {
        above.agent: below.agent
        for above, below in pairwise(found)
        if not are_separated(replicates[above.agent], replicates[below.agent])
    }
    tied = {*level, *level.values()}
    return tuple(names), tuple(
        replace(each, rank=rank, tied=each.agent in tied, level_with=level.get(each.agent))
        for each, rank in zip(found, ranks([-each.score for each in found]), strict=True)
    )
