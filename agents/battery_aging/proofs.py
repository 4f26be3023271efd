"""The aging tasks' optimum: a lower bound that needs no sample, under the reference's policy.

Each proof fits its grids and its sample to a fixed amount of work, so that other parameters cost it
width and not time. Counts of work, unlike seconds, give the same bracket on every machine.
"""

import math

from battenv.certificate import Certificate, Proved, Simulated, bracket
from battenv.problems.battery_aging.kernels import Model
from battenv.problems.battery_aging.problem import AgingProblem
from battenv.proof import Proof, Solvers, Unproved
from battenv.simulation.seeds import episode_seeds

from ..two_scale import SNAPSHOTS, Decomposition
from .bounds import BoundSettings, price_decomposition
from .decomposition import (
    REAL_DAYS_NOTE,
    PriceAgent,
    has_one_outcome,
    no_battery_cost,
    rare_demand_cost,
)
from .dp import DpAgent, lattice_bytes, lattice_shape, solve_lattice
from .lower_lattice import back_up_below, longest_move
from .luck import dp_costs_less_luck, price_costs_less_luck

#: Days × sizes × slopes, for the price decomposition.
SLOPE_WORK = 3.4e7
MAX_SLOPES = 384
#: Days × sizes whose values are kept for the control variate.
KEPT_VALUES = 120_000
#: Steps that `price` is simulated for, and decisions that `dp` is asked for.
PRICE_STEPS, DP_DECISIONS = 4.5e7, 2e6
MIN_EPISODES, MAX_EPISODES = 32, 1024

#: Nodes × steps × atoms × moves, for the lower lattice.
LATTICE_WORK = 1e11
#: The kinks of a step take as long as this many whole moves.
MOVES_FOR_KINKS = 30
LATTICE_BYTES = 4e8
#: From the finest.
CELLS = (64, 56, 48, 40, 32, 24, 16)


def _require_independent_steps(problem: AgingProblem) -> None:
    if problem.draws_real_days:
        raise Unproved(f"the bounds are {REAL_DAYS_NOTE}")


def _episodes(affordable: float) -> int:
    return min(max(int(affordable), MIN_EPISODES), MAX_EPISODES)


def _finer_prices(problem: AgingProblem, solvers: Solvers) -> Decomposition:
    days, sizes = problem.site.days, len(problem.site.sizes_kwh)
    slopes = min(max(int(SLOPE_WORK / (days * sizes)), BoundSettings().slopes), MAX_SLOPES)
    snapshots = max(KEPT_VALUES // sizes, SNAPSHOTS)
    settings = BoundSettings(slopes=slopes)
    return price_decomposition(problem, settings, solvers.executor, snapshots)[0]


def _is_affordable(site: Model, cells: int) -> bool:
    _, charges, allowances = shape = lattice_shape(site, cells)
    moves = 2 * longest_move(site, cells) + 1
    outcomes = (len(site.tariff) - 1 + len(site.price_factors)) * site.net_kw.shape[2]
    work = math.prod(shape) * site.days * outcomes * (moves + MOVES_FOR_KINKS)
    needed_bytes = lattice_bytes(site, cells) + 8.0 * moves * charges * allowances
    return work <= LATTICE_WORK and needed_bytes <= LATTICE_BYTES


class FinerPrices(Proof[AgingProblem]):
    """The price decomposition with more lines, under `price`'s cost less its luck."""

    supersedes_solver = True

    @classmethod
    def prove(cls, problem: AgingProblem, solvers: Solvers) -> Certificate:
        _require_independent_steps(problem)
        site, agent, found = problem.site, solvers.agent("price"), _finer_prices(problem, solvers)
        assert isinstance(agent, PriceAgent)
        episodes = _episodes(PRICE_STEPS / (site.days * len(site.tariff)))
        costs = price_costs_less_luck(agent, found, episode_seeds("certifying", 1, episodes))
        how = "price's simulated cost, less its luck"
        # The luck holds every offer at its exact chance, but not what the battery makes of demand.
        rare = rare_demand_cost(problem, episodes)
        return bracket(
            Proved(found.bound, "price decomposition"),
            Simulated(costs, how, exhaustive=has_one_outcome(agent), rare=rare),
            scale=no_battery_cost(problem),
        )


class LatticeUnderDp(Proof[AgingProblem]):
    """The lower lattice, or the price decomposition if it is higher, under `dp`'s cost."""

    @classmethod
    def prove(cls, problem: AgingProblem, solvers: Solvers) -> Certificate:
        _require_independent_steps(problem)
        site, dp = problem.site, solvers.agent("dp")
        assert isinstance(dp, DpAgent)
        bounds = [Proved(_finer_prices(problem, solvers).bound, "price decomposition")]
        cells = next((cells for cells in CELLS if _is_affordable(site, cells)), None)
        if cells is not None:
            value = solve_lattice(problem, cells, back_up_below)[1]
            bounds.append(Proved(value, f"a lattice of {cells} cells that never overestimates"))

        episodes = _episodes(DP_DECISIONS / (problem.horizon * (site.net_kw.shape[2] + 2)))
        costs = dp_costs_less_luck(dp, episode_seeds("certifying", 1, episodes))
        # The luck holds every atom at its exact chance, so a rare one counts without being drawn.
        upper = Simulated(costs, "dp's simulated cost, less its luck", unseen=0.0)
        lower = max(bounds, key=lambda bound: bound.value)
        return bracket(lower, upper, scale=no_battery_cost(problem))
