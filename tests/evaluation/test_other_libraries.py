"""Models that other libraries really trained get the costs of those libraries' own loops."""

import gymnasium as gym
import numpy as np
import pytest
import user_agents as users
from user_agents import DAY, by_hand

import battenv

sb3 = pytest.importorskip("stable_baselines3")
torch = pytest.importorskip("torch")
vec_env = pytest.importorskip("stable_baselines3.common.vec_env")

SMALL = {"policy_kwargs": {"net_arch": [16]}, "device": "cpu"}


class Greedy:
    def __init__(self, model):
        self.model = model

    def predict(self, observation, state=None, episode_start=None):
        return self.model.predict(observation, state, episode_start, deterministic=True)


def normalised_ppo(seed, frames=None):
    envs = vec_env.VecNormalize(battenv.baselines.NativeVecEnv(DAY, 8))
    envs = vec_env.VecFrameStack(envs, frames) if frames else envs
    options = {"n_steps": 48, "batch_size": 384, "learning_rate": 0.01, "seed": seed}
    return sb3.PPO("MlpPolicy", envs, **options, **SMALL).learn(384)


def hand_costs(model, seeds, frames=None):
    env = users.standardised(gym.make(DAY), model.get_vec_normalize_env().obs_rms)
    return by_hand(Greedy(model), users.stacked_frames(env, frames) if frames else env, seeds)


@pytest.fixture(scope="module", autouse=True)
def baselines():
    import battenv.baselines  # noqa: F401


@pytest.mark.parametrize("frames", [None, 3])
def test_ppo_is_played_through_its_own_normaliser(frames):
    model = normalised_ppo(0, frames)
    for env in (DAY, gym.make(DAY), gym.make_vec(DAY, 2), model.get_env()):
        found = battenv.evaluate(model, env, 3)
        assert found.costs == pytest.approx(hand_costs(model, found.seeds, frames), rel=1e-4)


def test_models_make_one_row_each_with_its_own_normaliser():
    models = [normalised_ppo(seed) for seed in (3, 4, 5)]
    seeds = battenv.evaluate("naive", DAY, 3).seeds
    mean = np.mean([hand_costs(model, seeds).mean() for model in models])
    for agents in ({"mine": models}, models):
        board = battenv.leaderboard(DAY, agents, episodes=3, published=True)
        (row,) = (row for row in board.rows if not row["published"])
        assert (row["seeds"], row["steps"], row["training_seeds"]) == (3, 384, [3, 4, 5])
        assert row["objective"] == pytest.approx(mean, rel=1e-4)
    with pytest.warns(UserWarning, match="other statistics"):
        battenv.evaluate(models[0], models[1].get_env(), 3)


def test_a_models_predict_keeps_its_normaliser_and_a_loaded_model_misses_it(tmp_path):
    model = normalised_ppo(0)
    found = battenv.evaluate(model.predict, DAY, 2)
    assert found.costs == pytest.approx(hand_costs(model, found.seeds), rel=1e-4)
    model.save(tmp_path / "model")
    loaded = sb3.PPO.load(tmp_path / "model")
    with pytest.warns(UserWarning, match="VecNormalize.load"):
        battenv.evaluate(loaded, DAY, 2)
    assert battenv.evaluate(loaded, model.get_env(), 2).costs == pytest.approx(found.costs)


def test_models_with_other_activations_are_not_one_row():
    models = [
        sb3.PPO("MlpPolicy", gym.make(DAY), seed=seed, policy_kwargs={"activation_fn": kind})
        for seed, kind in enumerate([torch.nn.ReLU, torch.nn.Tanh])
    ]
    board = battenv.leaderboard(DAY, models, episodes=2, published=True)
    labels = {row["label"] for row in board.rows if not row["published"]}
    assert labels == {'PPO (activation_fn="ReLU")', 'PPO (activation_fn="Tanh")'}


