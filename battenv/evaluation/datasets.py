"""Any agent's episodes as a Minari dataset, for offline reinforcement learning."""

import os
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.util import find_spec
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, TypedDict

import numpy as np

from ..errors import InputError, SolverError, missing_extra
from ..files.store import PathLike
from ..parameters import check_integer
from ..problem import COST, ENDED, REWARD, Problem
from ..simulation.seeds import episode_seeds
from .evaluator import episode_count
from .loading import player_of
from .playing import Played, play_episodes
from .progress import watched
from .scale import own_costs, scoring_problem
from .stack import Stack, stack_of

if TYPE_CHECKING:
    from minari.data_collector import EpisodeBuffer

MAX_STEPS = 50_000_000
_STEPS_AT_A_TIME = 500_000
_DATASET_ID = re.compile(r"([A-Za-z0-9_][\w-]*/)*[A-Za-z0-9_][\w-]*-v\d+", re.ASCII)


class Written(TypedDict):
    id: str
    path: str
    episodes: int
    steps: int


def _episodes(played: Played) -> Iterator["EpisodeBuffer"]:
    from minari.data_collector import EpisodeBuffer

    problem, seeds = played.problem, played.seeds
    batch, replayed_steps = played.replay()
    reset_infos = np.zeros((len(problem.info_names), len(seeds)))
    batch.write_reset_infos(reset_infos, np.ones(len(seeds), dtype=bool))
    seen, actions, outcomes = [batch.observation.copy()], [], []
    for _ in replayed_steps:
        seen.append(batch.observation.copy())
        actions.append(batch.action.clip(-1.0, 1.0).astype(np.float32))
        outcomes.append(batch.outcome.copy())
    observations, taken, results = np.array(seen), np.array(actions), np.array(outcomes)
    for row, seed in enumerate(seeds):
        steps = int(results[:, ENDED, row].argmax()) + 1
        own = results[:steps, :, row]
        infos = np.vstack([reset_infos[:, row], own[:, COST:]])
        yield EpisodeBuffer(
            seed=int(seed),
            observations=observations[: steps + 1, row],
            actions=taken[:steps, row],
            rewards=own[:, REWARD],
            terminations=own[:, ENDED] != 0.0,
            truncations=np.zeros(steps, dtype=bool),
            infos=dict(zip(problem.info_names, infos.T, strict=True)),
        )


def _mean_return(name: str, problem: Problem, episodes: int) -> float:
    seeds = episode_seeds("evaluation", 0, episodes)
    if problem.task.objective == "mean":
        return -float(own_costs(name, problem, seeds, True, None).arrays["costs"].mean())
    total = 0.0  # a risk task's reward is not minus its cost

    def add(played: Played) -> None:
        nonlocal total
        batch, steps = played.replay()
        total += sum(float(batch.outcome[REWARD].sum()) for _ in steps)

    play_episodes(player_of(name, Stack(problem)), seeds, add)
    return total / episodes


def _reference_scores(problem: Problem) -> dict[str, float]:
    """The returns that Minari's `get_normalized_score` maps to 0 and 1."""
    scale, episodes = scoring_problem(problem), episode_count(problem, None)
    try:
        lowest, highest = (_mean_return(name, scale, episodes) for name in ("naive", "reference"))
    except (InputError, SolverError) as error:
        warnings.warn(f"the dataset has no reference scores: {error}", stacklevel=3)
        return {}
    return {
        "ref_min_score": lowest,
        "ref_max_score": highest,
        "num_episodes_average_score": episodes,
    }


@contextmanager
def _staged(root: Path, dataset_id: str) -> Iterator[Path]:
    """A folder to write in, which becomes the dataset's only once it is whole."""
    from minari.namespace import NAMESPACE_METADATA_FILENAME

    target = root / dataset_id
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        with TemporaryDirectory(prefix=".partial-", dir=root) as staging:
            folder = Path(staging, "dataset")
            folder.mkdir()
            yield folder
            for namespace in Path(dataset_id).parents[:-1]:
                record = root / namespace / NAMESPACE_METADATA_FILENAME
                if not record.exists():
                    record.write_text("{}")
            folder.rename(target)
    except OSError as error:
        raise InputError(f"cannot write {target}: {error.strerror or error}") from error


def write_dataset(
    agent: object,
    env: object,
    dataset_id: str | None = None,
    *,
    episodes: int = 100,
    seed: int = 0,
    out: PathLike | None = None,
) -> Written:
    """Record an agent's training episodes as a Minari dataset.

    Args:
        agent: What `evaluate` takes.
        env: An id or an environment. The agent acts through its wrappers, and the dataset holds the
            task's own observations, actions and rewards.
        dataset_id: Of the form `group/name-v0`; by default, made from the task and the agent.
        episodes: How many to record.
        seed: Chooses the episodes, from a range that evaluation never uses.
        out: The folder of datasets; by default, Minari's own.

    Returns:
        The dataset's `id` and `path`, and its numbers of `episodes` and `steps`.

    Raises:
        InputError: If the id is taken or malformed, the `offline` extra is missing, the dataset
            would be too large, or the agent does not fit `env`.
    """
    if not (find_spec("minari") and find_spec("h5py")):
        raise missing_extra("a dataset", "offline")
    import minari
    from minari.dataset.minari_storage import MinariStorage
    from minari.storage import get_dataset_path

    stack = stack_of(env).for_training()
    problem = stack.problem
    episodes = check_integer("episodes", episodes, at_least=1, at_most=MAX_STEPS // problem.horizon)
    seeds = episode_seeds("training", seed, episodes)
    player = player_of(agent, stack)
    if isinstance(agent, str | os.PathLike):
        name = Path(agent).name
    else:
        name = type(agent).__name__ if player.training.algo else player.name
    if dataset_id is None:
        parts = (re.sub(r"[^\w-]", "_", part, flags=re.ASCII) for part in (problem.task.name, name))
        dataset_id = "battenv/{}/{}-v0".format(*parts).lower()
    if not _DATASET_ID.fullmatch(dataset_id):
        raise InputError(f"the dataset's id must look like group/name-v0, got {dataset_id!r}")
    root = Path(get_dataset_path() if out is None else out).absolute()
    if (root / dataset_id).exists():
        raise InputError(f"{root / dataset_id} exists: choose another id, or delete it")

    description = problem.task.summary
    if not player.stack.is_bare:
        description += f". The agent acted through {', '.join(player.stack.names)}."
    with _staged(root, dataset_id) as folder, watched(f"recording {name}"):
        storage = MinariStorage.new(folder / "data", env_spec=stack.new_environment().spec)
        play_episodes(
            player,
            seeds,
            lambda played: storage.update_episodes(list(_episodes(played))),
            max_episodes=max(_STEPS_AT_A_TIME // problem.horizon, 1),
        )
        about = {"dataset_id": dataset_id, "algorithm_name": name, "description": description}
        about["minari_version"] = minari.__version__
        storage.update_metadata(about | _reference_scores(problem))
        steps = int(storage.total_steps)
    return {"id": dataset_id, "path": str(root / dataset_id), "episodes": episodes, "steps": steps}
