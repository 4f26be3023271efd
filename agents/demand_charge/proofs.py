"""Proofs of the optimum for the tasks whose reference is `dp`."""

import numpy as np

from battenv.arrays import Floats
from battenv.certificate import Certificate, Proved, Simulated, bracket, unseen_chance
from battenv.evaluation.rollout import episode_costs
from battenv.problems.demand_charge.kernels import EXPORT_PRICE, IMPORT_PRICE, ON_PEAK
from battenv.problems.demand_charge.problem import DemandCharge
from battenv.proof import Proof, Solvers, Unproved
from battenv.simulation.seeds import episode_seeds

from .bounds import affordable_levels, bound_and_luck, played_paths
from .lp import mean_dispatch, plan_certificate
from .paths import cost_scale, net_load_stds_kw

#: The upper side plays about this many steps, in a number of episodes within these limits.
PLAYED_STEPS = 1_500_000
EPISODE_LIMITS = 50, 10_000


def _cost_of_a_deviation(problem: DemandCharge) -> float:
    """The most that one standard deviation in each net load adds, beyond a part linear in it."""
    model, schedule, stds_kw = problem.model, problem.schedule(), net_load_stds_kw(problem)
    spreads: Floats = np.abs(schedule[:, IMPORT_PRICE] - schedule[:, EXPORT_PRICE])
    demand = model.demand_price * (stds_kw * schedule[:, ON_PEAK]).max()
    return float(demand + model.battery.step_hours * spreads @ stds_kw)


def _require_convexity(problem: DemandCharge) -> None:
    battery, table = problem.model.battery, problem.model.table
    dearer = np.flatnonzero(table[:, EXPORT_PRICE] > table[:, IMPORT_PRICE])
    if dearer.size:
        raise Unproved(f"cuts need exports no dearer than imports, which fails at step {dearer[0]}")
    negative = np.flatnonzero(table[:, EXPORT_PRICE] < 0)
    if negative.size and battery.charge_efficiency * battery.discharge_efficiency < 1:
        raise Unproved(
            f"cuts need a lossless battery or no negative price, which fails at step {negative[0]}"
        )


class PlanProof(Proof[DemandCharge]):
    """Where the bill is linear in whatever noise there is, the mean net load's plan is optimal."""

    brackets_reference = False

    @classmethod
    def prove(cls, problem: DemandCharge, solvers: Solvers) -> Certificate:
        if _cost_of_a_deviation(problem) > 0:
            raise Unproved("the net load is uncertain")
        return plan_certificate(mean_dispatch(problem))


class CutsProof(Proof[DemandCharge]):
    """Cuts below, and above, the reference's simulated cost less its luck."""

    @classmethod
    def prove(cls, problem: DemandCharge, solvers: Solvers) -> Certificate:
        scale = cost_scale(problem)
        if not net_load_stds_kw(problem).any():
            seeds = episode_seeds("certifying", 0, 1)
            cost = episode_costs(solvers.agent("reference"), problem, seeds)
            return bracket(
                Proved(mean_dispatch(problem).bound, "the known episode's linear program"),
                Simulated(cost, "what dp pays in it", exhaustive=True),
                scale=scale,
            )
        _require_convexity(problem)
        levels = affordable_levels(problem)
        reference = solvers.agent("reference")
        episodes = int(np.clip(PLAYED_STEPS // problem.horizon, *EPISODE_LIMITS))
        paths = played_paths(reference, problem, episode_seeds("certifying", 0, episodes))
        lower, luck = bound_and_luck(problem, levels, reference.solution.arrays["peaks_kw"], paths)
        # The sample may lack the rarest net loads. They lie beyond those that it has by less
        # than a standard deviation on average, as a normal tail does.
        upper = Simulated(
            paths.costs - luck,
            "dp's simulated cost, less a control variate",
            unseen=unseen_chance(episodes) * _cost_of_a_deviation(problem),
        )
        return bracket(Proved(lower, "cuts under the convex cost to go"), upper, scale=scale)
