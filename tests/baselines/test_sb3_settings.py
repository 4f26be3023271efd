"""Stable-Baselines3's own settings take effect, survive a resume, and are stored as they act."""

import inspect
import json
from pathlib import Path

import numpy as np
import pytest
from trained import weights_of

import battenv
from battenv.baselines import load_run
from battenv.baselines.algorithms import resolve_any, stored_settings
from battenv.baselines.logs import LogSettings, RunLog

sb3 = pytest.importorskip("stable_baselines3")
torch = pytest.importorskip("torch")
pytestmark = pytest.mark.usefixtures("short_curves")

TASK = "Borehole-v0"
ON_POLICY = {"n_envs": 4, "n_steps": 8, "batch_size": 16, "net_arch": [8]}
OFF_POLICY = {"n_envs": 8, "learning_starts": 40, "gradient_steps": 2, "net_arch": [8]}
SMALL = {
    "ppo": ON_POLICY | {"keep_best": False},
    "sac": OFF_POLICY | {"keep_best": False},
    "td3": OFF_POLICY | {"keep_best": False, "gradient_steps": 1},
    "ppo-plain": ON_POLICY,
    "sac-plain": OFF_POLICY,
}
STEPS = 96
SDE = {"use_sde": True}
#: An algorithm, a change, and what the change needs in order to have an effect.
CHANGES = [
    ("ppo-plain", {"vf_coef": 5}, {}),
    ("ppo-plain", {"max_grad_norm": 100}, {}),
    ("ppo-plain", {"target_kl": 1e-9}, {}),
    ("ppo-plain", {"clip_range_vf": 1e-4}, {}),
    ("ppo-plain", {"normalize_advantage": False}, {}),
    ("ppo-plain", SDE, {}),
    ("ppo-plain", {"sde_sample_freq": 2}, SDE),
    ("ppo-plain", {"policy_kwargs": {"ortho_init": False}}, {}),
    ("ppo-plain", {"policy_kwargs": {"optimizer_kwargs": {"weight_decay": 1}}}, {}),
    ("ppo-plain", {"critic_arch": [3]}, {}),
    ("sac-plain", {"train_freq": 3}, {}),
    ("sac-plain", {"ent_coef": 0.02}, {}),
    ("sac-plain", {"target_update_interval": 2}, {}),
    ("sac-plain", {"action_noise": 0.3}, {}),
    ("sac-plain", {"use_sde_at_warmup": True}, SDE),
    ("td3", {"policy_delay": 3}, {}),
    ("td3", {"target_noise_clip": 0}, {}),
    ("td3", {"policy_kwargs": {"n_critics": 1}}, {}),
]
#: Settings that add to a learner's state, or change how its policy acts.
UNUSUAL = [
    ("ppo", SDE | {"policy_kwargs": {"squash_output": True, "activation_fn": torch.nn.ELU}}),
    ("ppo", {"policy_kwargs": {"optimizer_class": torch.optim.RMSprop}, "activation": "gelu"}),
    ("ppo-plain", {"net_arch": {"pi": [], "vf": [4]}, "target_kl": 0.01}),
    ("ppo-plain", {"policy_kwargs": {"optimizer_kwargs": {"amsgrad": True}}, "activation": "silu"}),
    ("sac", SDE | {"train_freq": 2, "policy_kwargs": {"clip_mean": 0.05}}),
    ("sac", {"ent_coef": 0.1, "action_noise": 0.1, "activation": "leaky_relu"}),
    ("sac-plain", {"n_envs": 1, "train_freq": (1, "episode"), "n_steps": 3}),
    ("td3", {"policy_delay": 4, "policy_kwargs": {"activation_fn": "nn.Sigmoid"}}),
]


def resolved(algo, given):
    problem = battenv.get_task(TASK).make_problem()
    return problem, resolve_any(problem, algo, STEPS, SMALL[algo] | given)[1]


def learned(algo, given):
    from battenv.baselines.sb3_learner import Sb3Learner, own_globals

    problem, settings = resolved(algo, given)
    with own_globals():
        learner = Sb3Learner(problem, 0, settings, RunLog(LogSettings()))
        learner.learn(STEPS, lambda: None)
    return learner


@pytest.mark.parametrize(("algo", "change", "needed"), CHANGES, ids=str)
def test_a_setting_changes_what_is_learned(algo, change, needed):
    before, after = (learned(algo, each).network() for each in (needed, needed | change))
    assert not np.array_equal(before.layers[-1][0], after.layers[-1][0])


@pytest.mark.parametrize(("algo", "given"), UNUSUAL, ids=range(len(UNUSUAL)))
def test_resumed_run_ends_as_the_unbroken_model_acts(algo, given, tmp_path, interrupt):
    interrupt(50, TASK, algo, out=tmp_path, steps=STEPS, **SMALL[algo] | given)
    stored = json.loads((tmp_path / "run.json").read_text())["settings"]
    battenv.train(TASK, algo, out=tmp_path, steps=STEPS, **stored)
    agent, unbroken = load_run(tmp_path), learned(algo, given)
    assert np.array_equal(agent.network.layers[-1][0], unbroken.network().layers[-1][0])
    seen = np.random.default_rng(0).uniform(-1, 1, (50, 4)).astype(np.float32)
    normalise = unbroken.env.normalize_obs if "plain" in algo else unbroken.env.normaliser
    theirs, _ = unbroken.model.predict(normalise(seen), deterministic=True)
    assert agent.predict(seen)[0] == pytest.approx(theirs, abs=1e-5)


