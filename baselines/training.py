"""Training into a folder that the same call resumes."""

from importlib.util import find_spec
from pathlib import Path
from typing import Any

from battenv.errors import InputError, missing_extra
from battenv.files.store import PathLike
from battenv.problem import problem_of

from .progress import reporting
from .run import (
    CHECKPOINT_FILE,
    POLICY_FILE,
    RUN_FILE,
    Run,
    TrainedAgent,
    read_agent,
    read_run,
    write_run,
)
from .settings import resolve


def require_rl() -> None:
    if not (find_spec("stable_baselines3") and find_spec("torch")):
        raise missing_extra("training", "rl")


def _earlier_run(folder: Path, asked: Run) -> Run | None:
    """What the folder holds of this run. Anything else that would be overwritten is refused."""
    if not (folder / RUN_FILE).exists():
        for name in (POLICY_FILE, CHECKPOINT_FILE):
            if (folder / name).exists():
                raise InputError(f"{folder} holds a {name} of no known run: choose another folder")
        return None
    found = read_run(folder)
    if differences := found.differences(asked):
        raise InputError(f"{folder} holds another run ({differences[0]}): choose another folder")
    return found


def train(
    env: Any,
    algo: str = "ppo",
    *,
    out: PathLike,
    steps: int | None = None,
    seed: int = 0,
    progress: bool = False,
    **settings: Any,
) -> TrainedAgent:
    """Train `ppo`, `sac` or `td3` on an id, environment or problem, and keep the run in `out`.

    The budget and the settings default to those tuned for the task. The same call continues an
    interrupted run, to the very policy that it would have reached, and loads a finished one.
    """
    problem, folder = problem_of(env).for_training(), Path(out)
    steps, resolved = resolve(problem, algo, steps, settings)
    run = Run(
        env=problem.task.id,
        parameters=problem.changed_parameters(),
        parameters_hash=problem.parameters_hash,
        algo=algo,
        seed=seed,
        steps=steps,
        settings=resolved.to_json(),
    )
    earlier = _earlier_run(folder, run)
    if earlier is not None and earlier.finished:
        return read_agent(folder, earlier, problem)
    require_rl()
    if earlier is None:
        write_run(folder, run)
    from .learning import learn

    with reporting(f"{algo} on {problem.task.name}", progress) as report:
        return learn(problem, run, resolved, folder, report)
