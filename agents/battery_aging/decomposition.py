"""The online policies of the price and the resource decomposition."""

from concurrent.futures import Executor
from dataclasses import dataclass, replace

import numpy as np

from battenv.arrays import Floats
from battenv.certificate import Certificate, simulated_bracket
from battenv.evaluation.rollout import episode_costs
from battenv.files.store import Arrays
from battenv.parameters import Parameters, integer
from battenv.problems.battery_aging.daily import daily_model
from battenv.problems.battery_aging.intraday import wear_per_kwh
from battenv.problems.battery_aging.problem import AgingProblem
from battenv.simulation.seeds import MAX_EPISODES, episode_seeds
from battenv.solution import Solution

from ..two_scale import Decomposition
from .bounds import BoundSettings, price_decomposition, resource_decomposition, seasons_by_day
from .policy import PlannedAgent
from .simple import NaiveAgent

REAL_DAYS_NOTE = "solved for independent steps, but the environment draws whole real days"


def modelled(problem: AgingProblem) -> AgingProblem:
    """The problem with independent steps, which is the one that solvers bound."""
    parameters = replace(problem.parameters, recorded_net_kw=None, recorded_season_rows=None)
    return type(problem)(problem.task, parameters) if problem.draws_real_days else problem


def for_environment(certificate: Certificate, problem: AgingProblem) -> Certificate:
    if problem.draws_real_days:
        return replace(certificate, applies=False, note=REAL_DAYS_NOTE)
    return certificate


def no_battery_cost(problem: AgingProblem) -> float:
    """The expected cost of `naive`, exactly."""
    site = problem.site
    import_kw = (np.maximum(site.net_kw, 0.0) * site.net_probabilities).sum(axis=2)
    day_costs = site.step_hours * import_kw @ site.tariff
    return float(day_costs[seasons_by_day(site)] @ site.daily_discount ** np.arange(site.days))


def _arrays(found: Decomposition, **others: Floats) -> Arrays:
    samples = {name: getattr(found, name) for name in ("values", "value_days", "stock_shares")}
    return {**found.plan._asdict(), **samples, **others}


@dataclass(frozen=True, eq=False)
class PriceSettings(BoundSettings):
    #: Simulated for the certificate's upper side.
    episodes: int = integer(64, at_least=2, at_most=MAX_EPISODES)


class PriceAgent(PlannedAgent[PriceSettings]):
    """Runs each day under the aging price that the lower bound gives it."""

    settings_type = PriceSettings

    @classmethod
    def solve(cls, problem: AgingProblem, settings: PriceSettings, executor: Executor) -> Solution:
        model = modelled(problem)
        lower, prices, tables = price_decomposition(model, settings, executor)
        levels = daily_model(model).levels
        solution = Solution(_arrays(lower, levels=levels, tables=tables, table_axis=prices))
        # Against `naive`, whose mean is known, most of the demand's noise cancels.
        seeds = episode_seeds("certifying", 0, settings.episodes)
        costs = episode_costs(cls(model, settings, solution), model, seeds)
        costs -= episode_costs(NaiveAgent(model, Parameters(), Solution()), model, seeds)
        costs += no_battery_cost(model)
        certificate = simulated_bracket(lower.bound, costs, "price decomposition")
        facts = {"simulated_cost": float(costs.mean()), "no_battery_cost": no_battery_cost(model)}
        return replace(solution, facts=facts, certificate=for_environment(certificate, problem))


@dataclass(frozen=True, eq=False)
class ResourceSettings(BoundSettings):
    #: Budgets come in steps of one full cycle over this number.
    budgets_per_cycle: int = integer(8, at_least=1, at_most=64)
    cells_per_budget: int = integer(4, at_least=1, at_most=64)


class ResourceAgent(PlannedAgent[ResourceSettings]):
    """Runs each day within the budget of wear that the upper bound gives it."""

    settings_type = ResourceSettings

    @classmethod
    def solve(
        cls, problem: AgingProblem, settings: ResourceSettings, executor: Executor
    ) -> Solution:
        per_cycle, per_budget = settings.budgets_per_cycle, settings.cells_per_budget
        upper, tables, levels = resource_decomposition(problem, per_cycle, per_budget, executor)
        lower = price_decomposition(problem, settings, executor)[0].bound
        budgets = np.arange(tables.shape[2]) * wear_per_kwh(problem.site) / per_cycle
        note = "price decomposition below, and resource decomposition above"
        certificate = Certificate(lower, upper.bound, "bounded", note=note)
        return Solution(
            _arrays(upper, levels=levels, tables=tables, table_axis=budgets),
            {"budget_cells": per_cycle * per_budget},
            for_environment(certificate, problem),
        )
