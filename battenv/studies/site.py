"""What a battery would save at a site, under each controller and with foresight."""

import os
from collections.abc import Iterable, Mapping
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..arrays import Floats
from ..errors import InputError
from ..evaluation.loading import batched, load_agent
from ..evaluation.rollout import record_episode
from ..parallel import InlineExecutor, local_executor
from ..problem import Episode, problem_of
from ..problems.site.problem import Site
from ..registry import load_entry
from ..simulation.rendering import new_figure
from ..tariff.billing import billing_notes

if TYPE_CHECKING:
    from matplotlib.figure import Figure

CONTROLLERS = ("naive", "rule", "mpc", "stochastic")
FORESIGHT = "foresight"
_MAX_PLOTTED_MONTHS = 6


@dataclass(frozen=True, eq=False)
class Outcome:
    """One controller's test months."""

    agent: str
    monthly_costs: Floats
    episodes: list[Episode]

    @property
    def cost(self) -> float:
        return float(self.monthly_costs.sum())

    def info(self, name: str) -> Floats:
        return np.concatenate([episode.infos[name] for episode in self.episodes])


@dataclass(frozen=True, eq=False)
class SiteStudy:
    problem: Site
    #: `naive` is the first, and `foresight` the last.
    outcomes: list[Outcome]

    @property
    def months(self) -> list[str]:
        return [str(self.problem.terms.months[month]) for month in self.problem.model.months]

    @property
    def best(self) -> Outcome:
        """The cheapest controller that could really run."""
        return min(self.outcomes[:-1], key=lambda outcome: outcome.cost)

    @property
    def rows(self) -> list[dict[str, Any]]:
        naive, most = self.outcomes[0].cost, self.outcomes[0].cost - self.outcomes[-1].cost
        battery = self.problem.model.battery
        return [
            {
                "agent": each.agent,
                "battery_kwh": battery.capacity_kwh,
                "battery_kw": battery.power_kw,
                "cost": each.cost,
                "energy": float(each.info("energy_cost").sum()),
                "demand": float(each.info("demand_cost").sum()),
                "saving": naive - each.cost,
                "share_of_foresight": (naive - each.cost) / most if most > 1e-6 else np.nan,
                "cycles": each.info("applied_kw").clip(0).sum() * battery.step_hours
                * battery.charge_efficiency / (battery.capacity_kwh or 1.0),
                "monthly_costs": each.monthly_costs.tolist(),
            }
            for each in self.outcomes
        ]  # fmt: skip

    @property
    def notes(self) -> list[str]:
        terms, plan = self.problem.terms, self.outcomes[-1]
        notes = billing_notes(terms, bool((self.problem.net_kw < 0).any()))
        if self.problem.model.floors_kw.any():
            notes.append("ratchets go by the recorded peaks, so a battery would save somewhat more")
        if terms.tariff.minimum_per_year:
            notes.append("the yearly minimum is left out, since months are billed one at a time")
        if load_entry("battenv.agents.site.foresight:has_tiers")(self.problem):
            notes.append("with tiers, foresight is a good plan and not a proved least cost")
        elif not np.isclose(plan.cost, plan.info("cost").sum(), rtol=1e-6):
            notes.append(
                "at these prices foresight is a lower bound, which its plan does not reach"
            )
        return notes

    def dispatch(self) -> pd.DataFrame:
        """Every controller's battery power, charge and grid power in each test interval."""
        terms, months = self.problem.terms, self.problem.model.months
        frame = self.problem.site.frame.iloc[terms.bounds[months[0]] : terms.bounds[months[-1] + 1]]
        columns = {name: frame[name].to_numpy() for name in ("load_kw", "solar_kw")}
        for each in self.outcomes[1:]:
            for label, name in (
                ("battery_kw", "applied_kw"),
                ("charge_kwh",) * 2,
                ("grid_kw",) * 2,
            ):
                columns[f"{label}[{each.agent}]"] = each.info(name)
        return pd.DataFrame(columns, index=frame.index.rename("start"))

    def plot(self) -> "Figure":
        """The best controller's latest months, beside the plans made with foresight."""
        count = min(len(self.months), _MAX_PLOTTED_MONTHS)
        figure = new_figure(16.0, 3.4 * count)
        panels: Any = figure.subfigures(count, 2, squeeze=False)
        for column, outcome in enumerate((self.best, self.outcomes[-1])):
            panels[0, column].suptitle(outcome.agent, parse_math=False, fontweight="bold")
            for panel, episode in zip(panels[:, column], outcome.episodes[-count:], strict=True):
                self.problem.plot(episode, panel)
        return figure


@dataclass
class _Replay:
    actions: Any

    def predict(self, observation: Any, state: Any = None, *_: Any, **__: Any) -> tuple[Any, Any]:
        return [[next(self.actions)]], state


def _outcome(name: str, agent: Any, problem: Site, cache: bool) -> Outcome:
    numbers = range(len(problem.model.months))
    if agent == FORESIGHT:
        solve = load_entry("battenv.agents.site.foresight:month_foresight")
        plans = [solve(problem, month) for month in problem.model.months]
        replays = (
            _Replay(iter(p.battery_kw / (problem.parameters.power_kw or 1.0))) for p in plans
        )
        episodes = [record_episode(replay, problem, at) for at, replay in enumerate(replays)]
        return Outcome(name, np.array([plan.cost for plan in plans]), episodes)
    if isinstance(agent, str):
        agent = load_agent(agent, problem, cache=cache, executor=InlineExecutor())
    episodes = [record_episode(agent, problem, number) for number in numbers]
    return Outcome(name, np.array([each.infos["cost"].sum() for each in episodes]), episodes)


def study_site(
    env: Any,
    agents: Mapping[str, Any] | Iterable[Any] = (),
    *,
    cache: bool = True,
    executor: Executor | None = None,
) -> SiteStudy:
    """Run the site's controllers, and any `agents` of yours, through a `Site-v0`'s months."""
    problem = problem_of(env)
    if not isinstance(problem, Site):
        raise InputError(f"env must be a Site environment, got {problem.task.id}")
    if not isinstance(agents, Mapping):
        given = [os.fspath(a) if isinstance(a, os.PathLike) else a for a in agents]
        agents = {each if isinstance(each, str) else type(each).__name__: each for each in given}
    # Users' agents go first, so that a mistake in one shows before any long solve.
    own = {
        name: load_agent(agent, problem, cache=cache)
        if isinstance(agent, str | os.PathLike)
        else batched(agent, problem)
        for name, agent in agents.items()
        if name not in CONTROLLERS
    }
    submit = (executor or local_executor()).submit
    jobs = {
        name: submit(_outcome, name, name, problem, cache)
        for name in (*CONTROLLERS[::-1], FORESIGHT)
    }
    extra = [_outcome(name, agent, problem, cache) for name, agent in own.items()]
    return SiteStudy(
        problem, [*(jobs[name].result() for name in CONTROLLERS), *extra, jobs[FORESIGHT].result()]
    )
