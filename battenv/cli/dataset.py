"""`battenv dataset`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from .common import JsonOption, SetOption, print_json, print_lines, working
from .evaluate import AgentOption
from .problem import DataOption, EnvArgument, chosen_problem
from .reading import with_read_options


@with_read_options
def dataset(
    env: EnvArgument,
    agent: AgentOption = "reference",
    episodes: Annotated[int, typer.Option(help="Episodes to record.")] = 100,
    seed: Annotated[int, typer.Option(help="Chooses the episodes.")] = 0,
    dataset_id: Annotated[
        str | None, typer.Option("--id", metavar="GROUP/NAME-vN", help="The dataset's id.")
    ] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="In place of Minari's own folder.")
    ] = None,
    assignments: SetOption = None,
    data: DataOption = None,
    as_json: JsonOption = False,
    *,
    read_options: Any,
) -> None:
    """Write an agent's episodes as a Minari dataset."""
    from ..evaluation.datasets import write_dataset

    problem = chosen_problem(env, assignments, data, read_options).problem
    with working(f"Recording {agent}"):
        written = write_dataset(agent, problem, dataset_id, episodes=episodes, seed=seed, out=out)
    if as_json:
        print_json(written)
        return
    where = "" if out is None else f", with MINARI_DATASETS_PATH set to {out}"
    print_lines(
        f"Wrote {written['steps']:,} steps in {episodes:,} episodes to {written['path']}.",
        f"Open it with minari.load_dataset({written['id']!r}){where}.",
    )
