"""`battenv leaderboard`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ..errors import InputError, SolverError
from .common import (
    EpisodesOption,
    EvaluationSeedOption,
    JsonOption,
    NoCacheOption,
    SchedulerOption,
    SetOption,
    print_json,
    print_lines,
    print_table,
    working,
)
from .problem import DataOption, EnvsArgument, chosen_problem
from .reading import with_read_options

if TYPE_CHECKING:
    from ..results.board import Leaderboard


def print_board(board: "Leaderboard", as_json: bool, as_markdown: bool = False) -> None:
    from ..results.layout import TEXT_COLUMNS

    if as_json:
        print_json(board.to_json())
    elif as_markdown:
        print(board.to_markdown(), end="")
    else:
        for table in board.text_tables():
            print_table(table.title, table.headers, table.rows, TEXT_COLUMNS)
            print_lines(*table.notes, "")
        print_lines(*board.notes)


def _verify(board: "Leaderboard", agents: list[str], within: float | None, as_json: bool) -> None:
    from ..results.verifying import verify

    stored = [
        result
        for table in board.tables
        for row in table.rows
        for result in row.results
        if (not agents or result.agent in agents)
        and (within is None or result.seconds + result.evaluation_seconds <= within)
    ]
    if not stored:
        raise InputError("--verify found no stored result to run again")
    checks = []
    for verdict in verify(stored):
        old, new = verdict.stored, verdict.remade
        checks.append(
            {
                "env": old.env,
                "agent": old.agent,
                "seed": old.training_seed,
                "stored": old.objective,
                "remade": new.objective,
                "agrees": verdict.agrees,
            }
        )
        if not as_json:
            word, name = (
                "agrees " if verdict.agrees else "DIFFERS",
                old.file_name.rpartition("_")[0],
            )
            print_lines(f"{word} {name}: stored {old.objective:.7g}, now {new.objective:.7g}")
    if as_json:
        print_json({"rows": board.to_json()["rows"], "verified": checks})
    if differing := sum(not check["agrees"] for check in checks):
        raise SolverError(f"{differing} of {len(checks)} results did not come out again")


def _print_comparison(board: "Leaderboard", first: str, second: str, as_json: bool) -> None:
    chance = board.probability_of_improvement(first, second)
    if as_json:
        compared = {"agent": first, "over": second, "probability": chance.value, "ci": chance.ci}
        print_json({**board.to_json(), "comparison": compared})
    else:
        low, high = chance.ci
        print_lines(
            f"A run of {first} scores above a run of {second} with probability {chance.value:.2f} "
            f"(95% interval {low:.2f} to {high:.2f})."
        )


def _default_envs(agents: list[str]) -> list[str]:
    """With no ENV, the tasks that the given runs were trained on."""
    from ..results.entrants import run_env, run_folders

    folders = [run for agent in agents if Path(agent).is_dir() for run in run_folders(Path(agent))]
    return list(dict.fromkeys(map(run_env, folders)))


@with_read_options
def leaderboard(
    envs: EnvsArgument = None,
    agents: Annotated[
        list[str] | None,
        typer.Option(
            "--agent",
            metavar="NAME|DIR|module:object",
            help="Add an agent, a training run, or a folder of runs.",
        ),
    ] = None,
    published: Annotated[
        bool, typer.Option("--published", help="Show the results that ship with battenv.")
    ] = False,
    results: Annotated[
        list[Path] | None,
        typer.Option(metavar="DIR", help="Add stored results, such as a sweep's."),
    ] = None,
    episodes: EpisodesOption = None,
    seed: EvaluationSeedOption = 0,
    assignments: SetOption = None,
    data: DataOption = None,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Write JSON, Markdown and an HTML report.")
    ] = None,
    compare: Annotated[
        tuple[str, str] | None,
        typer.Option(metavar="ROW ROW", help="Give the chance that the first beats the second."),
    ] = None,
    verify: Annotated[
        bool,
        typer.Option("--verify", help="Run the stored results again; --agent picks among them."),
    ] = False,
    within: Annotated[
        float | None,
        typer.Option(metavar="SECONDS", help="Verify only results that took no longer."),
    ] = None,
    no_cache: NoCacheOption = False,
    scheduler: SchedulerOption = None,
    as_markdown: Annotated[bool, typer.Option("--markdown", help="Print Markdown.")] = False,
    as_json: JsonOption = False,
    *,
    read_options: Any,
) -> None:
    """Rank agents on tasks: all of them, unless ENV or a run says which."""
    from ..parallel import open_executor
    from ..results import board as boards
    from ..results.record import load_results

    agents, stored = agents or [], [each for path in results or () for each in load_results(path)]
    envs = envs or _default_envs(agents)
    if not envs and (assignments or data):
        raise InputError("--set and --data need an ENV")
    if verify and not (published or stored):
        raise InputError("--verify needs --published or --results")
    chosen = [chosen_problem(env, assignments, data, read_options) for env in envs]
    problems = [each for choice in chosen for each in (choice.problem, choice.held_out) if each]
    with open_executor(scheduler) as executor, working("Evaluating") as progress:
        board = boards.leaderboard(
            problems or None,
            () if verify else agents,
            results=stored,
            published=published,
            episodes=episodes,
            seed=seed,
            cache=not no_cache,
            executor=executor,
            progress=progress,
        )
    if data is not None:
        for choice in chosen:
            board.captions[choice.problem.parameters_hash] = f"fitted to {data.name}"
            if choice.held_out is not None:
                board.captions[choice.held_out.parameters_hash] = f"on held-out {data.name}"
    if not board.tables:
        raise InputError("there are no stored results for that ENV and those parameters")
    if verify:
        _verify(board, agents, within, as_json)
        return
    if out is not None:
        board.save(out)
    if compare is not None:
        _print_comparison(board, *compare, as_json)
    else:
        print_board(board, as_json, as_markdown)
