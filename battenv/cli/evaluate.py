"""`battenv evaluate`."""

from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from .common import (
    EpisodesOption,
    EvaluationSeedOption,
    JsonOption,
    NoCacheOption,
    SchedulerOption,
    SetOption,
    SettingOption,
    TrackOption,
    parse_settings,
    print_json,
    print_lines,
    print_table,
    say,
    working,
)
from .numbers import parse_count
from .problem import DataOption, EnvArgument, chosen_problem
from .reading import with_read_options

if TYPE_CHECKING:
    from ..evaluation.scoring import Estimate
    from ..meter import ReadOptions
    from ..results.record import Result

_BULKY_FIELDS = ("trace", "trace_steps", "score_errors")

AgentOption = Annotated[
    str,
    typer.Option(
        metavar="NAME|DIR|module:object", help="A task's agent, a training run, or your own code."
    ),
]


def _print(result: "Result", risk: dict[str, "Estimate"], level: float) -> None:
    from ..results.formatting import OBJECTIVE_NAMES, cost_text, interval_text, score_text
    from ..results.layout import scale_notes, title_of
    from ..results.rows import remarks_of

    def cost(value: float) -> str:
        return cost_text(value, result.naive)

    rows = [("score", score_text(result.score), interval_text(result.score_ci))]
    for name, figure in risk.items():
        label = OBJECTIVE_NAMES[name]
        if name != "mean":
            label += f" at {100 * level:g}%"
        if name == result.statistic:
            label += " (the objective)"
        value = f"{cost(figure.value)} ± {cost(figure.stderr)}"
        rows.append((label, value, " to ".join(map(cost, figure.ci))))
    (remarks,) = remarks_of([(result,)])
    label = f"{result.agent} ({', '.join(remarks)})" if remarks else result.agent
    title = f"{label} on {title_of(result)}"
    print_table(title, ("", "value ± s.e.", "95% interval"), rows)
    print_lines(
        f"Score 0 is naive, at {cost(result.naive)}, and 1 is {cost(result.reference)}.",
        *scale_notes(result),
    )


@with_read_options
def evaluate(
    env: EnvArgument,
    agent: AgentOption = "reference",
    episodes: EpisodesOption = None,
    seed: EvaluationSeedOption = 0,
    assignments: SetOption = None,
    settings: SettingOption = None,
    data: DataOption = None,
    level: Annotated[float | None, typer.Option(help="The level of VaR and CVaR.")] = None,
    regret: Annotated[
        bool, typer.Option("--regret", help="Charge each action with what it lost.")
    ] = False,
    plot: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Draw an episode beside the reference's, or the regret."),
    ] = None,
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Keep the result, for `leaderboard --results`."),
    ] = None,
    name: Annotated[str | None, typer.Option(help="What the result calls the agent.")] = None,
    training_seed: Annotated[
        int | None, typer.Option(help="The seed that your agent was trained with, for its row.")
    ] = None,
    training_steps: Annotated[
        int | None,
        typer.Option(parser=parse_count, metavar="N", help="The steps that it learned from."),
    ] = None,
    track: TrackOption = None,
    aids: Annotated[
        list[str] | None,
        typer.Option("--aid", metavar="TEXT", help="Help that it learned with, such as shaping."),
    ] = None,
    no_cache: NoCacheOption = False,
    scheduler: SchedulerOption = None,
    as_json: JsonOption = False,
    *,
    read_options: "ReadOptions | None",
) -> None:
    """Score an agent between naive (0) and the reference (1)."""
    from ..evaluation import Entry
    from ..evaluation.comparison import plot_beside_reference
    from ..evaluation.loading import Solving, player_of
    from ..evaluation.stack import Stack
    from ..parallel import open_executor
    from ..results.formatting import cost_text
    from ..results.measuring import measure
    from ..simulation.rendering import check_figure_path, save_figure

    if plot is not None:
        check_figure_path(plot)
    problem = chosen_problem(env, assignments, data, read_options).problem
    entry = Entry(
        agent, name, seeds=training_seed, steps=training_steps, help=aids or (), track=track
    )
    with open_executor(scheduler) as executor, working(f"Evaluating {agent}"):
        solving = Solving(not no_cache, executor, parse_settings(settings))
        player = player_of(entry, Stack(problem).for_evaluation(), solving)
        result, evaluation = measure(
            player,
            episodes=episodes,
            seed=seed,
            regret=regret,
            cache=not no_cache,
            executor=executor,
        )
    risk, lost = evaluation.risk(level), evaluation.regret
    if out is not None:
        kept = result.keep(out / "results" / result.file_name)
        if kept.name != result.file_name:
            say(f"{result.file_name} holds another result and is kept; this one is {kept.name}")
    if plot is not None:
        figure = lost.plot() if lost else plot_beside_reference(player, result.agent, evaluation)
        save_figure(figure, plot)
    if as_json:
        shown = {key: value for key, value in result.to_json().items() if key not in _BULKY_FIELDS}
        shown["risk"] = {key: asdict(figure) for key, figure in risk.items()}
        if lost:
            shown["regret"] = {**asdict(lost.gap), "by_step": lost.by_step}
        print_json(shown)
        return
    _print(result, risk, level or problem.risk_level)
    if lost:
        low, high = (cost_text(side, result.naive) for side in lost.gap.ci)
        gap = cost_text(lost.gap.value, result.naive)
        print_lines(f"Regret, summed over an episode's steps: {gap} ({low} to {high}).")
