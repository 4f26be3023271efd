"""Tuning a rule's few numbers by trying them."""

from collections.abc import Callable, Iterable, Sequence
from itertools import product

import numpy as np
from numpy.typing import ArrayLike

from battenv.agent import Policy
from battenv.arrays import Keys
from battenv.evaluation.rollout import episode_costs
from battenv.problem import Problem

#: A rule's numbers, by name.
Rule = dict[str, float]
#: Gives a cost for each rule, so that it may play them side by side.
Judge = Callable[[list[Rule]], ArrayLike]


def combinations(**options: Iterable[float]) -> list[Rule]:
    """Every choice of one value for each name. The last name varies fastest."""
    return [dict(zip(options, values, strict=True)) for values in product(*options.values())]


def tune_rule(
    judge: Judge, blocks: Sequence[list[Rule]], start: Rule | None = None, rounds: int = 1
) -> Rule:
    """The cheapest rule that a search by blocks of coordinates finds. Ties go to the first.

    Args:
        judge: The costs of rules.
        blocks: Each lists values to try for some names, while the others stay as they are.
            One block with every name is a grid search.
        start: The values of names whose block has not had a turn.
        rounds: How often each block has a turn.
    """
    best = start or {}
    for _ in range(rounds):
        for block in blocks:
            trials = [best | change for change in block]
            best = trials[int(np.argmin(judge(trials)))]
    return best


def by_mean_cost(policy_of: Callable[[Rule], Policy], problem: Problem, seeds: Keys) -> Judge:
    """A judge that plays each rule's policy on the episodes of these seeds."""
    return lambda rules: [episode_costs(policy_of(rule), problem, seeds).mean() for rule in rules]