@pytest.mark.parametrize("algo", SMALL)
def test_every_argument_of_the_algorithm_is_known(algo):
    """Fails when a release of Stable-Baselines3 adds one."""
    algorithm = getattr(sb3, algo.removesuffix("-plain").upper())
    own_arguments = {"env", "seed", "_init_setup_model", *LogSettings().to_json()}
    for name, argument in inspect.signature(algorithm).parameters.items():
        if name not in own_arguments:
            resolved(algo, {name: "MlpPolicy" if name == "policy" else argument.default})


def test_the_one_private_field_that_a_checkpoint_sets_still_counts_updates():
    model = learned("td3", {}).model
    updates = (STEPS - OFF_POLICY["learning_starts"]) // OFF_POLICY["n_envs"]
    assert vars(model).get("_n_updates") == updates, "adapt state and restore in sb3_learner.py"


def test_either_spelling_makes_the_same_run():
    theirs = {"ent_coef": "auto_0.1", "policy_kwargs": {"activation_fn": torch.nn.Tanh}}
    ours = {"ent_coef_init": 0.1, "activation": "tanh"}
    first, second = (stored_settings("sac", resolved("sac", each)[1]) for each in (theirs, ours))
    assert first == second


def test_default_settings_are_stored_as_the_published_runs_have_them():
    from battenv.results.record import published_results

    problem = battenv.get_task("DemandCharge-v0").make_problem()
    rows = {each.agent: each for each in published_results() if each.env == problem.task.id}
    for algo in ("ppo", "sac", "td3"):
        ours = stored_settings(algo, resolve_any(problem, algo, None, {})[1])
        assert ours == {"hidden": []} | rows[algo].settings


@pytest.mark.parametrize(
    ("algo", "given", "reason"),
    [
        ("ppo", {"vf_coeff": 1}, "did you mean 'vf_coef'"),
        ("ppo", {"policy_delay": 1}, "unknown setting of ppo"),
        ("ppo", {"device": "cuda"}, "on the CPU"),
        ("ppo", {"learning_rate": lambda left: left}, "cannot be a function"),
        ("ppo", {"sde_sample_freq": 4}, "no effect without use_sde"),
        ("ppo", {"policy_kwargs": {"squash_output": True}}, "no effect without use_sde"),
        ("ppo", {"policy_kwargs": {"net_arch": [9]}}, "disagree"),
        ("ppo", {"policy_kwargs": {"netarch": [9]}}, "did you mean 'net_arch'"),
        ("ppo", {"policy_kwargs": {"activation_fn": torch.nn.PReLU}}, "unknown activation_fn"),
        ("ppo", {"policy_kwargs": {"features_extractor_class": dict}}, "perceptron"),
        ("ppo", {"policy_kwargs": {"optimizer_kwargs": {"beta": 1}}}, "do not suit Adam"),
        ("sac", {"replay_buffer_class": dict}, "usual buffers"),
        ("sac", {"train_freq": (1, "episode")}, "needs n_envs=1"),
        ("sac", {"target_update_interval": 3}, "at most gradient_steps"),
        ("sac", {"ent_coef": "automatic"}, "ent_coef must be"),
        ("ppo-plain", {"potential": "refill_cost"}, "is help"),
    ],
)
def test_refusal_gives_its_reason_and_leaves_no_folder(algo, given, reason, tmp_path):
    with pytest.raises(battenv.InputError, match=reason):
        battenv.train(TASK, algo, out=tmp_path / "run", steps=STEPS, **SMALL[algo] | given)
    assert not (tmp_path / "run").exists()


def test_another_value_of_a_setting_that_was_left_out_is_another_run(tmp_path):
    battenv.train(TASK, out=tmp_path, steps=STEPS, vf_coef=0.3)
    with pytest.raises(battenv.InputError, match=r"vf_coef 0\.3, not 0\.5"):
        battenv.train(TASK, out=tmp_path, steps=STEPS)


def logged(folder):
    """Each figure's steps and values, as TensorBoard reads them."""
    events = pytest.importorskip("tensorboard.backend.event_processing.event_accumulator")
    (subfolder,) = Path(folder).iterdir()
    found = events.EventAccumulator(str(subfolder)).Reload()
    return {
        tag: [(event.step, event.value) for event in found.Scalars(tag)]
        for tag in found.Tags()["scalars"]
    }


@pytest.mark.parametrize("algo", ["ppo", "sac-plain"])
def test_tensorboard_is_no_part_of_a_run(algo, tmp_path, interrupt):
    pytest.importorskip("tensorboard")
    options = SMALL[algo] | {"steps": 240}
    silent = battenv.train(TASK, algo, out=tmp_path / "silent", **options)
    interrupt(60, TASK, algo, out=tmp_path / "run", tensorboard_log=tmp_path / "logs", **options)
    agent = battenv.train(
        TASK, algo, out=tmp_path / "run", tensorboard=tmp_path / "logs", **options
    )
    assert (agent.run.settings, weights_of(agent)) == (silent.run.settings, weights_of(silent))
    figures = logged(tmp_path / "logs")
    assert np.array(figures["tuning/objective"]) == pytest.approx(np.array(agent.run.curve))
    assert "train/learning_rate" in figures
    # Episodes that were joined midway would shorten the mean.
    assert {length for _, length in figures["rollout/ep_len_mean"]} == {12}


def test_command_logs_a_finished_run_and_keeps_json_clean(cli, tmp_path):
    pytest.importorskip("tensorboard")
    training = ("train", TASK, "--steps", "2e2", "--out", tmp_path / "run", "--json")
    found = cli(*training, "--setting", "verbose=1")
    assert cli(*training, "--tensorboard", tmp_path / "logs") == found
    assert len(logged(tmp_path / "logs")["tuning/objective"]) == len(found["curve"])
