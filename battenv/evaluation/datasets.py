"""Any agent's episodes as a Minari dataset, for offline reinforcement learning."""

import os
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from importlib.util import find_spec
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any
from unittest import mock

import gymnasium
import numpy as np

from ..agent import Policy
from ..arrays import Keys
from ..errors import InputError, missing_extra
from ..files.store import PathLike
from ..parameters import check_integer
from ..problem import COST, ENDED, REWARD, Problem, problem_of
from ..simulation.batch import Batch
from ..simulation.seeds import episode_seeds
from .loading import batched, load_agent
from .rollout import MAX_BATCH, play

MAX_STEPS = 50_000_000
_STEPS_AT_A_TIME = 500_000
_DATASET_ID = re.compile(r"([A-Za-z0-9_][\w-]*/)*[A-Za-z0-9_][\w-]*-v\d+", re.ASCII)


def _episodes(policy: Policy, problem: Problem, seeds: Keys) -> Iterator[Any]:
    from minari.data_collector import EpisodeBuffer

    batch = Batch(problem, len(seeds))
    batch.start(seeds=np.array(seeds))
    seen, actions, outcomes = [batch.observation.copy()], [], []
    for _ in play(policy, batch):
        seen.append(batch.observation.copy())
        actions.append(batch.action.clip(-1.0, 1.0).astype(np.float32))
        outcomes.append(batch.outcome.copy())
    observations, taken, results = np.array(seen), np.array(actions), np.array(outcomes)
    for row, seed in enumerate(seeds):
        steps = int(results[:, ENDED, row].argmax()) + 1
        own = results[:steps, :, row]
        # Minari keeps an info for the reset too, where battenv has none.
        infos = np.pad(own[:, COST:], ((1, 0), (0, 0)))
        yield EpisodeBuffer(
            seed=int(seed),
            observations=observations[: steps + 1, row],
            actions=taken[:steps, row],
            rewards=own[:, REWARD],
            terminations=own[:, ENDED] != 0.0,
            truncations=np.zeros(steps, dtype=bool),
            infos=dict(zip(problem.info_names, infos.T, strict=True)),
        )


@contextmanager
def _staged(root: Path, dataset_id: str) -> Iterator[None]:
    """Let Minari write in a folder of its own, and move the dataset only once it is whole."""
    target = root / dataset_id
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        with TemporaryDirectory(prefix=".partial-", dir=root) as staging:
            with mock.patch.dict(os.environ, MINARI_DATASETS_PATH=staging):
                yield
            for namespace in Path(dataset_id).parents[:-1]:
                for record in Path(staging, namespace).glob("*.json"):
                    if not (root / namespace / record.name).exists():
                        record.rename(root / namespace / record.name)
            Path(staging, dataset_id).rename(target)
    except OSError as error:
        raise InputError(f"cannot write {target}: {error.strerror or error}") from error


def write_dataset(
    agent: Any,
    env: Any,
    dataset_id: str | None = None,
    *,
    episodes: int = 100,
    seed: int = 0,
    out: PathLike | None = None,
) -> dict[str, Any]:
    """Record training episodes under `out`, or Minari's own folder. Returns what was written."""
    if not (find_spec("minari") and find_spec("h5py")):
        raise missing_extra("a dataset", "offline")
    import minari
    from minari.storage import get_dataset_path

    problem = problem_of(env).for_training()
    episodes = check_integer("episodes", episodes, at_least=1, at_most=MAX_STEPS // problem.horizon)
    seeds = episode_seeds("training", seed, episodes)
    is_named = isinstance(agent, str | os.PathLike)
    name = Path(agent).name if is_named else type(agent).__name__
    if dataset_id is None:
        parts = (re.sub(r"[^\w-]", "_", part, flags=re.ASCII) for part in (problem.task.name, name))
        dataset_id = "battenv/{}/{}-v0".format(*parts).lower()
    if not _DATASET_ID.fullmatch(dataset_id):
        raise InputError(f"the dataset's id must look like group/name-v0, got {dataset_id!r}")
    root = Path(get_dataset_path() if out is None else out).absolute()
    if (root / dataset_id).exists():
        raise InputError(f"{root / dataset_id} exists: choose another id, or delete it")

    policy = load_agent(agent, problem) if is_named else batched(agent, problem)
    registered = gymnasium.spec(problem.task.id)
    spec = replace(registered, kwargs=registered.kwargs | problem.changed_parameters())
    size = min(getattr(policy, "max_batch", MAX_BATCH), max(_STEPS_AT_A_TIME // problem.horizon, 1))
    parts_of_seeds = (seeds[first : first + size] for first in range(0, episodes, size))
    with _staged(root, dataset_id), warnings.catch_warnings():
        warnings.filterwarnings("ignore", r".*is set to None", UserWarning)  # authors and links
        dataset = minari.create_dataset_from_buffers(
            dataset_id,
            list(_episodes(policy, problem, next(parts_of_seeds))),
            env=gymnasium.make(spec),
            algorithm_name=name,
            description=problem.task.summary,
        )
        for part in parts_of_seeds:
            dataset.update_dataset_from_buffer(list(_episodes(policy, problem, part)))
        steps = int(dataset.total_steps)
    return {"id": dataset_id, "path": str(root / dataset_id), "episodes": episodes, "steps": steps}
