"""What every registered task must do. Physics is tested in each problem's own folder."""

import copy
import multiprocessing
import warnings
from concurrent.futures import ProcessPoolExecutor

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from gymnasium.vector import AutoresetMode

import battenv

TASK_IDS = [task.id for task in battenv.tasks()]
# Longer episodes are checked step by step this far, and then only at their end.
MAX_STEPS = 3500

pytestmark = pytest.mark.parametrize("env_id", TASK_IDS, ids=lambda env_id: env_id.split("/")[1])


def actions_for(env, steps, *batch, extreme=False):
    draws = np.random.default_rng(0).uniform(-1, 1, (steps, *batch, len(env.action_names)))
    return (np.sign(draws) * 5 if extreme else draws).astype(np.float32)


def play(env, actions):
    rows = []
    for action in actions:
        observation, reward, terminated, _, _ = env.step(action)
        rows.append([*observation, reward])
        if terminated:
            env.reset()
    return rows


def test_gymnasium_checker(env_id):
    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        check_env(gym.make(env_id).unwrapped)


def test_stable_baselines_checker(env_id):
    checker = pytest.importorskip("stable_baselines3.common.env_checker")
    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        checker.check_env(gym.make(env_id))


@pytest.mark.parametrize("extreme", [False, True])
def test_whole_episode_stays_in_its_spaces_and_terminates(env_id, extreme):
    env = gym.make(env_id)
    problem = env.unwrapped.problem
    observation, info = env.reset(seed=3)
    assert tuple(info) == problem.info_names
    assert info["cost"] == 0.0
    assert observation.shape == (len(set(env.observation_names)),)
    total_reward = total_cost = 0.0
    for action in actions_for(env, min(problem.horizon, MAX_STEPS), extreme=extreme):
        assert env.observation_space.contains(observation)
        observation, reward, terminated, truncated, info = env.step(action)
        assert truncated is False
        assert tuple(info) == problem.info_names
        assert np.isfinite([reward, *info.values()]).all()
        total_reward, total_cost = total_reward + reward, total_cost + info["cost"]
        if terminated:
            break
    steps_left = 0 if terminated else problem.horizon - MAX_STEPS
    assert terminated is (problem.horizon <= MAX_STEPS)
    for action in actions_for(env, steps_left, extreme=extreme):
        assert not terminated
        observation, reward, terminated, _, info = env.step(action)
        total_reward, total_cost = total_reward + reward, total_cost + info["cost"]
    assert terminated is True
    assert env.observation_space.contains(observation)
    with pytest.raises(gym.error.ResetNeeded):
        env.step(action)
    assert env.episode_cost == pytest.approx(total_cost)
    if problem.task.objective == "mean":
        assert total_reward == pytest.approx(-total_cost)


def test_read_recovers_the_states_that_it_names(env_id):
    env = gym.make(env_id)
    env.reset(seed=0)
    *_, (*observation, _) = play(env, actions_for(env, 5))
    situation = env.problem.read(np.array([observation], dtype=np.float32))._asdict()
    if env.problem.task.objective == "mean":
        situation.pop("cost_so_far", None)  # shown only where the objective depends on it
    shared = situation.keys() & env.state.keys()
    assert shared
    for name in shared:
        assert situation[name][0] == pytest.approx(env.state[name], rel=1e-3, abs=1e-3), name


def test_bad_action_is_refused_and_changes_nothing(env_id):
    env, untouched = gym.make(env_id), gym.make(env_id)
    env.reset(seed=1), untouched.reset(seed=1)
    good = np.zeros(env.action_space.shape, dtype=np.float32)
    for bad in (good + np.nan, good + np.inf, np.append(good, 0), good[None], "charge", None):
        with pytest.raises(ValueError, match="action"):
            env.step(bad)
    actions = actions_for(env, 5)
    assert play(env, actions) == play(untouched, actions)


def test_used_environment_resets_completely(env_id):
    used, fresh = gym.make(env_id), gym.make(env_id)
    actions = actions_for(used, 70)
    used.reset(seed=9)
    play(used, -actions)
    assert np.array_equal(used.reset(seed=4)[0], fresh.reset(seed=4)[0])
    assert play(used, actions) == play(fresh, actions)


def test_deep_copy_continues_alone(env_id):
    env = gym.make(env_id)
    actions = actions_for(env, 70)
    env.reset(seed=2)
    play(env, actions[:5])
    twin = copy.deepcopy(env)
    assert play(twin, actions) == play(env, actions)

    envs = gym.make_vec(env_id, 2)
    envs.reset(seed=2)
    twins = copy.deepcopy(envs)
    for action in actions_for(envs, 5, 2):
        assert np.array_equal(twins.step(action)[0], envs.step(action)[0])


