"""Moment DDP on the borehole tasks: cuts from the general solver, and a compiled policy."""

from concurrent.futures import Executor
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from battenv.arrays import Floats
from battenv.errors import InputError
from battenv.parameters import flag, integer
from battenv.problems.borehole.kernels import Model
from battenv.problems.borehole.problem import Borehole, Situation
from battenv.solution import Solution

from .. import moment_ddp
from ..moment_ddp.laws import Box
from ..moment_ddp.polynomial import (
    Monomial,
    Polynomial,
    coefficient_table,
    evaluate_monomials,
    monomials,
    product,
)
from ..moment_ddp.solution import Iteration, bracket
from .base import Decisions, LookaheadAgent, naive_cost
from .plot import plot_solution
from .search import Cuts, best_flows
from .statement import polynomial_problem

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MAX_BOREHOLES = 8
TUNING_EPISODES = 100
_FOR_ONE_BOREHOLE: dict[str, Any] = {"warm_start": False, "refinements": 12, "policy_passes": 0}
_FOR_A_FIELD: dict[str, Any] = {"warm_start": True, "refinements": 0, "policy_passes": 4}


@dataclass(frozen=True, eq=False)
class MomentSettings(moment_ddp.Settings):
    """The solver's settings, and two more. None takes the value that suits the field's size."""

    warm_start: bool | None = flag(None)  # type: ignore[assignment, arg-type]
    refinements: int | None = integer(None, at_least=0, at_most=10_000)  # type: ignore[assignment]
    #: Backward passes at the states that the policy visits.
    policy_passes: int | None = integer(None, at_least=0, at_most=10_000)
    #: Simulated for the certificate's upper side.
    episodes: int = integer(500, at_least=2, at_most=1e6)


def _after_groundwater(model: Model, box: Box, basis: list[Monomial]) -> Floats:
    """Row by row, each monomial's mean after the noise, in monomials from before it."""
    count, ground = len(model.recovery), float(box.to_unit(model.ground_c))
    variables = [Polynomial.variable(number) for number in range(2 * count)]
    pairs = zip(variables[:count], variables[count:], strict=True)
    moved = [before + share * (ground - before) for before, share in pairs]
    laws = [moment_ddp.Uniform(0, model.groundwater_share)] * count
    moment = partial(Box(np.zeros(count), np.ones(count)).moment, laws)
    means = [product(moved[i] for i in monomial).averaged(count, moment) for monomial in basis]
    return coefficient_table(means, basis)


class MomentDdpAgent(LookaheadAgent[MomentSettings]):
    """Each month, minimises the cost plus the largest of the next month's cuts."""

    settings_type = MomentSettings
    revision = 2

    def __init__(self, problem: Borehole, settings: MomentSettings, solution: Solution) -> None:
        super().__init__(problem, settings, solution)
        model, cuts = problem.model, solution.arrays["cuts"]
        self.history = [Iteration(*row) for row in solution.arrays["history"].tolist()]
        self._box = Box.between(model.min_c, model.max_c)
        self._basis = basis = monomials(range(problem.parameters.boreholes), settings.cut_degree)
        later = np.concatenate([cuts[1:], np.zeros_like(cuts[:1])])
        self._cuts = Cuts(
            coefficients=later @ _after_groundwater(model, self._box, basis),
            parents=np.array([basis.index(monomial[:-1]) for monomial in basis]),
            factors=np.array([max(monomial, default=0) for monomial in basis]),
        )

    @classmethod
    def solve(cls, problem: Borehole, settings: MomentSettings, executor: Executor) -> Solution:
        count = problem.parameters.boreholes
        if count > MAX_BOREHOLES:
            raise InputError(
                f"boreholes must be at most {MAX_BOREHOLES} for moment-ddp, got {count}"
            )
        chosen = dict(_FOR_A_FIELD if count > 1 else _FOR_ONE_BOREHOLE)
        chosen |= {name: value for name, value in vars(settings).items() if value is not None}
        episodes, policy_passes = chosen.pop("episodes"), chosen.pop("policy_passes")
        found = moment_ddp.solve(polynomial_problem(problem.model), **chosen)

        def agent_of(cuts: moment_ddp.MomentSolution) -> "MomentDdpAgent":
            arrays = {"cuts": cuts.cuts, "history": np.array(cuts.history)}
            return cls(problem, settings, Solution(arrays))

        # A further cut never lowers the bound, but it can make the policy worse: keep the best.
        latest, least = found, np.inf
        trials = policy_passes + 1 if policy_passes else 0
        for number in range(trials):
            years = agent_of(latest).play_years("tuning", TUNING_EPISODES)
            if years.costs.mean() < least:
                found, least = latest, years.costs.mean()
            if number < policy_passes:
                latest = latest.refined(years.start_c)

        agent = agent_of(found)
        years = agent.play_years("certifying", episodes)
        excesses = years.costs - agent._terms(years.start_c[:, 0]) @ found.first_cut
        # Every law is uniform and every cost bounded, so there is no rare dear event.
        scale = naive_cost(problem.model)
        # No price is negative, so neither is a cost. Cuts fall short of that by their tolerance.
        lower = max(found.lower, 0.0)
        excesses += found.lower - lower
        certificate = bracket(lower, excesses, found.converged, scale, unseen=0.0)
        facts = {
            "policy_cost": lower + float(excesses.mean()),
            "lower": lower,
            "converged": found.converged,
        }
        return Solution(agent.solution.arrays, facts, certificate)

    def _terms(self, temperatures_c: Floats) -> Floats:
        return evaluate_monomials(self._basis, self._box.to_unit(np.asarray(temperatures_c)))

    def decide(self, now: Situation) -> Decisions:
        return best_flows(self.problem.model, self._cuts, now.month, now.temperatures_c)

    def cut_values(self, month: int, temperatures_c: Floats) -> Floats:
        """Rows × cuts. None is above the optimal cost from the start of this month (May is 0)."""
        return self._terms(temperatures_c) @ self.solution.arrays["cuts"][month].T

    def cost_after(self, left: Situation) -> Floats:
        terms = self._terms(left.temperatures_c)
        return np.einsum("rcm,rm->rc", self._cuts.coefficients[left.month], terms).max(axis=1)

    def plot(self, figure: "Figure") -> None:
        plot_solution(self, figure)
