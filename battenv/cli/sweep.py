"""`battenv sweep`."""

from pathlib import Path
from typing import Annotated

import typer

from ..registry import tasks
from .common import (
    EpisodesOption,
    JsonOption,
    SchedulerOption,
    SetOption,
    SettingOption,
    TrackOption,
    parse_settings,
    say,
)
from .leaderboard import print_board
from .numbers import parse_count
from .problem import EnvsArgument, chosen_problem


def sweep(
    out: Annotated[Path, typer.Option(metavar="DIR", help="Where results and runs are kept.")],
    envs: EnvsArgument = None,
    agents: Annotated[
        list[str] | None,
        typer.Option(
            "--agent",
            metavar="NAME",
            help="A learner, a task's agent or module:object; by default each task's own.",
        ),
    ] = None,
    trainer: Annotated[
        str | None,
        typer.Option(
            metavar="FILE.py:FUNCTION",
            help="Your train(task_id, seed, steps), ranked beside the published rows.",
        ),
    ] = None,
    name: Annotated[str | None, typer.Option(help="What the trainer's rows are called.")] = None,
    track: TrackOption = None,
    seeds: Annotated[int, typer.Option(help="Seeds of each algorithm, trainer or code.")] = 1,
    first_seed: Annotated[int, typer.Option(help="The first training seed.")] = 0,
    steps: Annotated[
        int | None,
        typer.Option(parser=parse_count, metavar="N", help="Training steps, such as 1e5."),
    ] = None,
    episodes: EpisodesOption = None,
    assignments: SetOption = None,
    settings: SettingOption = None,
    workers: Annotated[int | None, typer.Option(help="The most runs at a time.")] = None,
    scheduler: SchedulerOption = None,
    as_json: JsonOption = False,
) -> None:
    """Run tasks × agents × seeds in parallel. The same command resumes."""
    from ..parallel import open_executor
    from ..results import sweeping
    from ..results.board import Leaderboard, leaderboard

    names = envs or [task.id for task in tasks()]
    problems = [chosen_problem(env, assignments).problem for env in names]
    with open_executor(scheduler) as executor:
        results = sweeping.sweep(
            problems,
            agents or (),
            out=out,
            trainer=trainer,
            name=name,
            track=track,
            seeds=seeds,
            first_seed=first_seed,
            steps=steps,
            settings=parse_settings(settings),
            episodes=episodes,
            executor=executor,
            workers=workers,
            progress=say,
        )
    if trainer is None:
        board = Leaderboard(results)
    else:
        board = leaderboard(problems, results=results, published=True)
    print_board(board, as_json)
