"""Training into a folder that the same call resumes."""

import warnings
from importlib.util import find_spec
from pathlib import Path

from battenv.errors import InputError, missing_extra
from battenv.evaluation.stack import wrapper_names
from battenv.files.store import PathLike
from battenv.problem import problem_of

from .algorithms import resolve_any, stored_settings
from .logs import LogSettings, RunLog
from .plain_settings import EsSettings
from .progress import reporting
from .run import (
    CHECKPOINT_FILE,
    MILESTONES,
    POLICY_FILE,
    RUN_FILE,
    Run,
    TrainedAgent,
    milestone_folder,
    read_agent,
    read_run,
)


def require_rl() -> None:
    if not (find_spec("stable_baselines3") and find_spec("torch")):
        raise missing_extra("training", "rl")


def _earlier_run(folder: Path, asked: Run) -> Run | None:
    """What the folder holds of this run. Anything else that would be overwritten is refused."""
    if not (folder / RUN_FILE).exists():
        milestones = (milestone_folder(folder, steps).name for steps in MILESTONES)
        for name in (POLICY_FILE, CHECKPOINT_FILE, *milestones):
            if (folder / name).exists():
                raise InputError(f"{folder} holds a {name} of no known run: choose another folder")
        return None
    found = read_run(folder)
    if differences := found.differences(asked):
        raise InputError(f"{folder} holds another run ({differences[0]}): choose another folder")
    return found


def _take_log_settings(settings: dict[str, object], tensorboard: PathLike | None) -> LogSettings:
    """Remove from `settings` those that only say what is logged."""
    taken = {name: settings.pop(name) for name in LogSettings().to_json() if name in settings}
    if tensorboard is not None:
        if taken.get("tensorboard_log") is not None:
            raise InputError("give tensorboard or tensorboard_log, not both")
        taken["tensorboard_log"] = tensorboard
    return LogSettings.from_values(taken)


def train(
    env: object,
    algo: str = "ppo",
    *,
    out: PathLike,
    steps: int | None = None,
    seed: int = 0,
    progress: bool = False,
    tensorboard: PathLike | None = None,
    **settings: object,
) -> TrainedAgent:
    """Train an agent and keep the run in a folder.

    The same call continues an interrupted run, to the very policy that it would have reached,
    and loads a finished one.

    Args:
        env: An id, environment or problem. Its wrappers take no part, which a warning says.
        algo: `ppo`, `sac` or `td3`, with help and settings tuned for the task; or `ppo-plain`,
            `sac-plain` or `es`, with neither.
        out: The run's folder.
        steps: The budget of environment steps, in place of the default.
        seed: Seeds the network and the episodes.
        progress: Whether to show progress on standard error.
        tensorboard: A folder for TensorBoard's events, in which the run gets a subfolder. It may
            change between calls that continue one run.
        **settings: The algorithm's settings, Stable-Baselines3's own among them.

    Returns:
        The trained agent, whose `run` says how it was made.

    Raises:
        InputError: If an argument is wrong, or the folder holds another run.
        SolverError: If training diverges.
    """
    problem, folder = problem_of(env).for_training(), Path(out)
    if ignored := wrapper_names(env, problem.horizon):
        warnings.warn(
            f"{algo} learns on {problem.task.name} itself, without {', '.join(ignored)}: "
            "to learn through wrappers, write your own loop",
            stacklevel=2,
        )
    log = RunLog(_take_log_settings(settings, tensorboard))
    steps, resolved = resolve_any(problem, algo, steps, settings)
    run = Run(
        env=problem.task.id,
        parameters=problem.changed_parameters(),
        parameters_hash=problem.parameters_hash,
        algo=algo,
        seed=seed,
        steps=steps,
        settings=stored_settings(algo, resolved),
    )
    earlier = _earlier_run(folder, run)
    if earlier is not None and earlier.finished:
        log.write_finished(earlier)
        return read_agent(folder, earlier, problem)
    if not isinstance(resolved, EsSettings):
        require_rl()
    from .learning import learn

    with reporting(f"{algo} on {problem.task.name}", progress) as report:
        return learn(problem, run, resolved, folder, report, log)