@pytest.fixture(scope="module", params=["spawn", "forkserver"])
def worker(request):
    if request.param not in multiprocessing.get_all_start_methods():
        pytest.skip(f"no {request.param} on this platform")
    with ProcessPoolExecutor(1, multiprocessing.get_context(request.param)) as pool:
        yield pool


def test_new_process_builds_the_id_and_steps_it(env_id, worker):
    env = gym.make(env_id)
    travelled = worker.submit(gym.make, f"battenv:{env_id}").result()
    env.reset(seed=6), travelled.reset(seed=6)
    action = actions_for(env, 1)[0]
    np.testing.assert_equal(worker.submit(travelled.step, action).result(), env.step(action))


@pytest.mark.parametrize("mode", list(AutoresetMode))
def test_native_vector_matches_sync_vector_across_autoresets(env_id, mode):
    horizon = battenv.get_task(env_id).make_problem().horizon
    limit = {"max_episode_steps": 100} if horizon > 200 else {}
    native = gym.make_vec(env_id, 3, autoreset_mode=mode, **limit)
    sync = gym.vector.SyncVectorEnv([lambda: gym.make(env_id, **limit)] * 3, autoreset_mode=mode)
    assert not isinstance(native, gym.vector.SyncVectorEnv)

    def reset_both(mask):
        np.testing.assert_equal(
            native.reset(options={"reset_mask": mask}),
            sync.reset(options={"reset_mask": mask}),
        )

    np.testing.assert_equal(native.reset(seed=11), sync.reset(seed=11))
    episodes = 0
    for index, action in enumerate(actions_for(native, 3 * min(horizon, 200) + 10, 3)):
        if index == 4:
            reset_both(np.array([False, True, False]))
        ours, theirs = native.step(action), sync.step(action)
        if "final_obs" in theirs[4]:
            np.testing.assert_equal(
                list(ours[4].pop("final_obs")), list(theirs[4].pop("final_obs"))
            )
        np.testing.assert_equal(ours, theirs)
        ended = ours[2] | ours[3]
        episodes += ended.sum()
        if mode is AutoresetMode.DISABLED and ended.any():
            reset_both(ended)
    assert episodes >= 9


@pytest.mark.parametrize("mode", [AutoresetMode.NEXT_STEP, AutoresetMode.SAME_STEP])
def test_recorded_episodes_match_hand_sums_across_autoresets(env_id, mode):
    single = gym.make(env_id, max_episode_steps=30)
    action, expected = actions_for(single.unwrapped, 1), []
    for seed in (5, None, None):
        single.reset(seed=seed)
        rewards, ended = [], False
        while not ended:
            _, reward, *endings, _ = single.step(action[0])
            rewards, ended = [*rewards, reward], any(endings)
        expected += [sum(rewards), len(rewards)]
    envs = gym.make_vec(env_id, 1, autoreset_mode=mode, max_episode_steps=30)
    envs.reset(seed=5)
    found, rewards = [], []
    while len(found) < len(expected):
        _, reward, terminated, truncated, _ = envs.step(action)
        rewards.append(reward[0])
        if terminated[0] or truncated[0]:
            found, rewards = [*found, sum(rewards), len(rewards)], []
            if mode is AutoresetMode.NEXT_STEP:
                assert envs.step(action)[1][0] == 0  # the step that resets
    assert found == pytest.approx(expected)


def test_rendering_draws_the_episode_so_far(env_id):
    env = gym.make(env_id, render_mode="rgb_array")
    env.reset(seed=0)
    first = env.render()
    actions = actions_for(env, 3)
    play(env, actions)
    later = env.render()
    assert later.dtype == np.uint8
    assert later.shape == first.shape == (*first.shape[:2], 3)
    assert (later != first).any()

    envs = gym.make_vec(env_id, 1, render_mode="rgb_array")
    envs.reset(seed=0)
    for action in actions:
        envs.step(action[None])
    assert np.array_equal(envs.render()[0], later)


def test_parameters_survive_json_and_unknown_ones_are_named(env_id):
    task = battenv.get_task(env_id)
    problem = task.make_problem()
    again = task.make_problem(**problem.parameters.to_json())
    assert again.parameters_hash == problem.parameters_hash
    with pytest.raises(ValueError, match="no_such_thing"):
        gym.make(env_id, no_such_thing=1)


def test_standard_agents_are_registered(env_id):
    task = battenv.get_task(env_id)
    assert {"naive", "rule", "random", "reference"} <= set(task.agent_names)
    for entry in task.agent_entries.values():
        assert issubclass(battenv.load_entry(entry), battenv.Agent)
    env = gym.make(env_id)
    observation, _ = env.reset(seed=0)
    for name in ("naive", "random"):
        agent = battenv.make_agent(name, env)
        assert env.action_space.contains(agent.predict(observation)[0])
        assert agent.predict([observation] * 2)[0].shape == (2, *env.action_space.shape)
