import json
import subprocess
import sys

import gymnasium as gym
import numpy as np
import pytest

import battenv
from battenv.baselines import load_run, settings

sb3 = pytest.importorskip("stable_baselines3")
DAY = "battenv/DemandCharge-v0"
ACT = (
    "import sys, battenv; print(battenv.load_agent(*sys.argv[1:]).predict([[0.3] * 7])[0].tolist())"
)


@pytest.mark.parametrize("task", battenv.tasks(), ids=lambda task: task.name)
def test_every_task_learns_briefly_with_its_own_settings(task, tmp_path, monkeypatch):
    from battenv.baselines import learning

    monkeypatch.setattr(learning, "CURVE_POINTS", 1)
    monkeypatch.setattr(learning, "CURVE_STEPS", 100)
    short = {"days": 3} if "Aging" in task.name else {}
    problem = task.make_problem(**short)
    for algo in settings.ALGORITHMS:
        settings.resolve(problem, algo, None, {})
    run = battenv.train(problem, "ppo", steps=256, n_envs=8, out=tmp_path).run
    assert run.finished
    assert run.steps_done >= 256
    assert np.isfinite(run.curve).all()
    model = sb3.PPO("MlpPolicy", gym.make(task.id, **short), n_steps=64, n_epochs=1, device="cpu")
    assert model.learn(64).num_timesteps == 64


def test_ppo_reaches_nine_tenths_on_the_day(tmp_path):
    assert battenv.evaluate(battenv.train(DAY, steps=2_000_000, out=tmp_path), DAY).score > 0.9


@pytest.mark.parametrize("algo", settings.ALGORITHMS)
def test_interrupted_run_resumes_to_the_same_policy_in_any_process(
    algo, tmp_path, monkeypatch, interrupt
):
    from battenv.baselines import learning

    options = {"steps": 6000, "n_envs": 32, "keep_best": False}
    monkeypatch.setattr(learning, "CURVE_POINTS", 3)
    whole = battenv.train(DAY, algo, out=tmp_path / "whole", **options)
    interrupt(1000, DAY, algo, out=tmp_path / "cut", **options)
    resumed = battenv.train(DAY, algo, out=tmp_path / "cut", **options)
    assert resumed.run.curve == whole.run.curve
    elsewhere = subprocess.check_output([sys.executable, "-c", ACT, tmp_path / "cut", DAY])
    assert json.loads(elsewhere) == whole.predict([[0.3] * 7])[0].tolist()


@pytest.mark.parametrize("algo", settings.ALGORITHMS)
def test_stored_network_acts_as_the_learner_does(algo):
    from battenv.baselines import models, shaping

    problem = battenv.get_task(DAY).make_problem()
    chosen = settings.resolve(problem, algo, 1000, {})[1]
    env = shaping.training_env(problem, 0, chosen)
    model = models.make_model(env, 0, chosen).learn(1000)
    seen = np.random.default_rng(0).uniform(-1, 1, (50, 7)).astype(np.float32)
    theirs = model.predict(env.normaliser(seen), deterministic=True)[0]
    assert models.network_of(model, env, chosen)(seen).clip(-1, 1) == pytest.approx(
        theirs, abs=1e-5
    )


def test_the_best_point_of_the_curve_is_kept(tmp_path):
    from battenv.baselines.learning import tuning_objective

    battenv.train(DAY, steps=20_000, learning_rate=0.3, out=tmp_path)
    agent = load_run(tmp_path)
    assert tuning_objective(agent) == min(objective for _, objective in agent.run.curve)


@pytest.mark.parametrize(
    ("potential", "task", "parameters"),
    [
        ("refill_cost", DAY, {"initial_kwh": 1.0}),
        ("mean_price", "Site-v0", {}),
        ("sale_value", "WindStorage-v0", {}),
        ("book_value", "BatteryAgingShort-v0", {"days": 3}),
    ],
)
def test_shaping_moves_every_policys_return_alike(potential, task, parameters):
    from battenv.baselines.potentials import POTENTIALS
    from battenv.baselines.shaping import TrainingEnv
    from battenv.problem import REWARD

    problem = battenv.get_task(task).make_problem(**parameters)
    assert [name for name, each in POTENTIALS.items() if each.suits(problem)] == [potential]
    given = {"potential": potential, "control_variate": None}
    chosen = settings.resolve(problem, "ppo", None, given)[1]
    generator, returns = np.random.default_rng(0), set()
    for lowest_action in (-1.0, 0.0, 0.9):
        env = TrainingEnv(problem, 1, 0, chosen)
        env.reset()
        first_value = POTENTIALS[potential].value(problem, env.batch.state)[0]
        shaped, own, ended = [], [], False
        while not ended:
            actions = generator.uniform(lowest_action, 1.0, env.batch.action.shape)
            _, (reward,), (ended,), _ = env.step(actions)
            shaped.append(float(reward))
            own.append(env.batch.outcome[REWARD, 0])
        rounding = 1e-7 * np.abs(shaped).sum()  # the learner's rewards are float32
        assert np.abs(np.subtract(shaped, own))[1:].max() > 100 * rounding
        assert sum(shaped) - sum(own) == pytest.approx(-first_value, abs=rounding)
        returns.add(sum(own))
    assert len(returns) == 3


def test_native_adapter_repeats_dummy_vec_env_and_asks_for_no_bootstrap():
    from battenv.baselines import NativeVecEnv

    native = NativeVecEnv(DAY, 3)
    dummy = sb3.common.vec_env.DummyVecEnv([lambda: gym.make(DAY)] * 3)
    native.seed(4), dummy.seed(4)
    assert np.array_equal(native.reset(), dummy.reset())
    for actions in np.random.default_rng(0).uniform(-1, 1, (96, 3, 1)).astype(np.float32):
        ours, theirs = native.step(actions), dummy.step(actions)
        np.testing.assert_equal(ours[:3], theirs[:3])
    assert np.array_equal(ours[3][0]["terminal_observation"], theirs[3][0]["terminal_observation"])
    for env in (native, dummy):
        buffer = (
            sb3.SAC("MlpPolicy", env, learning_starts=999, buffer_size=999).learn(150).replay_buffer
        )
        assert buffer.dones.sum() == 3
        assert not buffer.timeouts.any()


def test_another_run_is_never_overwritten_and_mistakes_are_named(cli, tmp_path):
    training = ("train", DAY, "--steps", "5e2", "--out", tmp_path)
    assert cli(*training, "--json")["path"] == str(tmp_path)
    assert "holds another run (seed 0, not 1)" in cli(*training, "--seed", 1, status=2)
    assert "--steps" in cli("train", DAY, "--steps", "1.5", status=2)
    assert "gama" in cli(*training, "--setting", "gama=1", status=2)
    assert "GiB" in cli(*training, "--algo", "sac", "--setting", "buffer_size=1e11", status=2)
