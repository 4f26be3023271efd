"""Both sides of a bracket from one backward pass over a sample of paths.

Let M_t(x) be a penalty that depends on the noise up to stage t, and has mean zero given the noise
before it, at every state x. A policy's x_t is fixed before stage t's noise, so Σ M_t(x_t) has mean
zero under every policy, and

    E[ min over plans of Σ (c_t − M_t(x_t)) ]  <=  the optimum  <=  E[ a policy's Σ (c_t − M_t) ].

With the true value function in M, both sides equal the optimum on every path.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol, Self

import numpy as np

from battenv.arrays import Floats
from battenv.certificate import (
    BEYOND_CHANCE,
    MIN_EPISODES,
    ROUNDING,
    Certificate,
    Contradiction,
    Simulated,
    bracket,
)
from battenv.errors import InputError, SolverError
from battenv.risk import mean_lower_limit, mean_upper_limit

from .minorant import Points


class SampledProblem(Protocol):
    """A problem on a sample of noise paths. Tables are paths × nodes of the controlled state.

    A stage's noise is seen before its decision. Stages are asked for from the last to the first.
    """

    def penalty(self, stage: int) -> Floats:
        """M at the state that this stage starts from. It is interpolated like the other tables."""

    def back_up(self, stage: int, after: Floats) -> Floats:
        """A table whose interpolant is, at every state, at most the least of cost + `after`."""


@dataclass(frozen=True, eq=False)
class Relaxed:
    """One value for each path."""

    #: The least cost, less penalties, of any plan. Its expectation is at most the optimum.
    lower: Floats
    #: What the policy cost, and the penalties at the states that it visited.
    costs: Floats
    luck: Floats

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        """The results of several samples, as one."""
        return cls(
            lower=np.concatenate([part.lower for part in parts]),
            costs=np.concatenate([part.costs for part in parts]),
            luck=np.concatenate([part.luck for part in parts]),
        )

    @property
    def upper(self) -> Floats:
        """Has the policy's expected cost as its expectation, with most of the noise taken out."""
        return self.costs - self.luck

    def check(self, scale: float = 0.0) -> None:
        """Test the two things that the bound rests on, as far as the sample can.

        Args:
            scale: The size of the costs, where they cancel within a path. It sets the rounding.

        Raises:
            SolverError: If the policy beats the best plan on some path, so that `back_up` is not
                a lower bound; or if the penalties' mean is not zero, beyond chance.
        """
        rounding = ROUNDING * max(scale, np.abs(self.costs).max(), np.abs(self.lower).max())
        worst = int((self.lower - self.upper).argmax())
        if self.lower[worst] > self.upper[worst] + rounding:
            basis = f"on path {worst}, the policy beats the relaxation's best plan"
            raise Contradiction.between(self.lower[worst], self.upper[worst], basis)
        if self.luck.size >= MIN_EPISODES and np.ptp(self.luck) > rounding:
            low = mean_lower_limit(self.luck, BEYOND_CHANCE)
            high = mean_upper_limit(self.luck, BEYOND_CHANCE)
            if low > rounding or high < -rounding:
                raise SolverError(f"the penalties' mean is {low:.4g} to {high:.4g}, and not 0")

    def certificate(
        self,
        *,
        known_cost: float = 0.0,
        scale: float = 0.0,
        unseen: float | None = None,
        exhaustive: bool = False,
    ) -> Certificate:
        """The bracket on the least expected cost, once `check` has passed.

        Args:
            known_cost: The expectation of a cost that no decision changes, and that was left out.
            scale: As for `check`.
            unseen: As for `battenv.certificate.Simulated`, on either side.
            exhaustive: Whether the paths are all that there are, each as likely as the others.

        Raises:
            SolverError: As `check`.
        """
        self.check(scale)

        def side(values: Floats, how: str) -> Simulated:
            return Simulated(values + known_cost, how, unseen=unseen, exhaustive=exhaustive)

        return bracket(
            side(self.lower, "information relaxation"),
            side(self.upper, "a policy's simulated cost, less the same penalties"),
            scale=max(scale, float(np.abs(self.costs).mean())),
        )


def solve(problem: SampledProblem, visited: Sequence[Points], costs: Floats) -> Relaxed:
    """Find each path's best plan under the penalties, and charge a policy the same penalties.

    Args:
        problem: The inner problem and the penalties, on paths that they were not fitted to.
        visited: For each stage, the state that a policy starts it from on each of those paths.
        costs: That policy's total cost on each path.

    Returns:
        For each path, the relaxed cost, and the policy's cost and penalties. Its `certificate`
        turns them into a bracket.

    Raises:
        InputError: If there is no stage, or a table is not paths × nodes.
        SolverError: If a value is not finite.
    """
    if not len(visited):
        raise InputError("visited must hold the states of at least one stage")
    luck, after = np.zeros(len(costs)), None
    for stage in reversed(range(len(visited))):
        penalty = problem.penalty(stage)
        if penalty.ndim != 2 or len(penalty) != len(costs):
            raise InputError(f"penalty must be {len(costs)} paths × nodes, got {penalty.shape}")
        if after is None:
            after = np.zeros(penalty.shape)  # nothing is paid after the last stage
        after = problem.back_up(stage, after) - penalty
        luck += visited[stage].read_rows(penalty)
    assert after is not None
    lower = visited[0].read_rows(after)
    if not (np.isfinite(lower).all() and np.isfinite(luck).all()):
        raise SolverError("the relaxation met a value that is not finite")
    return Relaxed(lower, np.asarray(costs, dtype=np.float64), luck)
