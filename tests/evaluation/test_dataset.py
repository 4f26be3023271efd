import numpy as np
import pytest

import battenv
from battenv.evaluation import datasets

minari = pytest.importorskip("minari")


@pytest.mark.parametrize("task", ["DemandCharge-v0", "ExchangeStationSellback-v0", "Site-v0"])
def test_minari_loads_the_episodes_and_an_environment_that_repeats_them(
    cli, task, tmp_path, monkeypatch
):
    monkeypatch.setattr(datasets, "_STEPS_AT_A_TIME", 100)
    change = "batteries=20" if "Station" in task else "capacity_kwh=5"
    command = ("dataset", task, "--agent", "random", "--episodes", 5, "--set", change)
    written = cli(*command, "--out", tmp_path, "--json")
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    dataset = minari.load_dataset(written["id"])
    assert (dataset.total_episodes, dataset.total_steps) == (5, written["steps"])
    env = dataset.recover_environment()
    for episode, about in zip(dataset, dataset.storage.get_episode_metadata(range(5)), strict=True):
        seen = [env.reset(seed=int(about["seed"]))[0]]
        steps = [env.step(action) for action in episode.actions]
        assert np.array_equal(seen + [step[0] for step in steps], episode.observations)
        assert [step[1] for step in steps] == pytest.approx(episode.rewards)
        assert [step[2] for step in steps] == episode.terminations.tolist()
        assert episode.infos["cost"][1:] == pytest.approx(-episode.rewards)
    assert "exists" in cli(*command, status=2)


def test_a_failed_or_refused_dataset_leaves_nothing(tmp_path):
    class Failing:
        def predict(self, observation, state=None, episode_start=None, deterministic=True):
            return np.full((*np.shape(observation)[:-1], 1), np.nan), state

    for agent, changes, message in (
        (Failing(), {}, "finite"),
        ("naive", {"dataset_id": "../up-v0"}, "id must"),
        ("naive", {"episodes": 10**7}, "episodes must be at most"),
    ):
        with pytest.raises(ValueError, match=message):
            battenv.write_dataset(agent, "DemandCharge-v0", out=tmp_path, **changes)
    assert not [path for path in tmp_path.rglob("*") if path.is_file()]


def test_minari_normalises_returns_to_the_tasks_own_scale(tmp_path):
    written = battenv.write_dataset("rule", "DemandCharge-v0", episodes=1, out=tmp_path)
    found = battenv.evaluate("rule", "DemandCharge-v0")
    dataset = minari.MinariDataset(f"{written['path']}/data")
    assert minari.get_normalized_score(dataset, -found.costs).mean() == pytest.approx(found.score)
