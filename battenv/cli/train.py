"""`battenv train`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from ..errors import InputError
from .common import JsonOption, SetOption, SettingOption, parse_settings, print_json, print_lines
from .numbers import parse_count
from .problem import DataOption, EnvArgument, chosen_problem
from .reading import with_read_options


@with_read_options
def train(
    env: EnvArgument,
    algo: Annotated[
        str,
        typer.Option(
            metavar="NAME", help="Assisted: ppo, sac or td3. Plain: ppo-plain, sac-plain or es."
        ),
    ] = "ppo",
    steps: Annotated[
        int | None,
        typer.Option(
            parser=parse_count,
            metavar="N",
            help="Steps to learn from, such as 1e5; each task has a default.",
        ),
    ] = None,
    seed: Annotated[int, typer.Option(help="Seeds the network and the episodes.")] = 0,
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="The run's folder; by default runs/ENV-ALGO-SEED."),
    ] = None,
    tensorboard: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Write TensorBoard's events here.")
    ] = None,
    assignments: SetOption = None,
    settings: SettingOption = None,
    data: DataOption = None,
    as_json: JsonOption = False,
    *,
    read_options: Any,
) -> None:
    """Train a baseline. The same command resumes."""
    from ..registry import load_entry
    from ..results.formatting import OBJECTIVE_NAMES, seconds_text

    values = parse_settings(settings)
    for name in ("steps", "seed", "tensorboard"):
        if name in values:
            raise InputError(f"{name} is not a --setting: use --{name}")
    problem = chosen_problem(env, assignments, data, read_options).problem
    task = problem.task
    folder = out or Path("runs", f"{task.name.replace('/', '-')}-{algo}-{seed}")
    run = load_entry("battenv.baselines:train")(
        problem,
        algo,
        out=folder,
        steps=steps,
        seed=seed,
        progress=True,
        tensorboard=tensorboard,
        **values,
    ).run
    if as_json:
        names = "env", "algo", "seed", "steps", "seconds", "cpu_seconds", "settings", "curve"
        facts = {name: getattr(run, name) for name in names}
        print_json({"path": str(folder), **facts, "track": run.track, "help": run.help})
        return
    objectives = [objective for _, objective in run.curve]
    kept = min(objectives) if run.settings.get("keep_best") else objectives[-1]
    print_lines(
        f"{task.name}, learned by {algo} from {run.steps_done:,} steps "
        f"in {seconds_text(run.seconds)}",
        f"It is assisted by: {', '.join(run.help)}."
        if run.help
        else "It is plain: it had no help.",
        f"On the tuning episodes, the {OBJECTIVE_NAMES[task.objective]} went from "
        f"{objectives[0]:,.6g} to {kept:,.6g}.",
        f"Saved in {folder}, which `battenv evaluate --agent` takes.",
    )
