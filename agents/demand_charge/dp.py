"""Dynamic programming with the running peak as an augmented state.

    V_t(charge, peak, w) = min over power of
        energy cost + demand price · (next peak − peak) + E[V_t+1(next charge, next peak, w') | w]

A pass on an even grid of peaks shows where the policy's peak ends up. Later passes crowd the peak
nodes there, and the last one doubles every axis; how far that moves the value is the residual.
"""

import math
from concurrent.futures import Executor
from dataclasses import dataclass, replace

import numpy as np

from battenv.arrays import Floats, Observations
from battenv.errors import InputError
from battenv.evaluation.rollout import episode_costs
from battenv.files.store import Arrays
from battenv.parameters import Parameters, check_memory, integer
from battenv.problems.demand_charge.kernels import (
    EXPORT_PRICE,
    FACTOR_SCALE,
    IMPORT_PRICE,
    MEAN_KW,
    ON_PEAK,
    PEAK,
    STD_KW,
)
from battenv.problems.demand_charge.problem import DemandCharge, Situation
from battenv.simulation.batch import Batch
from battenv.solution import Solution

from ..common.refinement import halved, refined
from . import sweep
from .backup import Grid, back_up, decide
from .base import DemandChargeAgent
from .factor_grid import FactorGrid, factor_stds
from .paths import REPLAY_NOTE, cost_scale, modelled, tuning_seeds
from .simple import NaiveAgent

MAX_FACTORS = 3
#: A known episode's charge grid is doubled until the residual is this share of the saving.
KNOWN_TOLERANCE = 0.003
MAX_REFINED_ENTRIES = 50_000_000
#: The peak's range reaches this many standard deviations of the net load's factor.
PEAK_RANGE_STDS = 4
#: The share of the peak's nodes that go where the policy's peaks end up.
CROWDED_SHARE = 0.75
PILOT_STEPS = 50_000
#: The share of a cost that is lost in the tables' single precision.
_ROUNDING = 1e-7
_CUT_OFF_NOTE = "it assumes that the weather is seen, which here outruns the observations' range"
#: Default levels of charge, peak, the first factor and each other one.
_KNOWN_LEVELS = 801, 65, 1, 1
_LEVELS_BY_FACTORS = {1: (41, 41, 31, 1), 2: (33, 25, 21, 11), 3: (25, 21, 17, 9)}


@dataclass(frozen=True, eq=False)
class DpSettings(Parameters):
    """Nodes along each axis. None picks a default by the number of weather factors."""

    charge_levels: int | None = integer(None, at_least=3)
    peak_levels: int | None = integer(None, at_least=3)
    factor_levels: int | None = integer(None, at_least=3)
    other_factor_levels: int | None = integer(None, at_least=3)


def _grid_levels(problem: DemandCharge, settings: DpSettings) -> list[int]:
    """Levels of charge, peak and each factor, if they can be solved."""
    factors = len(problem.model.weather_transition)
    if factors > MAX_FACTORS and problem.is_noisy:
        raise InputError(f"dp takes {MAX_FACTORS} variables in weather_transition, got {factors}")
    charge, peak, first, other = _LEVELS_BY_FACTORS[factors] if problem.is_noisy else _KNOWN_LEVELS
    charge, peak = settings.charge_levels or charge, settings.peak_levels or peak
    first, other = settings.factor_levels or first, settings.other_factor_levels or other
    weather = [first, *[other] * (factors - 1)] if problem.is_noisy else [1] * factors
    states, nodes = charge * peak * math.prod(weather), math.prod(weather)
    check_memory(
        f"charge_levels × peak_levels × factor_levels = {states:,} over {problem.horizon:,} steps",
        states * (4.5 * problem.horizon + 32) + 48 * nodes**2,
    )
    return [charge, peak, *weather]


def _factor_grid(problem: DemandCharge, levels: list[int]) -> FactorGrid:
    model = problem.model
    return FactorGrid(model.weather_transition, model.weather_noise, problem.horizon, levels)


