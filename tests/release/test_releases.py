"""Programs written against a release keep working. Never edit a release's folder."""

import importlib
import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import release_snapshot as snapshot

import battenv

RELEASES = sorted(file.parent for file in Path(__file__).parent.glob("*/tasks.json"))
POSITIONAL = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")
VARIADIC = ("VAR_POSITIONAL", "VAR_KEYWORD")
EXTRAS = {"train": "stable_baselines3", "dataset": "minari"}


def pinned(release, kind):
    return json.loads((release / f"{kind}.json").read_text())


def each(kind):
    cases = [
        pytest.param(release, name, value, id=f"{release.name}-{name}")
        for release in RELEASES
        for name, value in pinned(release, kind).items()
    ]
    return pytest.mark.parametrize(("release", "name", "then"), cases)


def assert_takes_the_same_calls(then, now, where):
    if then is None:
        return
    assert now is not None, where
    by_name = {argument["name"]: argument for argument in now}
    for position, old in enumerate(then):
        if old["kind"] in VARIADIC:
            assert old["kind"] in [argument["kind"] for argument in now], where
            continue
        assert old["name"] in by_name, (where, old)
        new = by_name[old["name"]]
        assert new["kind"] in (old["kind"], "POSITIONAL_OR_KEYWORD"), (where, old)
        assert old["required"] or not new["required"], (where, old)
        if old["kind"] in POSITIONAL:
            assert now.index(new) == position, (where, old)
        if "default" in old:
            assert new.get("default") == old["default"], (where, old)
    old_names = [argument["name"] for argument in then]
    for new in now:
        is_added = new["name"] not in old_names and new["kind"] not in VARIADIC
        assert not (is_added and new["required"]), (where, new)


@each("tasks")
def test_seeded_actions_give_the_same_rewards_and_observations(release, name, then):
    steps, total = snapshot.seeded_episode(f"battenv/{name}")
    with np.load(release / "episodes.npz") as stored:
        np.testing.assert_allclose(steps[:, 0], stored[name][:, 0], rtol=1e-9, atol=1e-9)
        np.testing.assert_allclose(steps[:, 1:], stored[name][:, 1:], rtol=1e-6, atol=1e-7)
        np.testing.assert_allclose(total, stored[f"{name}.return"], rtol=1e-9)


@each("tasks")
def test_task_keeps_its_names_agents_and_settings(release, name, then):
    now = snapshot.task_facts(battenv.get_task(name))
    for fact, value in then.items():
        if fact != "agents":
            assert now[fact] == value, fact
    for agent, settings in then["agents"].items():
        assert set(settings) <= set(now["agents"][agent]), agent


@each("names")
def test_public_name_takes_the_same_calls(release, name, then):
    if name.endswith("NativeVecEnv"):
        pytest.importorskip("stable_baselines3")
    now = snapshot.describe(battenv.load_entry(name))
    assert_takes_the_same_calls(then["signature"], now["signature"], name)
    for member, signature in then.get("members", {}).items():
        assert member in now["members"], member
        assert_takes_the_same_calls(signature, now["members"][member], member)


@each("modules")
def test_module_still_imports(release, name, then):
    assert importlib.import_module(name).__doc__ or name == "battenv.version"


@each("commands")
def test_command_keeps_its_flags_and_json_keys(release, name, then, tmp_path):
    assert set(then["flags"]) <= set(snapshot.command_flags()[name])
    if name in EXTRAS:
        pytest.importorskip(EXTRAS[name])
    assert set(then["keys"]) <= set(snapshot.json_keys(name, then["line"], tmp_path))


@pytest.mark.parametrize("release", RELEASES, ids=lambda release: release.name)
def test_minari_dataset_opens_and_replays(release, tmp_path, monkeypatch):
    minari = pytest.importorskip("minari")
    folder = shutil.copytree(release / "minari", tmp_path / "minari")
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(folder))
    dataset = minari.load_dataset("pinned-v0")
    env = dataset.recover_environment()
    (metadata,) = dataset.storage.get_episode_metadata([0])
    env.reset(seed=int(metadata["seed"]))
    rewards = [env.step(action)[1] for action in dataset[0].actions]
    assert rewards == pytest.approx(dataset[0].rewards)
