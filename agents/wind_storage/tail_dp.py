"""The agents that minimise CVaR and VaR by augmented-state dynamic programming."""

from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from battenv.arrays import Floats
from battenv.certificate import ROUNDING, Certificate
from battenv.evaluation.rollout import episode_costs
from battenv.parameters import Parameters, check_memory, integer
from battenv.problems.wind_storage.kernels import Device
from battenv.problems.wind_storage.problem import Situation, WindStorage
from battenv.risk import statistic, value_at_risk
from battenv.simulation.seeds import episode_seeds
from battenv.solution import Solution

from ..common.refinement import halved, refined
from . import dp
from .base import WindStorageAgent, for_task
from .chain import market_chain
from .dp import StoreValues, apply_moves, at_price_factors
from .levels import best_moves, charge_levels, coarse_level_count
from .paths import sample_paths
from .tail import KEPT_NODES, Measure, Premiums, TailSolution, add_premiums, solve_tail

#: The share of each factor's law that may lie off the grid.
TAIL = 1e-4
_PILOT_PATHS = 2000
_REPLAYED_PATHS = 8000
#: The standard errors by which a replay may miss the estimate.
_REPLAY_ERRORS = 3


def tail_moves(
    device: Device, neutral: StoreValues, premiums: Premiums, now: Situation, excess: Floats
) -> Floats:
    """The best moves, given the excess that there is once this hour's wind is sold."""
    values = at_price_factors(neutral.after, neutral.price_nodes, now.hour, now.price_factor)
    states = np.column_stack([now.charge_mwh, now.price, now.price_factor, now.wind_factor, excess])
    add_premiums(device, premiums, now.hour, states, neutral.levels, values)
    return best_moves(device, neutral.levels, values, now.charge_mwh, now.price)[0]


def excess_span(problem: WindStorage, neutral: StoreValues) -> tuple[float, float]:
    """The excesses that matter, judged by the risk-neutral policy's episodes.

    Below the span the episode is safe whatever comes, and no episode starts or gets above it.
    """
    device = problem.model.device
    paths = sample_paths(problem, episode_seeds("tuning", 0, _PILOT_PATHS))
    charges, costs = np.full(_PILOT_PATHS, problem.model.initial_mwh), [np.zeros(_PILOT_PATHS)]
    for hour, prices in enumerate(paths.price):
        hours, factors = np.full(_PILOT_PATHS, hour), paths.price_factor[hour]
        after = at_price_factors(neutral.after, neutral.price_nodes, hours, factors)
        moves, _ = best_moves(device, neutral.levels, after, charges, prices)
        drawn, charges = apply_moves(device, charges, moves)
        costs.append(costs[-1] + prices * drawn - paths.wind_revenue[hour])
    so_far, totals = np.array(costs), costs[-1]
    threshold = value_at_risk(totals, problem.risk_level)
    filling_cost = np.abs(paths.price).mean() * (device.max_mwh - device.min_mwh)
    spread = np.subtract(*np.quantile(totals, [0.75, 0.25]))
    margin = max(spread / 4, filling_cost / 2) or 1.0  # any span serves if every price is 0
    highest_to_come = np.quantile((totals - so_far).max(axis=0), 0.99)
    highest_so_far = np.quantile(so_far.max(axis=0), 0.99)
    low, high = min(-highest_to_come, -threshold), max(highest_so_far - threshold, 0.0)
    return float(low - margin), float(high + margin)


@dataclass(frozen=True, eq=False)
class TailDpSettings(Parameters):
    price_nodes: int = integer(61, at_least=5, at_most=4001)
    wind_nodes: int = integer(25, at_least=5, at_most=4001)
    cost_nodes: int = integer(257, at_least=9, at_most=100_001)
    #: Fewer are used if the device has a lattice: 17 for the default one.
    charge_levels: int = integer(21, at_least=3, at_most=1001)