def _grid(problem: DemandCharge, charge_levels: int, peaks_kw: Floats) -> Grid:
    model, battery = problem.model, problem.model.battery
    most_added_kwh = problem.horizon * battery.step_hours * battery.power_kw
    top_kwh = min(battery.capacity_kwh, model.initial_kwh + most_added_kwh)
    import_price, export_price = model.table[:, IMPORT_PRICE], model.table[:, EXPORT_PRICE]
    convex = bool(((export_price >= 0) & (export_price <= import_price)).all())
    return Grid(max(top_kwh, 1e-30) / (charge_levels - 1), charge_levels, peaks_kw, convex)


def _peak_range_kw(problem: DemandCharge) -> tuple[float, float]:
    """Where the episode's peak can end. Below that range the value is linear in the peak."""
    model = problem.model
    on_peak = model.table[model.table[:, ON_PEAK] > 0]
    mean_kw, std_kw = on_peak[:, MEAN_KW], on_peak[:, STD_KW] * _widest_stds(problem)[0]
    reach_kw = PEAK_RANGE_STDS * std_kw + model.battery.power_kw
    floor_kw = (mean_kw - reach_kw).max(initial=0.0)
    ceiling_kw = (mean_kw + reach_kw).max(initial=0.0)
    return floor_kw, max(ceiling_kw, 1.0001 * floor_kw) or model.scale_kw


def _widest_stds(problem: DemandCharge) -> Floats:
    """Each factor's standard deviation at the last step."""
    model = problem.model
    return factor_stds(model.weather_transition, model.weather_noise, problem.horizon)[-1]


def _outruns_observations(problem: DemandCharge) -> bool:
    """Whether the net load, or another factor than its own, often passes the observed range."""
    model, reach = problem.model, PEAK_RANGE_STDS * _widest_stds(problem)
    net_kw = np.abs(model.table[:, MEAN_KW]) + model.table[:, STD_KW] * reach[0]
    observed = np.append(net_kw / model.scale_kw, reach[1:] / FACTOR_SCALE)
    return problem.is_noisy and bool(observed.max() > problem.observation_limit)


