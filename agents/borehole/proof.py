"""One borehole's optimum: Moment DDP's cuts below, and `dp`'s policy above."""

import numpy as np
from scipy.interpolate import make_interp_spline

from battenv.arrays import Floats
from battenv.certificate import Certificate, Proved, Simulated, bracket
from battenv.problems.borehole.problem import Borehole, Situation
from battenv.proof import Proof, Solvers

from .base import Years, naive_cost
from .dp import DpAgent

EPISODES = 500
#: Over a narrower share of the range, the difference of two integrals would be mostly rounding.
_NARROWEST_SHARE = 1e-6


def mean_between(grid_c: Floats, values: Floats, from_c: Floats, to_c: Floats) -> Floats:
    """The exact mean of the interpolated values, for temperatures uniform between these ends."""
    integral = make_interp_spline(grid_c, values, k=1).antiderivative()
    means = np.interp((from_c + to_c) / 2, grid_c, values)
    wide = np.abs(to_c - from_c) > _NARROWEST_SHARE * np.ptp(grid_c)
    means[wide] = (integral(to_c[wide]) - integral(from_c[wide])) / (to_c - from_c)[wide]
    return means


def luck(dp: DpAgent, years: Years) -> Floats:
    """A control variate: over the months, `dp`'s value at the drawn temperature less its mean."""
    model, episodes = dp.problem.model, len(years.costs)
    grid_c = np.linspace(model.min_c, model.max_c, dp.settings.nodes)
    total = np.zeros(episodes)
    from_c, to_c = np.full(episodes, model.min_c), np.full(episodes, model.max_c)
    for month in range(dp.problem.horizon):
        values = dp.decide(Situation(np.full(len(grid_c), month), grid_c.reshape(-1, 1))).cost
        total += np.interp(years.start_c[:, month, 0], grid_c, values)
        total -= mean_between(grid_c, values, from_c, to_c)
        from_c = years.left_c[:, month, 0]
        to_c = from_c + model.groundwater_share * (model.ground_c - from_c)
    return total


class CutsUnderDp(Proof[Borehole]):
    """The cuts are nowhere above the cost to go, and no optimum is above what a policy costs."""

    builds_on = ("moment-ddp",)

    @classmethod
    def prove(cls, problem: Borehole, solvers: Solvers) -> Certificate:
        dp, cuts_facts = solvers.agent("dp"), solvers.agent("moment-ddp").solution.facts
        assert isinstance(dp, DpAgent)
        years = dp.play_years("certifying", EPISODES)
        # Every law is uniform and every cost bounded, so there is no rare dear event.
        costs = Simulated(years.costs - luck(dp, years), "dp's simulated cost", unseen=0.0)
        cuts = Proved(cuts_facts["lower"], "Moment DDP's sum-of-squares cuts, each checked")
        converged = cuts_facts["converged"]
        return bracket(cuts, costs, converged=converged, scale=naive_cost(problem.model))
