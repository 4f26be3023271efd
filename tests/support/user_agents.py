"""Agents and wrappers of every kind that users bring, with the loop that they would write."""

import gymnasium as gym
import numpy as np
from gymnasium import wrappers

import battenv

DAY = "battenv/DemandCharge-v0"


def power(seen):
    """A policy that depends on everything that it is shown, whatever its shape."""
    return np.tanh(seen @ np.cos(np.arange(seen.shape[-1])))[..., None].astype(np.float32) / 3


class Batched:
    def predict(self, observation, state=None, episode_start=None, deterministic=True):
        return power(observation), state


class Remembering:
    """Takes single observations, and keeps its memory in an attribute."""

    def predict(self, observation, state=None, episode_start=None, deterministic=True):
        self.highest = 0.0 if episode_start[0] else max(self.highest, float(observation[4]))
        return power(observation) - self.highest / 9, state


class Recurrent:
    """Takes batches, and hands its memory back as `state`."""

    def predict(self, observation, state=None, episode_start=None, deterministic=True):
        state = power(observation) + (0 if state is None else state / 2)
        return state, state


class MixingRows:
    """Gives a batch the right shape, and the wrong actions."""

    def predict(self, observation, state=None, episode_start=None, deterministic=True):
        return power(observation - observation.mean()), state


def function(observation):
    return [float(power(observation)[0])]


def module(inputs):
    import torch

    torch.manual_seed(0)
    layers = torch.nn.Linear(inputs, 8), torch.nn.Dropout(0.5), torch.nn.Linear(8, 1)
    return torch.nn.Sequential(*layers, torch.nn.Tanh())


def act(agent, observation, memory, starting):
    if hasattr(agent, "predict"):
        return agent.predict(observation, state=memory, episode_start=np.array([starting]))
    if hasattr(agent, "eval"):
        import torch

        action = agent.eval()(torch.as_tensor(observation, dtype=torch.float32))
        agent.train()
        return action.detach().numpy(), None
    return agent(observation), None


def by_hand(agent, env, seeds):
    """Each seed's cost, from a plain loop over a single environment."""
    costs = []
    for seed in seeds:
        observation, _ = env.reset(seed=int(seed))
        memory, starting, ended = None, True, False
        while not ended:
            action, memory = act(agent, observation, memory, starting)
            observation, _, ended, _, _ = env.step(action)
            starting = False
        costs.append(env.unwrapped.episode_cost)
    return np.array(costs)


def standardised(env, statistics):
    """A single environment seen through fixed statistics."""
    centre, spread = statistics.mean.copy(), np.sqrt(statistics.var + 1e-8)

    def standardise(seen):
        return np.clip((seen - centre) / spread, -10, 10).astype(np.float32)

    return wrappers.TransformObservation(env, standardise, env.observation_space)


def stacked_frames(env, frames=2):
    """What `VecFrameStack` shows, from single wrappers."""
    return wrappers.FlattenObservation(
        wrappers.FrameStackObservation(env, frames, padding_type="zero")
    )


def warmed(env):
    """An environment of any kind, left in the middle of an episode."""
    env.reset() if hasattr(env, "step_wait") else env.reset(seed=0)
    for step in range(100):
        action = np.full(env.action_space.shape, np.sin(step), np.float32)
        outcome = env.step(
            np.array([action] * env.num_envs) if hasattr(env, "step_wait") else action
        )
        if isinstance(env, gym.Env) and outcome[2]:
            env.reset()
    return env


class Smoothed(gym.vector.VectorWrapper):
    """A user's vector wrapper, with a Python list that has an item for each environment."""

    def __init__(self, env):
        super().__init__(env)
        self.last = [0.0] * env.num_envs

    def reset(self, **options):
        self.last = [0.0 for _ in self.last]
        return self.env.reset(**options)

    def step(self, actions):
        self.last = [(old + new) / 2 for old, new in zip(self.last, actions, strict=True)]
        return self.env.step(np.array(self.last))


class SmoothedAlone(gym.ActionWrapper):
    def reset(self, **options):
        self.last = 0.0
        return self.env.reset(**options)

    def action(self, action):
        self.last = (self.last + np.asarray(action)) / 2
        return self.last


def _day():
    return gym.make(DAY)


def _reading_state():
    env = _day()

    def with_charge(seen):
        return (seen * env.unwrapped.state["charge_kwh"] / 8).astype(np.float32)

    return wrappers.TransformObservation(env, with_charge, env.observation_space)


def _normalised():
    env = warmed(wrappers.NormalizeObservation(_day()))
    twin = wrappers.NormalizeObservation(_day())
    twin.obs_rms.mean, twin.obs_rms.var = env.obs_rms.mean.copy(), env.obs_rms.var.copy()
    twin.update_running_mean = False
    return env, twin


def _gymnasium_vector():
    envs = wrappers.vector.RescaleAction(gym.make_vec(DAY, 3), np.float32(-2), np.float32(2))
    envs = wrappers.vector.NormalizeReward(wrappers.vector.RecordEpisodeStatistics(envs))
    envs = warmed(wrappers.vector.NormalizeObservation(envs))
    twin = wrappers.RescaleAction(_day(), np.float32(-2), np.float32(2))
    return envs, standardised(twin, envs.obs_rms)


def _sync_vector():
    def delayed():
        return wrappers.DelayObservation(_day(), 2)

    envs = gym.vector.SyncVectorEnv([delayed] * 2)
    return wrappers.vector.TransformAction(envs, np.negative), wrappers.TransformAction(
        delayed(), np.negative, None
    )


def _vec_normalize(native):
    from stable_baselines3.common.env_util import make_vec_env
    from stable_baselines3.common.vec_env import VecNormalize

    from battenv.baselines import NativeVecEnv

    envs = warmed(VecNormalize(NativeVecEnv(DAY, 7) if native else make_vec_env(DAY, 2)))
    return envs, standardised(_day(), envs.obs_rms)


def _vec_frame_stack():
    from stable_baselines3.common.vec_env import DummyVecEnv, VecFrameStack, VecMonitor

    envs = DummyVecEnv([_reading_state] * 2)
    return VecMonitor(VecFrameStack(envs, 2)), stacked_frames(_reading_state())


def _twice(make):
    return lambda: (make(), make())


#: Each makes what a user hands over, and a single environment that shows and does the same.
WRAPPERS = {
    "none": lambda: (DAY, _day()),
    "delay": _twice(lambda: wrappers.DelayObservation(_day(), 6)),
    "frames": _twice(lambda: stacked_frames(_day())),
    "sticky-and-skipping": _twice(
        lambda: wrappers.MaxAndSkipObservation(wrappers.StickyAction(_day(), 0.3), 2)
    ),
    "reading-state": _twice(_reading_state),
    "normalised": _normalised,
    "gymnasium-vector": _gymnasium_vector,
    "sync-vector": _sync_vector,
    "own-vector": lambda: (Smoothed(gym.make_vec(DAY, 2)), SmoothedAlone(_day())),
    "vec-normalize-native": lambda: _vec_normalize(native=True),
    "vec-normalize-dummy": lambda: _vec_normalize(native=False),
    "vec-frame-stack": _vec_frame_stack,
}


def built(env):
    return Remembering()


def rule():
    return battenv.make_agent("rule", DAY)
