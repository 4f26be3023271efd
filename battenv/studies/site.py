"""What a battery would save at a site, under each controller and with foresight."""

from collections.abc import Iterable, Iterator, Mapping
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..arrays import Floats
from ..errors import InputError
from ..evaluation.loading import Solving, player_of
from ..evaluation.player import Player
from ..evaluation.playing import play_one
from ..evaluation.rollout import record_episode
from ..evaluation.stack import Stack, stack_of
from ..parallel import InlineExecutor, local_executor
from ..problem import Episode
from ..problems.site.problem import Site
from ..problems.site.v1.problem import SiteV1
from ..simulation.rendering import new_figure
from ..tariff.billing import billing_notes
from .year import YearStudy, study_sizes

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
                "cycles": each.info("applied_kw").clip(0).sum()
                * battery.step_hours
                * battery.charge_efficiency
                / (battery.capacity_kwh or 1.0),
                "monthly_costs": each.monthly_costs.tolist(),
            }
            for each in self.outcomes
        ]

    @property
    def notes(self) -> list[str]:
        terms, plan = self.problem.terms, self.outcomes[-1]
        notes = billing_notes(terms, bool((self.problem.net_kw < 0).any()))
        if self.problem.model.floors_kw.any():
            notes.append("ratchets go by the recorded peaks, so a battery would save somewhat more")
        if terms.tariff.minimum_per_year:
            notes.append("the yearly minimum is left out, since months are billed one at a time")
        if terms.tariff.has_any_tiers:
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
                ("charge_kwh", "charge_kwh"),
                ("grid_kw", "grid_kw"),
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
    actions: Iterator[float]

    def predict(
        self,
        observation: object,
        state: object = None,
        episode_start: object = None,
        deterministic: bool = True,
    ) -> tuple[list[list[float]], object]:
        return [[next(self.actions)]], state


def _foresight_outcome(problem: Site) -> Outcome:
    solve = problem.task.foresight_planner()
    plans = [solve(problem, month) for month in problem.model.months]
    replays = (_Replay(iter(p.battery_kw / (problem.parameters.power_kw or 1.0))) for p in plans)
    episodes = [record_episode(replay, problem, at) for at, replay in enumerate(replays)]
    return Outcome(FORESIGHT, np.array([plan.cost for plan in plans]), episodes)


def _outcome(name: str, player: Player, problem: Site) -> Outcome:
    episodes = [play_one(player, number)[0] for number in range(len(problem.model.months))]
    return Outcome(name, np.array([each.infos["cost"].sum() for each in episodes]), episodes)


def _own_outcome(name: str, problem: Site, cache: bool) -> Outcome:
    player = player_of(name, Stack(problem), Solving(cache, InlineExecutor()))
    return _outcome(name, player, problem)


def study_site(
    env: object,
    agents: Mapping[str, object] | Iterable[object] = (),
    *,
    cache: bool = True,
    executor: Executor | None = None,
) -> SiteStudy | YearStudy:
    """Run the site's controllers, and any of yours, through a site's months.

    Args:
        env: A `Site-v1` or a `Site-v0`, with the wrappers that `agents` act through.
        agents: Anything that `evaluate` takes, in a list or by the name of its row.
        cache: Whether to read and keep the controllers' solutions.
        executor: Runs the controllers.

    Returns:
        For `Site-v1`, a `YearStudy`, whose months run on. For `Site-v0`, a `SiteStudy` of the test
        months, each on its own.

    Raises:
        InputError: If `env` is no site, or an agent cannot be loaded.
    """
    stack = stack_of(env)
    problem = stack.problem
    if isinstance(problem, SiteV1):
        return study_sizes(stack, agents=agents, cache=cache, executor=executor)[0]
    if not isinstance(problem, Site):
        raise InputError(f"env must be a Site environment, got {problem.task.id}")
    named = agents.items() if isinstance(agents, Mapping) else ((None, each) for each in agents)
    # Users' agents go first, so that a mistake in one shows before any long solve.
    players: dict[str, Player] = {}
    for given_name, agent in named:
        if given_name is None and agent in CONTROLLERS and stack.is_bare:
            continue
        player = player_of(agent, stack, Solving(cache))
        _ = player.policy
        name = given_name or player.spec or player.name
        if name in (*CONTROLLERS, FORESIGHT, *players):
            name = f"{name} (agent {len(players) + 1})"
        players[name] = player
    submit = (executor or local_executor()).submit
    jobs = {name: submit(_own_outcome, name, problem, cache) for name in CONTROLLERS[::-1]}
    foresight = submit(_foresight_outcome, problem)
    extra = [_outcome(name, player, problem) for name, player in players.items()]
    own = [jobs[name].result() for name in CONTROLLERS]
    return SiteStudy(problem, [*own, *extra, foresight.result()])