def _backward_pass(problem: DemandCharge, levels: list[int], peaks_kw: Floats) -> Solution:
    peaks_kw = np.union1d(0.0, peaks_kw)
    grid, factors = _grid(problem, levels[0], peaks_kw), _factor_grid(problem, levels[2:])
    chain, net_factors = factors.transition_matrix(), factors.nodes[:, 0].copy()
    values = np.empty((len(chain), len(peaks_kw), grid.charge_levels))
    # Tables hold differences from an offset, so float32 keeps a small battery at a large site.
    tables = np.zeros((problem.horizon, *values.shape), dtype=np.float32)
    offsets = np.zeros((problem.horizon, len(chain)))
    fill_values = sweep.sweep_up if sweep.suits(problem.model.battery, grid) else back_up
    for clock in range(problem.horizon - 1, 0, -1):
        step = clock % problem.steps_per_day
        fill_values(problem.model, grid, step, net_factors, tables[clock], values)
        base = values[:, len(peaks_kw) // 2, 0].copy()
        offsets[clock - 1] = chain @ (base + offsets[clock])
        differences = values.reshape(len(chain), -1) - base[:, None]
        tables[clock - 1] = (chain @ differences).reshape(values.shape)
    arrays: Arrays = {"tables": tables, "offsets": offsets, "peaks_kw": peaks_kw}
    return Solution(arrays, {"levels": levels})


def _crowded_peaks_kw(peaks_kw: Floats, visited_kw: Floats, levels: int) -> Floats:
    """New nodes over the same range: most of them in and beside the cells that were visited."""
    visits = np.histogram(visited_kw.clip(*peaks_kw[[0, -1]]), peaks_kw)[0] / len(visited_kw)
    nearby = np.sqrt(np.convolve(visits, [1, 2, 1], mode="full")[1:-1])
    mass = CROWDED_SHARE * nearby / nearby.sum()
    mass += (1 - CROWDED_SHARE) * np.diff(peaks_kw) / np.ptp(peaks_kw)
    return np.interp(np.linspace(0, 1, levels), np.append(0, np.cumsum(mass)), peaks_kw)


class DpAgent(DemandChargeAgent[DpSettings]):
    """The best causal policy, up to the grid."""

    settings_type = DpSettings
    revision = 2

    def __init__(self, problem: DemandCharge, settings: DpSettings, solution: Solution) -> None:
        super().__init__(problem, settings, solution)
        levels = solution.facts["levels"]
        # Acting is rare beside solving, so it can always afford the scan.
        self._grid = _grid(problem, levels[0], solution.arrays["peaks_kw"])._replace(convex=False)
        self._factors = _factor_grid(problem, levels[2:])

    @classmethod
    def solve(cls, problem: DemandCharge, settings: DpSettings, executor: Executor) -> Solution:
        levels = _grid_levels(problem, settings)
        replays = problem.parameters.recorded_net_kw is not None
        problem = modelled(problem)
        solution, value, coarse = cls._refine(problem, levels)
        converged = True
        if not problem.is_noisy and settings.charge_levels is None:
            idle = NaiveAgent(problem, Parameters(), Solution())
            idle_cost = episode_costs(idle, problem, tuning_seeds(problem, 1))[0]
            rounding = _ROUNDING * cost_scale(problem)
            while abs(value - coarse) > KNOWN_TOLERANCE * (idle_cost - value) + rounding:
                levels = [2 * levels[0] - 1, *levels[1:]]
                if math.prod(levels) * problem.horizon > MAX_REFINED_ENTRIES:
                    converged = False
                    break
                solution, value, coarse = cls._refine(problem, levels)
        certificate = replace(refined(value, coarse), converged=converged)
        if _outruns_observations(problem):
            note = f"{certificate.note}; {_CUT_OFF_NOTE}"
            certificate = replace(certificate, converged=False, note=note)
        if replays:
            certificate = replace(certificate, applies=False, note=REPLAY_NOTE)
        return replace(solution, certificate=certificate)

    @classmethod
    def _refine(cls, problem: DemandCharge, levels: list[int]) -> tuple[Solution, float, float]:
        """The solution on this grid, its value, and the value on a grid half as fine."""
        coarse_levels = [max(halved(count), min(count, 3)) for count in levels]
        peaks_kw = np.linspace(*_peak_range_kw(problem), coarse_levels[1])
        # Without noise the value has sharp kinks, and the peak nodes close in on one of them.
        passes = [coarse_levels] * (2 if problem.is_noisy else 4)
        for pass_levels, next_levels in zip(passes, [*passes[1:], levels], strict=True):
            coarse = cls(problem, DpSettings(), _backward_pass(problem, pass_levels, peaks_kw))
            peaks_kw = _crowded_peaks_kw(peaks_kw, coarse._final_peaks_kw(), next_levels[1])
        fine = cls(problem, DpSettings(), _backward_pass(problem, levels, peaks_kw))
        return fine.solution, fine._initial_value(), coarse._initial_value()

    def _initial_value(self) -> float:
        batch = Batch(self.problem, 1)
        batch.start()
        return float(self.cost_to_go(batch.observation)[0])

    def _final_peaks_kw(self) -> Floats:
        seeds = tuning_seeds(self.problem, PILOT_STEPS)
        batch = Batch(self.problem, len(seeds))
        batch.start(seeds=seeds)
        for _ in range(self.problem.horizon):
            batch.set_actions(self.act(batch.observation))
            batch.advance()
        return batch.state[:, PEAK]

    def _decide(self, now: Situation, requested_kw: Floats | None = None) -> tuple[Floats, Floats]:
        if requested_kw is None:
            requested_kw = np.full(len(now.clock), np.nan)
        arrays = self.solution.arrays
        nodes, weights = self._factors.corners(now.factors)
        costs, powers_kw = decide(
            self.problem.model, self._grid, arrays["tables"], now, nodes, weights, requested_kw
        )
        offsets = (arrays["offsets"][now.clock[:, None], nodes] * weights).sum(axis=1)
        return costs + offsets, powers_kw

    def _with_peak(self, observations: Observations) -> Situation:
        if not self.problem.parameters.augment:
            raise InputError("augment must be on: the cost to go depends on the running peak")
        return self.problem.read(self.as_batch(observations))

    def power_kw(self, now: Situation) -> Floats:
        return self._decide(now)[1]

    def cost_to_go(self, observations: Observations) -> Floats:
        return self._decide(self._with_peak(observations))[0]

    def action_cost(self, observations: Observations, actions: Floats) -> Floats:
        now = self._with_peak(observations)
        shares = np.asarray(actions, dtype=np.float64).reshape(len(now.clock))
        return self._decide(now, shares * self.problem.parameters.power_kw)[0]
