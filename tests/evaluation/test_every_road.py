"""Every kind of agent, through every kind of wrapper, by every entry point, costs the same as in a
hand-written `env.step` loop."""

import numpy as np
import pytest
import user_agents as users
from user_agents import DAY, WRAPPERS, by_hand

import battenv
from battenv.evaluation import scoring
from battenv.parallel import InlineExecutor
from battenv.simulation.seeds import episode_seeds

sb3 = pytest.importorskip("stable_baselines3")
minari = pytest.importorskip("minari")

EPISODES = 3
#: These take the task's own observations only, which lie within ±10.
OWN_KINDS = ("name", "run")
KINDS = ("batched", "remembering", "recurrent", "mixing", "function", "module", "sb3", "code")


@pytest.fixture(autouse=True)
def few_resamples(monkeypatch):
    monkeypatch.setattr(scoring, "RESAMPLES", 10)


@pytest.fixture(scope="module")
def run_folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("run")
    battenv.train(DAY, steps=2000, out=folder)
    return folder


def agent_of(kind, twin, run_folder):
    """What the user hands over, and the agent that it stands for."""
    if kind == "name":
        return "rule", users.rule()
    if kind == "run":
        return run_folder, battenv.load_agent(run_folder, DAY)
    if kind == "code":
        return "user_agents:built", users.built(twin)
    makers = {
        "batched": users.Batched,
        "remembering": users.Remembering,
        "recurrent": users.Recurrent,
        "mixing": users.MixingRows,
        "function": lambda: users.function,
        "module": lambda: users.module(*twin.observation_space.shape),
        "sb3": lambda: sb3.TD3("MlpPolicy", twin, buffer_size=1, policy_kwargs={"net_arch": [4]}),
    }
    agent = makers[kind]()
    if kind == "sb3":
        agent.env = None  # as after loading
        return agent, Deterministic(agent)
    return agent, agent


class Deterministic:
    def __init__(self, model):
        self.model = model

    def predict(self, observation, state=None, episode_start=None):
        return self.model.predict(observation, deterministic=True)


CASES = [
    (kind, wrapper)
    for wrapper in WRAPPERS
    for kind in (*KINDS, *OWN_KINDS)
    if not (kind in OWN_KINDS and "frame" in wrapper)
]


@pytest.mark.parametrize(("kind", "wrapper"), CASES)
def test_every_entry_point_gives_the_hand_loops_costs(
    kind, wrapper, run_folder, tmp_path, monkeypatch
):
    env, twin = WRAPPERS[wrapper]()
    given, agent = agent_of(kind, twin, run_folder)
    expected = by_hand(agent, twin, episode_seeds("evaluation", 0, EPISODES))
    mean = pytest.approx(expected.mean(), rel=1e-4)

    found = battenv.evaluate(given, env, EPISODES, regret=kind == "batched")
    assert found.costs == pytest.approx(expected, rel=1e-4)
    scale = battenv.evaluate("naive", DAY, EPISODES)
    assert (found.naive, found.reference) == (scale.naive, scale.reference)

    monkeypatch.setattr("battenv.results.board.published_results", list)
    (row,) = battenv.leaderboard(env, {"mine": given}, episodes=EPISODES, published=True).rows
    assert (row["objective"], row["score"]) == (mean, pytest.approx(found.score))

    options = {"out": tmp_path, "episodes": EPISODES, "executor": InlineExecutor()}
    (result,) = battenv.sweep(env, [given], **options)
    assert result.objective == mean
    assert result.trace["cost"].sum() == pytest.approx(expected[0], abs=0.01)

    written = battenv.write_dataset(given, env, "mine-v0", episodes=1, out=tmp_path)
    (episode,) = minari.MinariDataset(f"{written['path']}/data")
    on_training = by_hand(agent, twin, episode_seeds("training", 0, 1))
    assert -episode.rewards.sum() == pytest.approx(on_training[0], rel=1e-4)


@pytest.mark.parametrize("wrapper", WRAPPERS)
def test_regret_charges_the_actions_that_reach_the_problem(wrapper):
    env, twin = WRAPPERS[wrapper]()
    found = battenv.evaluate(users.Remembering(), env, 2, regret=True)
    base, actions = twin.unwrapped, []
    step = base.step
    base.step = lambda action: (actions.append(action), step(action))[1]
    by_hand(users.Remembering(), twin, found.seeds[:1])
    advised = battenv.ReferenceWrapper(users.gym.make(DAY))
    advised.reset(seed=int(found.seeds[0]))
    lost = [advised.step(action)[4]["regret"] for action in actions]
    np.testing.assert_allclose(found.regret.losses[0], lost, atol=1e-4)
