"""The online policies of the price and the resource decomposition."""

from concurrent.futures import Executor
from dataclasses import dataclass, replace

import numpy as np

from battenv.agent import SettingsT
from battenv.arrays import Floats, Keys
from battenv.certificate import Certificate, Proved, Simulated, bracket, unseen_chance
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
        return replace(
            certificate, kind="estimated", confidence=None, applies=False, note=REAL_DAYS_NOTE
        )
    return certificate


def no_battery_cost(problem: AgingProblem) -> float:
    """The expected cost of `naive`, exactly."""
    site = problem.site
    import_kw = (np.maximum(site.net_kw, 0.0) * site.net_probabilities).sum(axis=2)
    day_costs = site.step_hours * import_kw @ site.tariff
    return float(day_costs[seasons_by_day(site)] @ site.daily_discount ** np.arange(site.days))


def demand_luck(problem: AgingProblem, seeds: Keys) -> Floats:
    """A control variate: what each episode costs with no battery, less the exact mean of that."""
    naive = NaiveAgent(problem, Parameters(), Solution())
    return naive.own_costs(seeds) - no_battery_cost(problem)


def _is_certain(outcomes: Floats, chances: Floats) -> bool:
    """Whether all possible outcomes along the last axis are the same."""
    lowest = outcomes.min(axis=-1, where=chances > 0, initial=np.inf)
    return bool((outcomes.max(axis=-1, where=chances > 0, initial=-np.inf) == lowest).all())


def has_one_outcome(agent: PlannedAgent[SettingsT]) -> bool:
    """Whether no draw can change the agent's cost, once `demand_luck` is taken off."""
    site = agent.problem.site
    may_buy = bool((agent.policy.plan.renew_below[:-1, :, site.initial_size] >= 0).any())
    if may_buy and not _is_certain(site.price_factors, site.price_probabilities):
        return False
    may_hold_battery = may_buy or site.initial_health_kwh > 0
    return not may_hold_battery or _is_certain(site.net_kw, site.net_probabilities)


def rare_demand_cost(problem: AgingProblem, episodes: int) -> float:
    """For demands that so many episodes may lack: their chance, times what one step can save."""
    site = problem.site
    step_kwh = site.sizes_kwh[-1] * min(site.power_per_kwh * site.step_hours, 1.0)
    return float(unseen_chance(episodes) * site.tariff.max() * step_kwh)


def _rare_offer_cost(agent: PlannedAgent[SettingsT], episodes: int) -> float:
    """What the dearest offers, which so many episodes may lack on one night, add to a purchase."""
    site, plan = agent.problem.site, agent.policy.plan
    factors, chances = site.price_factors, site.price_probabilities
    as_dear = (factors >= factors[:, None]) @ chances
    is_seen = as_dear >= min(unseen_chance(episodes), as_dear.max())
    dearest = np.flatnonzero(is_seen)[factors[is_seen].argmax()]
    may_buy = (plan.renew_below[:, dearest] >= 0).any(axis=1)
    prices = agent.problem.forecast_prices() * site.daily_discount ** np.arange(site.days)
    purchases = prices * site.sizes_kwh[plan.kind_to_buy[:, dearest]]
    excess = chances @ np.maximum(factors - factors[dearest], 0.0)
    return float(excess * purchases.max(where=may_buy, initial=0.0))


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
    revision = 2

    @classmethod
    def solve(cls, problem: AgingProblem, settings: PriceSettings, executor: Executor) -> Solution:
        model = modelled(problem)
        lower, prices, tables = price_decomposition(model, settings, executor)
        levels = daily_model(model).levels
        solution = Solution(_arrays(lower, levels=levels, tables=tables, table_axis=prices))
        agent = cls(model, settings, solution)
        seeds = episode_seeds("certifying", 0, settings.episodes)
        costs = agent.own_costs(seeds) - demand_luck(model, seeds)
        rare = rare_demand_cost(model, len(seeds)) + _rare_offer_cost(agent, len(seeds))
        how = "this policy's simulated cost"
        certificate = bracket(
            Proved(lower.bound, "price decomposition"),
            Simulated(costs, how, exhaustive=has_one_outcome(agent), rare=rare),
            scale=no_battery_cost(model),
        )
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
    revision = 2

    @classmethod
    def solve(
        cls, problem: AgingProblem, settings: ResourceSettings, executor: Executor
    ) -> Solution:
        per_cycle, per_budget = settings.budgets_per_cycle, settings.cells_per_budget
        upper, tables, levels = resource_decomposition(problem, per_cycle, per_budget, executor)
        lower = price_decomposition(problem, settings, executor)[0].bound
        budgets = np.arange(tables.shape[2]) * wear_per_kwh(problem.site) / per_cycle
        certificate = bracket(
            Proved(lower, "price decomposition"),
            Proved(upper.bound, "resource decomposition"),
            scale=no_battery_cost(problem),
        )
        return Solution(
            _arrays(upper, levels=levels, tables=tables, table_axis=budgets),
            {"budget_cells": per_cycle * per_budget},
            for_environment(certificate, problem),
        )
