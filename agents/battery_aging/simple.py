"""Agents that plan nothing: no battery, a daily cycle, and a controller that ignores wear."""

from concurrent.futures import Executor
from dataclasses import dataclass

import numpy as np

from battenv.arrays import Flags, Floats
from battenv.errors import InputError
from battenv.files.store import Arrays
from battenv.parameters import Parameters, integer, number
from battenv.problems.battery_aging.intraday import (
    FILL,
    KEEP,
    controller_levels,
    top_aging_price,
)
from battenv.problems.battery_aging.kernels import Model
from battenv.problems.battery_aging.problem import AgingProblem
from battenv.simulation.seeds import episode_seeds
from battenv.solution import Solution

from ..common.tuning import Rule, combinations, tune_rule
from ..two_scale import Plan
from .policy import PlannedAgent

# A battery is worn once its life is below this many kWh for each kWh of capacity.
WORN = 0.01
# Shares of the horizon after which a rule may stop buying.
LAST_PURCHASES = (0.5, 0.65, 0.8, 0.9)
# Tuning runs about this many days of episodes for each candidate.
TUNING_DAYS = 5000
MAX_TUNING_EPISODES = 64


def replacement_plan(site: Model, size: int, buying_days: int, aging_price: float) -> Plan:
    """One aging price throughout; buy `size` when the battery is worn, in the first days."""
    offers, sizes = len(site.price_factors), len(site.sizes_kwh)
    renew_below = np.full((site.days, offers, sizes), -np.inf, dtype=np.float32)
    renew_below[:buying_days] = min(WORN, site.health_per_kwh / 2) * site.sizes_kwh
    return Plan(
        full_stock=site.health_per_kwh * site.sizes_kwh,
        signal_codes=np.ones((site.days, sizes, 1), dtype=np.uint8),
        signal_unit=np.full(sizes, aging_price),
        renew_below=renew_below,
        kind_to_buy=np.full((site.days, offers), size, dtype=np.int64),
    )


def tariff_levels(site: Model, charging: Flags | bool, discharging: Flags | bool) -> Floats:
    """Levels that fill the battery on some steps and empty it on others."""
    levels = np.empty((len(site.net_kw), len(site.sizes_kwh), len(site.tariff), 1, 2))
    levels[..., 0, FILL] = np.where(charging, site.sizes_kwh[:, None], 0.0)
    levels[..., 0, KEEP] = np.where(discharging, 0.0, site.sizes_kwh[:, None])
    return levels


class NaiveAgent(PlannedAgent):
    """Never buys a battery, and never discharges one that it starts with."""

    def policy_arrays(self) -> Arrays:
        site = self.problem.site
        plan = replacement_plan(site, 0, 0, top_aging_price(site))
        return {**plan._asdict(), "levels": tariff_levels(site, False, False)}


@dataclass(frozen=True, eq=False)
class RuleSettings(Parameters):
    """What is left as None is tuned."""

    size_kwh: float | None = number(None, above=0)
    #: No battery is bought after this many days.
    buying_days: int | None = integer(None, at_least=0)


class RuleAgent(PlannedAgent[RuleSettings]):
    """Fills at the lowest tariff, serves demand at the highest, and replaces a worn battery.

    On the daily task it holds the aging price at half of the highest one.
    """

    settings_type = RuleSettings
    aging_price_share = 0.5

    def policy_arrays(self) -> Arrays:
        site, facts = self.problem.site, self.solution.facts
        size = int(np.searchsorted(site.sizes_kwh, facts["size_kwh"]))
        price = self.aging_price_share * top_aging_price(site)
        plan = replacement_plan(site, size, facts["buying_days"], price)
        return {**plan._asdict(), **self.solution.arrays}

    @classmethod
    def solve(cls, problem: AgingProblem, settings: RuleSettings, executor: Executor) -> Solution:
        site = problem.site
        sizes_kwh = site.sizes_kwh[1:].tolist()
        if settings.size_kwh is not None and settings.size_kwh not in sizes_kwh:
            raise InputError(f"size_kwh must be one of sizes_kwh, got {settings.size_kwh:g}")
        episodes = min(max(TUNING_DAYS // site.days, 1), MAX_TUNING_EPISODES)
        seeds = episode_seeds("tuning", 0, episodes)
        spans = sorted({round(share * site.days) for share in LAST_PURCHASES})
        cheap, dear = site.tariff == site.tariff.min(), site.tariff == site.tariff.max()
        arrays = {"levels": tariff_levels(site, cheap & ~dear, dear)}
        candidates = combinations(
            size_kwh=sizes_kwh if settings.size_kwh is None else [settings.size_kwh],
            buying_days=spans if settings.buying_days is None else [settings.buying_days],
        )
        if settings.buying_days is None:
            candidates.append({**candidates[0], "buying_days": 0})

        def judge(rules: list[Rule]) -> list[float]:
            agents = (cls(problem, settings, Solution(arrays, rule)) for rule in rules)
            return [float(agent.own_costs(seeds).mean()) for agent in agents]

        return Solution(arrays, tune_rule(judge, [candidates]))


class MyopicAgent(RuleAgent):
    """Runs each day at the least energy cost, whatever the wear; renews as `rule` does."""

    aging_price_share = 0.0

    @classmethod
    def solve(cls, problem: AgingProblem, settings: RuleSettings, executor: Executor) -> Solution:
        renewals = RuleAgent.solve(problem, settings, executor).facts
        return Solution({"levels": controller_levels(problem.site, np.zeros(1))}, renewals)
