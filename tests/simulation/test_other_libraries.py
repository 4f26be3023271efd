"""TorchRL and Minari, run for real on the environments as they are."""

import gymnasium as gym
import pytest

import battenv

DAY = "battenv/DemandCharge-v0"


@pytest.mark.parametrize("make", [gym.make, gym.make_vec])
def test_unknown_keyword_is_a_type_error_and_an_input_error(make):
    with pytest.raises(TypeError, match="unexpected keyword argument 'capacity'") as raised:
        make(DAY, capacity=1)
    assert isinstance(raised.value, battenv.InputError)
    assert "did you mean 'capacity_kwh'" in str(raised.value)


def test_torchrl_plays_an_episode():
    envs = pytest.importorskip("torchrl.envs")
    env = envs.GymEnv(DAY)
    env.set_seed(0)
    rollout = env.rollout(100)
    assert len(rollout) == 48
    assert rollout["next", "terminated"][-1]
    paid = env.unwrapped.episode_cost
    assert float(rollout["next", "reward"].sum()) == pytest.approx(-paid, abs=1e-5)


@pytest.mark.filterwarnings("ignore::UserWarning")  # Minari asks for an author and a description
def test_minari_records_infos(tmp_path, monkeypatch):
    minari = pytest.importorskip("minari")
    pytest.importorskip("jax")
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    env = minari.DataCollector(gym.make(DAY, initial_kwh=2.0), record_infos=True)
    for options in (None, {"minari_autoseed": False}):
        env.reset(seed=0, options=options)
        for _ in range(48):
            env.step(env.action_space.sample())
    dataset = env.create_dataset("infos-v0")
    assert dataset.total_episodes == 2
    for episode in dataset:
        assert episode.infos["cost"].tolist() == [0.0, *-episode.rewards]
        assert episode.infos["charge_kwh"][0] == 2.0