def test_a_model_scored_without_its_wrappers_is_warned_of():
    model = sb3.PPO("MlpPolicy", gym.wrappers.NormalizeObservation(gym.make(DAY)), **SMALL)
    with pytest.warns(UserWarning, match="learned through NormalizeObservation"):
        battenv.evaluate(model, DAY, 2)


def test_dqn_is_ranked_through_discrete_actions():
    def discrete(env):
        powers = np.linspace(-1, 1, 5, dtype=np.float32)[:, None]
        return gym.wrappers.TransformAction(env, powers.__getitem__, gym.spaces.Discrete(5))

    model = sb3.DQN("MlpPolicy", discrete(gym.make(DAY)), seed=0, **SMALL).learn(300)
    found = battenv.evaluate(model, discrete(gym.make(DAY)), 3)
    expected = by_hand(Greedy(model), discrete(gym.make(DAY)), found.seeds)
    assert found.costs == pytest.approx(expected)
    for wrappers in (discrete, [discrete], model.get_env()):
        entry = battenv.Entry(model, "dqn", wrappers=wrappers, help="a discrete menu")
        board = battenv.leaderboard(DAY, [entry], episodes=3, published=True)
        (row,) = (row for row in board.rows if row["agent"] == "dqn")
        assert (row["objective"], row["steps"]) == (pytest.approx(expected.mean()), 300)
        assert (row["label"], row["track"]) == ("dqn (through TransformAction)", "assisted")
        assert "Help for dqn (through TransformAction): a discrete menu." in board.to_markdown()
    with pytest.raises(battenv.InputError, match="Discrete"), pytest.warns(UserWarning):
        battenv.evaluate(model, DAY)


def test_recurrent_ppo_keeps_a_memory_for_each_episode():
    contrib = pytest.importorskip("sb3_contrib")
    small = {"net_arch": [8], "lstm_hidden_size": 8}
    options = {"n_steps": 48, "batch_size": 48, "n_epochs": 2, "learning_rate": 0.02, "seed": 0}
    model = contrib.RecurrentPPO("MlpLstmPolicy", gym.make(DAY), policy_kwargs=small, **options)
    found = battenv.evaluate(model.learn(48), DAY, 3)
    assert found.costs == pytest.approx(
        by_hand(Greedy(model), gym.make(DAY), found.seeds), rel=1e-4
    )


def test_torchrl_actor_costs_what_its_own_rollout_does():
    envs = pytest.importorskip("torchrl.envs")
    from tensordict.nn import NormalParamExtractor, TensorDictModule
    from torchrl.modules import ProbabilisticActor, TanhNormal

    torch.manual_seed(0)
    env = envs.GymEnv(DAY)
    network = torch.nn.Sequential(torch.nn.Linear(7, 2), NormalParamExtractor())
    actor = ProbabilisticActor(
        TensorDictModule(network, ["observation"], ["loc", "scale"]),
        ["loc", "scale"],
        distribution_class=TanhNormal,
    )
    optimiser = torch.optim.SGD(actor.parameters(), lr=0.1)
    with envs.set_exploration_type(envs.ExplorationType.RANDOM), torch.no_grad():
        steps = env.rollout(48, actor)
    log_chances = actor.get_dist(steps.select("observation")).log_prob(steps["action"])
    (-log_chances * steps["next", "reward"].squeeze()).mean().backward()
    optimiser.step()

    found = battenv.evaluate(actor, env, 2)
    for seed, cost in zip(found.seeds, found.costs, strict=True):
        env.set_seed(int(seed))
        with envs.set_exploration_type(envs.ExplorationType.DETERMINISTIC), torch.no_grad():
            start = env.reset(seed=int(seed))
            rewards = env.rollout(48, actor, auto_reset=False, tensordict=start)["next", "reward"]
        assert cost == pytest.approx(-rewards.sum().item(), rel=1e-4)
    with pytest.raises(battenv.InputError, match="TransformedEnv"):
        battenv.evaluate(
            actor, envs.TransformedEnv(env, envs.ObservationNorm(0.0, 2.0, ["observation"]))
        )