class TailDpAgent(WindStorageAgent[TailDpSettings]):
    """Minimises the risk at the task's level. It finds its own `threshold`."""

    settings_type = TailDpSettings
    revision = 3
    measure: ClassVar[Measure]

    def __init__(self, problem: WindStorage, settings: TailDpSettings, solution: Solution) -> None:
        super().__init__(problem, settings, solution)
        arrays = solution.arrays
        self.threshold: float = solution.facts["threshold"]
        self.neutral = StoreValues(*(arrays[f"neutral_{name}"] for name in StoreValues._fields))
        self._premiums = Premiums(*(arrays[name] for name in Premiums._fields))

    @classmethod
    def solve(cls, problem: WindStorage, settings: TailDpSettings, executor: Executor) -> Solution:
        model = problem.model
        sizes = settings.price_nodes, settings.wind_nodes, settings.cost_nodes
        level_count = len(charge_levels(model, settings.charge_levels))
        kept = np.minimum(sizes, KEPT_NODES).prod()
        needed_bytes = level_count * (8.0 * np.prod(sizes) + 2.0 * kept * problem.horizon)
        check_memory("hours, price_nodes, wind_nodes, cost_nodes and charge_levels", needed_bytes)
        neutral = StoreValues(**dp.DpAgent.solve(problem, dp.DpSettings(), executor).arrays)
        span = excess_span(problem, neutral)

        def on_grid(nodes: Sequence[int], count: int) -> TailSolution:
            price_nodes, wind_nodes, cost_nodes = nodes
            chain = market_chain(problem, price_nodes, wind_nodes, TAIL)
            levels, excesses = charge_levels(model, count), np.linspace(*span, cost_nodes)
            level = problem.risk_level
            return solve_tail(model, levels, chain, excesses, cls.measure, level, np.float32)

        rough = on_grid([halved(size) for size in sizes], coarse_level_count(model, level_count))
        fine = on_grid(sizes, level_count)
        certificate = refined(fine.risk, rough.risk)
        arrays = {f"neutral_{name}": values for name, values in neutral._asdict().items()}
        facts = {"risk": fine.risk, "threshold": fine.threshold}
        solution = Solution({**arrays, **fine.premiums._asdict()}, facts)
        certificate = for_task(certificate, cls.measure, problem)
        if certificate.applies:
            certificate = cls(problem, settings, solution)._replayed(certificate)
        return replace(solution, certificate=certificate)

    def _replayed(self, certificate: Certificate) -> Certificate:
        """The certificate, widened and marked if the policy clearly plays outside it."""
        problem, level = self.problem, self.problem.risk_level
        costs = episode_costs(self, problem, episode_seeds("certifying", 0, _REPLAYED_PATHS))
        earned = float(statistic(self.measure, costs, level))
        resamples = np.random.default_rng(0).choice(costs, (100, len(costs)))
        error = float(statistic(self.measure, resamples, level).std())
        replay = f"the policy earned {earned:,.0f} ± {1.96 * error:,.0f} in simulation"
        margin = _REPLAY_ERRORS * error + ROUNDING * abs(earned)
        if certificate.lower - margin <= earned <= certificate.upper + margin:
            return replace(certificate, note=f"{certificate.note}; {replay}")
        settings = "price_nodes, wind_nodes, cost_nodes and charge_levels"
        note = f"the grid is too coarse: {replay}; raise {settings}"
        lower = min(certificate.lower, earned - margin)
        upper = max(certificate.upper, earned + margin)
        return replace(certificate, lower=lower, upper=upper, converged=False, note=note)

    def move_mwh(self, now: Situation) -> Floats:
        revenue = np.maximum(now.price, 0.0) * self.problem.wind_mwh(now.wind_factor)
        excess = now.cost_so_far - revenue - self.threshold
        return tail_moves(self.problem.model.device, self.neutral, self._premiums, now, excess)


class CvarDpAgent(TailDpAgent):
    """The least conditional value at risk."""

    measure = "cvar"


class VarDpAgent(TailDpAgent):
    """The least value at risk that the same program finds, with a step for its loss."""

    measure = "var"
