"""`battenv train`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from ..errors import InputError
from .common import JsonOption, SetOption, SettingOption, parse_settings, print_json, print_lines
from .problem import DataOption, EnvArgument, chosen_problem
from .reading import with_read_options


@with_read_options
def train(
    env: EnvArgument,
    algo: Annotated[str, typer.Option(metavar="NAME", help="ppo, sac or td3.")] = "ppo",
    steps: Annotated[
        int | None, typer.Option(help="Steps to learn from; each task has a default.")
    ] = None,
    seed: Annotated[int, typer.Option(help="Seeds the network and the episodes.")] = 0,
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="The run's folder; by default runs/ENV-ALGO-SEED."),
    ] = None,
    assignments: SetOption = None,
    settings: SettingOption = None,
    data: DataOption = None,
    as_json: JsonOption = False,
    *,
    read_options: Any,
) -> None:
    """Train a Stable-Baselines3 agent. The same command resumes."""
    from ..registry import load_entry
    from ..results.formatting import OBJECTIVE_NAMES, seconds_text

    values = parse_settings(settings)
    for name in values.keys() & {"steps", "seed"}:
        raise InputError(f"{name} is not a --setting: use --{name}")
    problem = chosen_problem(env, assignments, data, read_options).problem
    task = problem.task
    folder = out or Path("runs", f"{task.name.replace('/', '-')}-{algo}-{seed}")
    run = load_entry("battenv.baselines:train")(
        problem, algo, out=folder, steps=steps, seed=seed, progress=True, **values
    ).run
    if as_json:
        names = "env", "algo", "seed", "steps", "seconds", "cpu_seconds", "settings", "curve"
        print_json({"path": str(folder), **{name: getattr(run, name) for name in names}})
        return
    objectives = [objective for _, objective in run.curve]
    kept = min(objectives) if run.settings["keep_best"] else objectives[-1]
    print_lines(
        f"{task.name}, learned by {algo} from {run.steps_done:,} steps "
        f"in {seconds_text(run.seconds)}",
        f"On the tuning episodes, the {OBJECTIVE_NAMES[task.objective]} went from "
        f"{objectives[0]:,.6g} to {kept:,.6g}.",
        f"Saved in {folder}, which `battenv evaluate --agent` takes.",
    )
